"""The library inside other programs: threads, process pools and odd homes."""

import gc
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
from astropy.table import Table
from catalogues import box_table
from counterparts import SKY

import dmcl
from dmcl.kernels import jit
from dmcl.stages import groups


@pytest.mark.filterwarnings("ignore::dmcl.DmclWarning")
def test_threads_keep_their_own_warnings(tmp_path):
    paths = [tmp_path / f"{gaps}.{('fits', 'vot')[gaps % 2]}" for gaps in range(2, 14)]
    for gaps, path in enumerate(paths, 2):
        table = Table.from_pandas(SKY.assign(redshift=SKY["redshift"].mask(SKY.index < gaps, -1)))
        table.write(path, format="votable" if gaps % 2 else "fits")
    filters = list(warnings.filters)
    with ThreadPoolExecutor(6) as pool:
        said = [result.summary["warnings"] for result in pool.map(dmcl.find_groups, paths)]
    assert [[int(text.split()[0]) for text in each] for each in said] == [[gaps] for gaps in range(2, 14)]
    assert warnings.filters == filters


@pytest.mark.parametrize("place", ["memory", "temporary folder", "store"])
def test_a_result_can_be_pickled(box_csv, tmp_path, monkeypatch, place):
    expected = dmcl.find_groups(box_csv)
    if place == "temporary folder":
        monkeypatch.setattr("dmcl.runtime.execution._BYTES_PER_GALAXY_IN_MEMORY", 1 << 40)
    pickled = pickle.dumps(
        dmcl.find_groups(box_csv, output=tmp_path / "r.zarr" if place == "store" else None)
    )
    gc.collect()
    result = pickle.loads(pickled)
    assert result.groups.as_array().tobytes() == expected.groups.as_array().tobytes()
    assert result.score("halo").vi == expected.score("halo").vi


def doubled(values):
    return values * 2


def test_a_bad_cache_is_a_miss(tmp_path, monkeypatch):
    monkeypatch.setattr(jit, "cache_folder", lambda: tmp_path)

    def hits(value=3):
        compiled = jit.kernel(doubled)
        assert compiled(value) == 2 * value
        return sum(compiled.stats.cache_hits.values())

    assert (hits(), hits(), hits(1.5)) == (0, 1, 0)
    for damage in (lambda content: b"", lambda content: content[:-1] + b"!"):
        for file in tmp_path.rglob("*.nbi"):
            file.write_bytes(damage(file.read_bytes()))
        assert (hits(), hits()) == (0, 1)
    monkeypatch.setattr("numba.core.codegen.CPUCodegen.magic_tuple", lambda self: "another processor")
    monkeypatch.setattr("pathlib.Path.write_bytes", lambda *_: open("/dev/full", "wb", 0).write(b"x"))  # noqa: PTH123, SIM115
    assert (hits(), hits()) == (0, 0)


def test_a_group_table_built_on_demand_keeps_to_the_runs_resources(monkeypatch):
    result = dmcl.find_groups(box_table(), box=20, workers=1, tile_size=30, memory_limit="3GiB")
    write, used = groups._write_table, []
    monkeypatch.setattr(
        groups, "_write_table", lambda job, *rest: (used.append(job.workers), write(job, *rest))
    )
    assert len(result.groups) == result.summary["groups"]
    assert [(workers.threads, workers.memory_limit) for workers in used] == [(1, 3 << 30)]
