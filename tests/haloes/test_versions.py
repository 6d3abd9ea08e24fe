import copy
import json
from pathlib import Path

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from catalogues import clumpy_box, clumpy_sky
from mocpy import MOC

import dmcl
from dmcl.haloes import versions
from dmcl.haloes.constants import Constants

pytestmark = [pytest.mark.xdist_group("halo"), pytest.mark.filterwarnings("ignore::dmcl.DmclWarning")]

FIXTURES = Path(__file__).parents[1] / "fixtures"
PINNED = ["box", "measured footprint", "given footprint"]
PINNED_BY_VERSION = [(1, kind) for kind in PINNED] + [
    (2, kind) for kind in [*PINNED, "every kind of redshift"]
]


def pinned_case(kind):
    """A catalogue and its options. The survey has a hole, edges that cut clumps, and limits in redshift."""
    random = np.random.default_rng(5)
    if kind == "box":
        positions = dict(zip("xyz", clumpy_box(2, 900, 40)[0].T, strict=True))
        return positions | {"abs_mag": random.normal(-20, 1, 900)}, {"box": 40}
    sky = pd.DataFrame(clumpy_sky(1, 2000, size=6) | {"completeness": random.uniform(0.5, 1, 2000)})
    outer, hole = (
        MOC.from_cone(lon=180 * u.deg, lat=0 * u.deg, radius=r * u.deg, max_depth=10) for r in (5.5, 1.5)
    )
    from_centre = np.hypot(sky["ra"] - 180, sky["dec"])
    sky = sky[from_centre.between(1.6, 5.4) & sky["redshift"].between(0.025, 0.055)]
    if kind == "every kind of redshift":
        error, which = random.choice([1e-4, 0.002, 0.006], len(sky)), random.integers(5, size=len(sky))
        means = sky["redshift"].to_numpy()[:, None] + random.normal([0, 0.01], 0.001, (len(sky), 2))
        weights, stds = np.outer(which == 0, [0.6, 0.4]), np.full(means.shape, 0.001)
        pdfs = {"meta": {"pdf_name": ["mixmod"]}, "data": {"weights": weights, "means": means, "stds": stds}}
        redshift = (sky["redshift"] + random.normal(0, error)).where(which > 1)
        sky = sky.assign(redshift=redshift, redshift_error=error, apparent_mag=sky["abs_mag"] + 35.5)
        return sky.drop(columns="abs_mag"), {"pdfs": pdfs, "missing_redshifts": "infer"}
    return sky, {"footprint": outer - hole} if kind == "given footprint" else {}


@pytest.mark.parametrize(("version", "kind"), PINNED_BY_VERSION)
@pytest.mark.parametrize("source", ["shipped", "parameter file"])
def test_each_version_keeps_its_groups(version, kind, source):
    """As its first release gave them. The strengths show a change to any link's weight."""
    catalogue, options = pinned_case(kind)
    links = (
        dmcl.HaloLinks(version=version)
        if source == "shipped"
        else dmcl.load_parameters(FIXTURES / f"halo-v{version}.toml")[0]
    )
    result = dmcl.find_groups(catalogue, links, **options)
    pinned = json.loads((FIXTURES / f"halo-v{version}-groups.json").read_text())[kind]
    assert result.group_id.tolist() == pinned["group_id"]
    assert result.summary["links"] == pinned["links"]
    assert np.allclose(result.members["strength"][::10], pinned["strength"], atol=1e-4)


def test_altered_or_later_numbers_are_refused():
    altered = copy.deepcopy(dmcl.HaloLinks().halo_model)
    del altered["sky"]["pairs"]["weights"]["gap"]
    for options, message in [
        ({"halo_model": altered}, r"altered, in sky\.pairs"),
        ({"halo_model": {"version": 99}}, "Upgrade"),
        ({"halo_model": 7}, "altered"),
        ({"halo_model": {}}, "altered"),
        ({"version": 99}, "Upgrade"),
        ({"version": 0}, "Choose from: 1"),
        ({"version": True}, "Choose from: 1"),
    ]:
        with pytest.raises(dmcl.DmclError, match=message):
            dmcl.HaloLinks(**options)


def test_a_later_version_is_the_default_and_leaves_the_first_alone(monkeypatch, cli):
    catalogue, options = pinned_case("box")
    first = dmcl.find_groups(catalogue, dmcl.HaloLinks(version=1), **options)
    later = max(versions.VERSIONS) + 1
    monkeypatch.setitem(
        versions.VERSIONS, later, versions.Version(Constants(box_even_radius=0.7), fitted_as=1)
    )
    assert dmcl.HaloLinks().version == later
    assert dmcl.load_parameters(FIXTURES / "halo-v1.toml")[0].version == 1

    pd.DataFrame(catalogue).to_csv("box.csv", index=False)
    run = ("run", "box.csv", "--box", 40, "--json")
    assert cli(*run, "--links", "halo").json["links"] != first.summary["links"]
    assert cli(*run, "--links", "halo", "--halo-version", 1).json["links"] == first.summary["links"]
    assert cli(*run, "--params", FIXTURES / "halo-v1.toml").json["links"] == first.summary["links"]
    assert cli(*run, "--masses", "--halo-version", 1).json["parameters"]["masses"]["version"] == 1
    surveyed = cli("survey", *run[1:], "-o", "out", "--halo-version", 1).json
    assert surveyed["links"] == first.summary["links"]
    cli(*run, "--params", FIXTURES / "halo-v1.toml", "--halo-version", later).refused("are for version 1")
    cli(*run, "--halo-version", 1).refused("--links halo or --masses")


def test_a_parameter_file_with_the_old_mass_networks_loads_and_gets_todays_masses(tmp_path):
    old = "\n[links.halo_model.box.mass]\noutput = [1.0]\n[links.halo_model.sky.central]\noutput = [1.0]\n"
    (tmp_path / "old.toml").write_text(versions._shipped_text("fit-1") + old)
    catalogue, options = pinned_case("box")
    loaded, shipped = (
        dmcl.find_groups(catalogue, links, **options).groups
        for links in (dmcl.load_parameters(tmp_path / "old.toml")[0], dmcl.HaloLinks(version=1))
    )
    assert loaded.as_array().tobytes() == shipped.as_array().tobytes()
