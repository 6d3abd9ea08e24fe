import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray
import zarr

import dmcl
from dmcl.store.record import FORMAT_VERSION

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(params=range(1, FORMAT_VERSION + 1), ids="format {}".format)
def store(request, tmp_path):
    return Path(shutil.copytree(FIXTURES / f"store-v{request.param}.zarr", tmp_path / "copy.zarr"))


def test_every_format_opens_whole(store, tmp_path):
    result = dmcl.open_result(store)
    assert result.members["id", "group_id", "multiplicity", "no_redshift"].as_array().tolist() == [
        ("a", 0, 3, False),
        ("b", 1, 1, False),
        ("007", 0, 3, False),
        ("d", 3, 1, True),
        ("e", 0, 3, False),
    ]
    assert result.groups["iterative_row"].tolist() == [2, 1, 3]
    assert (result.summary["links"], result.score().purity, result.score().completeness) == (3, 0.8, 1)
    result.report(tmp_path / "page.html")
    assert np.array_equal(dmcl.find_groups(store, number_density=0.01).group_id, result.group_id)


def test_parameter_format_1(small_mock):
    assert dmcl.load_parameters(FIXTURES / "density-v1.toml") == (dmcl.DensityLinks(0.9, 0.5), 1.3)
    links, inflation = dmcl.load_parameters(FIXTURES / "calibrated-v1.toml")
    positions = {
        "x": [0, 0.3, 1.2, 2],
        "y": [0, 0.1, 0, 0.4],
        "z": [0, 0, 0.2, 0],
        "abs_mag": [-22, -20, -20.5, -19.8],
    }
    weights = (
        dmcl.link_matrix(positions, dmcl.CalibratedLinks(1e-9, links.pair_model), number_density=0.01)
        .compute()
        .todense()
    )
    # Pinned, so that a change to any feature's meaning cannot pass unnoticed.
    assert np.allclose(
        weights[np.triu_indices(4, 1)],
        json.loads((FIXTURES / "calibrated-v1-weights.json").read_text()),
        rtol=1e-4,
    )
    assert (
        dmcl.find_groups(small_mock[0], links, inflation=inflation, box=small_mock[1]).score("halo_id").vi
        < 0.1
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format_version = 1", "format_version = 2", "Upgrade dmcl"),
        ("format_version = 1", "", "needs format_version"),
        ("beta", "betta", "no parameter betta"),
        ("0.9", '"long"', "link_length is 'long'"),
        ("inflation = 1.3", "inflation = 1.3\nbeta = 2", "unknown key 'beta'"),
        ("[links]", "[links", "not valid TOML"),
    ],
)
def test_a_bad_parameter_file_is_refused(tmp_path, old, new, message):
    (tmp_path / "p.toml").write_text((FIXTURES / "density-v1.toml").read_text().replace(old, new))
    with pytest.raises(dmcl.DmclError, match=message):
        dmcl.load_parameters(tmp_path / "p.toml")


def test_zarr_reads_what_we_write(tmp_path):
    catalogue = {"id": ["a", "\u03c9", "c"], "x": [1.0, 9.0, 1.1], "y": [1, 1, 1], "z": [1, 1, 1]}
    result = dmcl.find_groups(catalogue, tile_size=2, output=tmp_path / "r.zarr")
    root = zarr.open_group(tmp_path / "r.zarr", mode="r")
    assert root["rows/id"][:].tolist() == catalogue["id"]
    assert root["members/group_id"][:].tolist() == [0, 1, 0]
    assert np.array_equal(root["groups/r100"][:], result.groups["r100"])
    counts = root.attrs["dmcl"]["tables"]["tiles"]["chunk_rows"]
    assert sorted(x for tile, count in enumerate(counts) for x in root["tiles/x"][tile, :count]) == [
        1.0,
        1.1,
        9.0,
    ]
    assert sorted(root.group_keys()) == ["groups", "members", "rows", "tile_boxes", "tiles"]


@pytest.mark.parametrize("chunk", ["members/group_id/c/0", "rows/id/c/0", "groups/ra/c/0", "tiles/x/c/0/0"])
@pytest.mark.parametrize(
    "damage", [None, lambda data: data[:-5], lambda data: b""], ids=["missing", "truncated", "empty"]
)
def test_a_damaged_store_is_never_read(store, chunk, damage):
    (store / chunk).write_bytes(damage((store / chunk).read_bytes())) if damage else (store / chunk).unlink()
    with pytest.raises(dmcl.DmclError, match=f"damaged: its chunk {chunk}"):
        dmcl.open_result(store)


def test_a_flipped_bit_is_caught(store, cli, tmp_path):
    chunk = store / "members/group_id/c/0"
    chunk.write_bytes(b"\x7f" + chunk.read_bytes()[1:])
    cli("info", store).refused("corrupt")
    cli("export", store, "--members", "m.csv").refused("corrupt")
    assert list(tmp_path.iterdir()) == [store]


def test_a_damaged_type_is_caught_even_if_the_checksum_is_lost_too(store):
    root = store / "zarr.json"
    root.write_text(root.read_text().replace('"crc32c"', '"c"').replace('"float64"', '"float#4"'))
    with pytest.raises(dmcl.DmclError, match="damaged"):
        dmcl.open_result(store)


def test_a_later_format_asks_for_an_upgrade(store):
    root = store / "zarr.json"
    root.write_text(re.sub(r'"format_version": \d', '"format_version": 99', root.read_text()))
    with pytest.raises(dmcl.DmclError, match="Upgrade dmcl"):
        dmcl.open_result(store)


def test_xarray_opens_the_tables(box_csv, tmp_path):
    result = dmcl.find_groups(box_csv, tile_size=100, output=tmp_path / "r.zarr")
    for name, table in (("members", result.members), ("groups", result.groups)):
        with xarray.open_zarr(tmp_path / "r.zarr", group=name, consolidated=False) as opened:
            for column in opened:
                assert opened[column].dtype == table[column].dtype
                assert np.array_equal(opened[column], table[column])


@pytest.mark.parametrize("content", [None, "", "{"])
def test_info_checks_the_arrays_metadata(store, cli, content):
    file = store / "members/group_id/zarr.json"
    file.unlink() if content is None else file.write_text(content)
    cli("info", store).refused("its metadata members/group_id/zarr.json")


def test_float32_positions_are_stored_small_and_change_no_bit(default_mock, tmp_path):
    order = np.random.default_rng(0).permutation(len(default_mock["x"]))
    table = {axis: default_mock[axis].astype("float32")[order] for axis in "xyz"}
    options = {"box": 125, "truth": default_mock["halo_id"][order]}
    stored = dmcl.find_groups(table, output=tmp_path / "r.zarr", **options)
    assert (
        stored.groups.as_array().tobytes() == dmcl.find_groups(table, **options).groups.as_array().tobytes()
    )
    root = zarr.open_group(tmp_path / "r.zarr", mode="r")
    assert root["tiles/x"].dtype == "float32"
    assert sum(file.stat().st_size for file in tmp_path.rglob("*") if file.is_file()) < 40 * len(order)
    assert sum(root.attrs["dmcl"]["result"]["bytes_exchanged"].values()) < 90 * len(order)


def test_one_value_that_needs_float64_keeps_its_column_wide(tmp_path):
    table = dict(zip("xyz", np.random.default_rng(0).random((3, 3000), "float32").astype(float), strict=True))
    table["y"][2345] = 0.1
    groups = dmcl.find_groups(table, dmcl.FixedLinks(1e-9), tile_size=500, output=tmp_path / "r.zarr").groups
    assert all(np.array_equal(groups[axis], table[axis]) for axis in "xyz")


def test_a_result_with_the_masses_of_format_2_opens_and_its_report_disowns_them(tmp_path):
    result = dmcl.open_result(FIXTURES / "store-v2-masses.zarr")
    assert result.groups.colnames[-1] == "coverage"
    assert "halo_population" not in result.summary
    result.report(tmp_path / "page.html")
    assert "Run dmcl again" in (tmp_path / "page.html").read_text()
