"""Footprints that users give, and each group's coverage."""

import gc

import astropy.units as u
import astropy_healpix
import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import SkyCoord
from astropy.cosmology import FlatLambdaCDM
from astropy.io import fits
from astropy.table import Table
from brute_force import unit_vectors
from mocpy import MOC
from scipy.spatial.transform import Rotation

import dmcl
from dmcl.catalogue.auxiliary.footprints import read_footprint
from dmcl.core.tables import take
from dmcl.formats.readers import fits as fits_reader
from dmcl.haloes.versions import VERSIONS
from dmcl.sample import footprint as footprints
from dmcl.sample import outline
from dmcl.sample.footprint import Footprint
from dmcl.stages.footprint import kept_footprint
from dmcl.store.store import open_store

NSIDE = 128
SKY = Rotation.random(400_000, rng=1).apply([0, 0, 1])


def within(points, ra, dec, radius):
    return points @ unit_vectors([ra], [dec])[0] > np.cos(np.radians(radius))


def ring(points):
    """Across RA 0 and the pole."""
    return within(points, 0, 65, 40) & ~within(points, 5, 60, 12)


def pixel_centres(order, frame="icrs"):
    lon, lat = astropy_healpix.healpix_to_lonlat(np.arange(12 * NSIDE**2), NSIDE, order=order)
    return SkyCoord(lon, lat, frame=frame).icrs.cartesian.xyz.value.T


def write_map(path, columns, **header):
    hdu = fits.table_to_hdu(Table(columns))
    hdu.header.update({"PIXTYPE": "HEALPIX", "NSIDE": NSIDE} | header)
    hdu.writeto(path)
    return path


def as_angles(points):
    x, y, z = points.T
    return {"ra": np.degrees(np.arctan2(y, x)) % 360, "dec": np.degrees(np.arcsin(z))}


def ring_as(kind, path):
    nested = np.flatnonzero(ring(pixel_centres("nested")))
    moc = MOC.from_healpix_cells(nested.astype(np.uint64), np.full(len(nested), 7, np.uint8), 7)
    if kind == "moc object":
        return moc
    if kind == "text with s and commas":
        path.write_text("s" + moc.to_string("ascii").replace(" ", ","))
    elif kind == "json under s":
        path.write_text(f'{{"s": {moc.to_string("json")}}}')
    elif kind == "pixels second":
        write_map(path, {"T": np.ones(len(nested)), "HPIX": nested}, ORDERING="NESTED", INDXSCHM="EXPLICIT")
    elif kind == "from FIRSTPIX":
        values = ring(pixel_centres("nested"))[nested[0] : nested[-1] + 1]
        write_map(path, {"T": values}, ORDERING="NESTED", FIRSTPIX=nested[0], LASTPIX=nested[-1])
    elif kind == "bytes with a null":
        write_map(
            path,
            {"T": np.where(ring(pixel_centres("ring")), 1, 255).astype("u1")},
            ORDERING="RING",
            TNULL1=255,
        )
    elif kind == "randoms with NSIDE":
        Table(as_angles(SKY[ring(SKY)][:20_000]), meta={"NSIDE": 64}).write(path, format="fits")
    elif kind.startswith("moc"):
        moc.save(path, format=kind.split()[1], pre_v2=kind.endswith("1.0"))
    elif kind == "randoms":
        pd.DataFrame(as_angles(SKY[ring(SKY)][:20_000])).rename(columns=str.upper).to_csv(path, index=False)
    elif kind == "partial map":
        write_map(path, {"PIXEL": nested, "T": np.ones(len(nested))}, ORDERING="NESTED", INDXSCHM="EXPLICIT")
    elif kind == "galactic map":
        write_map(path, {"T": ring(pixel_centres("nested", "galactic"))}, ORDERING="NESTED", COORDSYS="G")
    else:  # as healpy writes one
        values = np.where(ring(pixel_centres("ring")), 1, -1.6375e30).astype("f4")
        write_map(path, {"T": values.reshape(-1, 1024)}, ORDERING="RING")
    return path


@pytest.mark.parametrize(
    "kind",
    [
        "moc fits",
        "moc fits 1.0",
        "moc json",
        "moc ascii",
        "moc object",
        "map",
        "partial map",
        "galactic map",
        "randoms",
        "text with s and commas",
        "json under s",
        "pixels second",
        "from FIRSTPIX",
        "bytes with a null",
        "randoms with NSIDE",
    ],
)
def test_every_kind_gives_the_same_sky(tmp_path, kind):
    given = read_footprint(ring_as(kind, tmp_path / "footprint"), None)
    exact = 20_626.5 * (np.cos(np.radians(12)) - np.cos(np.radians(40)))
    assert given.area == pytest.approx(exact, rel=0.01)
    assert np.count_nonzero((given.footprint.completeness_at(SKY) > 0) != ring(SKY)) < 0.02 * ring(SKY).sum()


@pytest.mark.parametrize(
    ("columns", "header", "phrase"),
    [
        ({"T": np.ones(12 * NSIDE**2)}, {}, "ORDERING"),
        ({"T": np.full(12 * NSIDE**2, 24.5)}, {"ORDERING": "RING"}, "values up to 24.5"),
        ({"T": np.zeros(12 * NSIDE**2)}, {"ORDERING": "RING"}, "covers no sky"),
        ({"T": np.ones(100)}, {"ORDERING": "RING"}, "do not fit its NSIDE"),
        ({"T": np.ones(12 * NSIDE**2)}, {"ORDERING": "RING", "COORDSYS": "E"}, "COORDSYS"),
    ],
)
def test_a_map_that_could_be_misread_is_refused(tmp_path, columns, header, phrase):
    with pytest.raises(dmcl.DmclError, match=phrase):
        read_footprint(write_map(tmp_path / "map.fits", columns, **header), None)


def test_other_files_and_boxes_are_refused(cli, box_csv, survey_mock):
    pd.DataFrame(survey_mock[0]).to_parquet("sky.parquet")
    cli("run", "sky.parquet", "--footprint", box_csv).refused("no footprint that dmcl knows")
    cli("run", "sky.parquet", "--footprint", "absent.fits").refused("does not exist")
    ring_as("moc fits", "ring.fits")
    cli("run", box_csv, "--footprint", "ring.fits").refused("are for the sky")
    MOC.from_cone(0 * u.deg, -80 * u.deg, radius=1 * u.deg, max_depth=8).save("far.fits")
    cli("run", "sky.parquet", "--footprint", "far.fits").refused("galaxies lie outside the footprint")
    cli("run", "sky.parquet", "--footprint", "far.fits", "--groups", "far.fits", "--overwrite").refused(
        "input"
    )


@pytest.fixture(scope="module")
def holed(survey_mock):
    """The mock within a disc that has a hole, a test of being inside, and the MOC."""
    catalogue = survey_mock[0]
    points = unit_vectors(catalogue["ra"], catalogue["dec"])
    middle = {name: values[0] for name, values in as_angles(points.mean(axis=0, keepdims=True)).items()}
    discs = [(middle["ra"], middle["dec"], 1.1), (middle["ra"] + 0.3, middle["dec"], 0.3)]
    outer, hole = (MOC.from_cone(a * u.deg, d * u.deg, radius=r * u.deg, max_depth=15) for a, d, r in discs)

    def is_inside(points):
        return within(points, *discs[0]) & ~within(points, *discs[1])

    return take(catalogue, is_inside(points)), is_inside, outer - hole


def brute_coverage(groups, is_inside):
    random = np.random.default_rng(0)
    distance = FlatLambdaCDM(100, 0.272).comoving_distance(np.array(groups["redshift"])).value
    radii = (np.array(groups["r200"]) / distance)[:, None] * np.sqrt(random.random(2000))
    centres = SkyCoord(np.array(groups["ra"])[:, None], np.array(groups["dec"])[:, None], unit="deg")
    points = centres.directional_offset_by(random.uniform(0, 360, 2000) * u.deg, radii * u.rad)
    return is_inside(np.moveaxis(points.cartesian.xyz.value, 0, -1)).mean(axis=1)


@pytest.mark.parametrize(("is_given", "worst", "usual"), [(True, 0.08, 0.02), (False, 0.7, 0.15)])
def test_coverage_agrees_with_brute_force(holed, is_given, worst, usual):
    catalogue, is_inside, moc = holed
    groups = dmcl.find_groups(catalogue, dmcl.HaloLinks(), footprint=moc if is_given else None).groups
    groups = groups[groups["multiplicity"] > 1]
    expected = brute_coverage(groups, is_inside)
    error, is_cut = abs(groups["coverage"] - expected), expected < 0.98
    assert is_cut.sum() > 20
    assert error.max() < worst
    assert error[is_cut].mean() < usual


def test_coverage_is_one_in_a_periodic_box_and_unknown_in_an_open_one(small_mock):
    catalogue, box = small_mock
    assert np.all(dmcl.find_groups(catalogue, box=box, masses=True).groups["coverage"] == 1)
    assert np.isnan(dmcl.find_groups(catalogue, masses=True).groups["coverage"]).all()


@pytest.mark.parametrize("is_given", [True, False])
def test_edges_depend_on_no_tiling_or_order_and_are_stored(holed, is_given, cli, monkeypatch):
    monkeypatch.setattr(outline, "SAMPLE", 1000)
    catalogue, _, moc = holed
    moc.save("moc.fits")
    given = {"footprint": "moc.fits"} if is_given else {}
    whole = dmcl.find_groups(catalogue, dmcl.HaloLinks(), **given)
    pd.DataFrame(catalogue)[::-1].to_parquet("reversed.parquet")
    cli("ingest", "reversed.parquet", "in.zarr", "--tile-size", 400, *["--footprint", "moc.fits"] * is_given)
    assert (
        cli("run", "in.zarr", "--links", "halo", "-o", "out.zarr", "--json").json["area"]
        == whole.summary["area"]
    )
    tiled = dmcl.open_result("out.zarr")
    assert np.array_equal(tiled.members["log_m200"][::-1], whole.members["log_m200"])
    assert np.array_equal(np.sort(tiled.groups["coverage"]), np.sort(whole.groups["coverage"]))
    assert "footprint" in tiled._store.tables
    ring_as("moc fits", "other.fits")
    cli("run", "in.zarr", "--footprint", "other.fits").refused("Ingest it again with --footprint")


def test_galaxies_outside_are_counted_and_left_out_of_the_density(survey_mock, holed):
    inside, _, moc = holed
    angles = {name: survey_mock[0][name] * u.deg for name in ("ra", "dec")}
    is_inside = moc.contains_lonlat(*angles.values())
    with pytest.warns(dmcl.DmclWarning, match=f"{(~is_inside).sum():,} of .* lie outside the footprint"):
        result = dmcl.find_groups(survey_mock[0], footprint=moc)
    assert result.summary["area"] == pytest.approx(np.pi * (1.1**2 - 0.3**2), rel=0.01)
    assert result._store.record.stats.histogram.sum() == 1024 * is_inside.sum()
    assert len(result.members) > len(inside["ra"])


def test_a_maps_values_are_completeness(survey_mock, tmp_path):
    catalogue = survey_mock[0]
    cells = astropy_healpix.lonlat_to_healpix(catalogue["ra"] * u.deg, catalogue["dec"] * u.deg, NSIDE)
    values = np.zeros(12 * NSIDE**2)
    values[cells] = 0.3 + cells % 7 / 10
    mapped = dmcl.find_groups(
        catalogue, footprint=write_map(tmp_path / "m.fits", {"T": values}, ORDERING="RING")
    )
    area = mapped.summary["area"]
    assert area == pytest.approx(len(set(cells)) * 41_252.96 / len(values), rel=1e-5)
    listed = dmcl.find_groups(catalogue | {"completeness": values[cells]}, area=area)
    assert np.array_equal(mapped.group_id, listed.group_id)
    assert not np.array_equal(mapped.group_id, dmcl.find_groups(catalogue, area=area).group_id)


def test_a_samples_outline_is_sharpened_by_the_rest():
    points = SKY[ring(SKY)]
    rough = outline.trace_outline(points[:1000])
    sharp = rough.sharpened(
        points[Footprint.of_outline(rough, core=True).completeness_at(points) == 0], len(points) / 1000
    )
    footprint = Footprint.of_outline(sharp)
    assert np.all(footprint.completeness_at(points) == 1)
    assert footprint.area == pytest.approx(41_253 * len(points) / len(SKY), rel=0.025)


@pytest.mark.parametrize("cut", ["edge", "far limit"])
def test_a_cut_cluster_keeps_more_of_its_mass(data, cut, monkeypatch):
    """Against the same galaxies' groups in the whole survey."""
    cone = pd.read_parquet(
        data / "surveys" / ("sage-cone.parquet" if cut == "edge" else "eco-5002-0.parquet")
    )
    whole = dmcl.find_groups(cone, dmcl.HaloLinks()).members
    limit = cone["redshift"].quantile(0.8)
    kept = (cone["dec"] % 3 < 1.5 if cut == "edge" else cone["redshift"] < limit).to_numpy()

    def bias():
        groups = dmcl.find_groups(cone[kept], dmcl.HaloLinks()).groups
        is_cut = groups["coverage"] < 0.85 if cut == "edge" else groups["redshift"] > limit - 4e-4
        groups = groups[is_cut & (groups["multiplicity"] > 2)]
        assert len(groups) > 20
        return np.median(groups["log_m200"] - whole["log_m200"][kept][groups["central_row"]])

    allowed = bias()
    blind = VERSIONS[2].constants._replace(least_inside=1.0)
    monkeypatch.setitem(VERSIONS, 2, VERSIONS[2]._replace(constants=blind))
    assert abs(allowed) < 0.7 * abs(bias())


@pytest.mark.parametrize("share", [0.01, 0.6])
def test_a_graded_map_is_read_and_stored_in_pieces(tmp_path, monkeypatch, survey_mock, share):
    monkeypatch.setattr(footprints, "_PIECE", 1000)
    monkeypatch.setattr(fits_reader, "_BATCH_BYTES", 100_000)
    values = np.random.default_rng(0).random(12 * NSIDE**2, "f4")
    pixels = np.flatnonzero(values > 1 - share)
    path = write_map(tmp_path / "map.fits", {"PIXEL": pixels, "T": values[pixels]}, ORDERING="RING")
    expected = np.where(values > 1 - share, values, 0)
    assert np.array_equal(
        read_footprint(path, None).footprint.completeness_at(pixel_centres("ring")), expected
    )
    table = as_angles(SKY[:3000]) | {"redshift": survey_mock[0]["redshift"][:3000]}
    dmcl.find_groups(table, footprint=path, output=tmp_path / "r.zarr")
    gc.collect()  # so that it is fetched from the store
    stored = kept_footprint(open_store(tmp_path / "r.zarr"))()
    assert np.array_equal(stored.completeness_at(pixel_centres("ring")), expected)


@pytest.mark.filterwarnings("ignore::dmcl.DmclWarning")
def test_a_footprint_of_part_of_the_survey_leaves_the_masses_as_they_were(survey_mock):
    catalogue = pd.DataFrame(survey_mock[0])
    low, high = catalogue[["ra", "dec"]].min(), catalogue[["ra", "dec"]].max()
    randoms = pd.DataFrame(np.random.default_rng(0).uniform(low, high, (20_000, 2)), columns=["ra", "dec"])
    whole, part = (
        dmcl.find_groups(catalogue, dmcl.HaloLinks(), footprint=each).members
        for each in (randoms, randoms[randoms["ra"] < randoms["ra"].quantile(0.4)])
    )
    for rows in (whole["multiplicity"] > 0, whole["multiplicity"] >= 5):
        assert abs(np.median((part["log_m200"] - whole["log_m200"])[rows])) < 0.1
