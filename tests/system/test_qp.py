import numpy as np
import pytest
from scipy.stats import norm

from dmcl.formats.pdfs.opening import Wanted, open_pdfs

pytestmark = pytest.mark.system

GRID = np.linspace(0, 2, 401)
LAYOUTS = {
    "mixmod": None,
    "interp": {"xvals": GRID},
    "hist": {"bins": GRID},
    "quant": {"quants": np.linspace(0.002, 0.998, 200)},
}


@pytest.mark.parametrize("suffix", ["hdf5", "fits", None])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_what_qp_writes_is_read_as_qp_reads_it(layout, suffix, tmp_path):
    qp, random = pytest.importorskip("qp"), np.random.default_rng(0)
    means, stds = random.uniform(0.4, 1.5, (50, 2)), random.uniform(0.03, 0.08, (50, 2))
    given = theirs = qp.mixmod.create_ensemble(means=means, stds=stds, weights=random.dirichlet([2, 2], 50))
    if LAYOUTS[layout]:
        given = theirs = theirs.convert_to(getattr(qp, f"{layout}_gen"), **LAYOUTS[layout])
    if suffix:
        theirs.write_to(given := str(tmp_path / f"p.{suffix}"))
        theirs = qp.read(given)
    source = open_pdfs(Wanted(given))
    values = np.array(list(next(source.parts[0].batches(source.columns, [])).numbers.values()))[..., None]
    ours = (values[2::3] * norm.cdf(GRID, values[3::3], np.maximum(values[4::3], 1e-9))).sum(axis=0)
    assert np.median(abs(ours - theirs.cdf(GRID)).max(axis=1)) < 0.01
