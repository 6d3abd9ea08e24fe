import os
import sys

import numpy as np
import pandas as pd
import pytest
from services import ROOT, output_of

pytestmark = pytest.mark.system


def test_derived_views_are_like_those_that_the_model_was_fitted_on(data, tmp_path):
    script = ROOT / "benchmarks" / "derive_views.py"
    output_of(sys.executable, script, tmp_path, env=os.environ | {"DMCL_DATA": str(data)})

    def both(name):
        return [
            (pd.read_csv if name.endswith(".csv") else pd.read_parquet)(f / name) for f in (tmp_path, data)
        ]

    for name in ("illustris.csv", "sage.csv", "surveys/sage-near.parquet", "surveys/illustris-near.parquet"):
        ours, theirs = (np.sort(table["x" if "x" in table else "redshift"]) for table in both(name))
        assert ours == pytest.approx(theirs, abs=1e-3 * theirs.max()), name
    for name in ("sage", "illustris"):  # a box takes its truth from its octant
        ours, theirs = (
            box["stellar_mass"].isin(near["stellar_mass"]).sum()
            for box, near in zip(both(f"{name}.csv"), both(f"surveys/{name}-near.parquet"), strict=True)
        )
        assert ours == pytest.approx(theirs, rel=0.01), name
    for name in ("sage", "illustris"):  # another random draw
        for view in (f"surveys/{name}-cone.parquet", f"flawed/{name}-far.parquet"):
            ours, theirs = ([len(t), t["redshift"].median(), t["halo_id"].nunique()] for t in both(view))
            assert ours == pytest.approx(theirs, rel=0.15), view
