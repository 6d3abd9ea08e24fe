import os
import re
import subprocess
import sys
from pathlib import Path

import astropy.units as u
import dask.array
import dask.dataframe
import nbformat
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.sparse
import sparse
from astropy.table import QTable, Table
from brute_force import fixed_links, markov_groups
from catalogues import box_table, clumpy_box, weighted_graph

import dmcl

ROOT = Path(__file__).parents[1]


def test_every_public_name_is_documented():
    manual = (ROOT / "docs" / "reference.md").read_text()
    first_cells = " ".join(re.findall(r"(?m)^\|([^|]*)\|", manual.split("## Python")[1]))
    assert set(re.findall(r"`(\w+)", first_cells)) == set(dmcl.__all__)
    for name in set(dmcl.__all__) - {"__version__"}:
        thing = getattr(dmcl, name)
        assert thing.__doc__ and not thing.__doc__.startswith(f"{name}("), name  # as dataclasses make one


@pytest.mark.parametrize(
    "convert",
    [
        pd.DataFrame,
        Table,
        pa.table,
        lambda t: dask.dataframe.from_pandas(pd.DataFrame(t), npartitions=7),
        lambda t: pd.DataFrame(t, index=np.arange(300)[::-1]).convert_dtypes(),
        lambda t: np.column_stack([t[axis] for axis in "xyz"]).astype(">f8"),
        lambda t: np.column_stack([t[axis] for axis in "xyz"]).tolist(),
        lambda t: Table(t).as_array(),
        lambda t: QTable({axis: t[axis] * 1000 * u.kpc / u.def_unit("littleh") for axis in "xyz"}),
    ],
)
def test_kinds_of_catalogue(convert):
    table = box_table()
    expected = markov_groups(fixed_links(np.column_stack([table[axis] for axis in "xyz"]), 0.9, 20), 1)
    assert np.array_equal(dmcl.find_groups(convert(table), dmcl.FixedLinks(0.9), box=20).group_id, expected)


def test_the_catalogue_is_left_unchanged():
    positions = clumpy_box(0)[0] - 5
    before = positions.copy()
    dmcl.find_groups(positions, box=20)
    assert np.array_equal(positions, before)


def test_truth_by_name_by_value_and_afterwards():
    table = box_table()
    named, given = (dmcl.find_groups(table, box=20, truth=truth).score() for truth in ("halo", table["halo"]))
    later = dmcl.find_groups(table, box=20)
    assert 0 < named.vi == given.vi == later.score(table["halo"]).vi == later.score("halo").vi
    with pytest.raises(dmcl.DmclError, match="no truth"):
        later.score()
    with pytest.raises(dmcl.DmclError, match="299 truth labels for 300"):
        later.score(table["halo"][1:])


def test_link_matrix_is_blocks_in_input_order():
    positions = clumpy_box(1)[0]
    matrix = dmcl.link_matrix(positions, dmcl.FixedLinks(1.0), box=20, tile_size=60)
    assert isinstance(matrix.blocks[0, 0].compute(), sparse.COO)
    assert np.array_equal(matrix.compute().todense(), fixed_links(positions, 1.0, 20))
    groups = dmcl.find_groups(positions, dmcl.FixedLinks(1.0), inflation=1.8, box=20).group_id
    assert np.array_equal(dmcl.markov_cluster(matrix, 1.8), groups)


@pytest.mark.parametrize(
    "convert",
    [
        np.asarray,
        scipy.sparse.csc_array,
        scipy.sparse.lil_matrix,
        lambda w: scipy.sparse.coo_array(np.tril(w)),
        lambda w: scipy.sparse.csr_array(np.triu(w) + 5 * np.eye(len(w))),
        sparse.COO,
        sparse.GCXS,
        lambda w: dask.array.from_array(sparse.COO(w), chunks=(50, 70)),
    ],
)
def test_kinds_of_matrix(convert):
    weights = weighted_graph(0, 120)
    assert np.array_equal(
        dmcl.markov_cluster(convert(weights), 1.7, tile_size=25), markov_groups(weights, 1.7)
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dmcl.FixedLinks(-1), "link_length is -1"),
        (lambda: dmcl.DensityLinks(beta=float("nan")), "beta is nan"),
        (lambda: dmcl.DensityLinks(1100), "kpc"),
        (lambda: dmcl.ProbabilisticLinks(min_probability=1.5), "at most 1"),
        (lambda: dmcl.find_groups(np.zeros((5, 3)), inflation=0.9), "inflation is 0.9"),
        (lambda: dmcl.find_groups(np.zeros((5, 3)), box=0), "box is 0"),
        (lambda: dmcl.find_groups(np.zeros((3, 50))), "one row per galaxy"),
        (lambda: dmcl.find_groups(np.zeros((5, 3)), dmcl.CylinderLinks()), "box coordinates"),
        (lambda: dmcl.find_groups(np.zeros((5, 3)), dmcl.CalibratedLinks()), "fitted on a mock"),
        (lambda: dmcl.find_groups({"x": [1], "y": [1], "z": [1, 2]}), "lengths"),
        (lambda: dmcl.markov_cluster(np.ones((2, 3))), "square"),
        (lambda: dmcl.markov_cluster(np.array([[0, -1], [-1, 0]])), "weight is -1"),
        (lambda: dmcl.markov_cluster(np.array([[0, np.nan], [0, 0]])), "weight is nan"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(dmcl.DmclError, match=message):
        call()


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem)
def test_example(script, tmp_path):
    finished = subprocess.run(
        [sys.executable, script], cwd=tmp_path, capture_output=True, text=True, timeout=300
    )
    assert finished.returncode == 0, finished.stderr
    assert "groups" in finished.stdout


def test_the_notebook_runs_and_its_three_figures_are_about_right(tmp_path):
    notebook = nbformat.read(ROOT / "examples" / "survey_to_science.ipynb", as_version=4)
    nbformat.validate(notebook)
    code = [cell.source for cell in notebook.cells if cell.cell_type == "code"]
    saved = [f"{name}.savefig('{name}.png')" for name in ("phase_space", "satellites", "masses")]
    figures = (
        "speed.std(), radius.quantile(0.9), abs(found - true).max(), (pairs.log_m200 - "
        "pairs.log_m200m).median()"
    )
    script = "\n".join([*code, *saved, f"print({figures})"])
    options = {"cwd": tmp_path, "env": os.environ | {"MPLBACKEND": "agg"}, "text": True, "timeout": 300}
    printed = subprocess.check_output([sys.executable, "-c", script], **options)
    spread, radius, fraction, mass = map(float, printed.split()[-4:])
    assert abs(spread - 1) < 0.15 and 0.5 < radius < 1.3 and fraction < 0.1 and abs(mass) < 0.3
