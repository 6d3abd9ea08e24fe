import brute_force
import numpy as np
import pandas as pd
import pytest
from catalogues import box_table

import dmcl
from dmcl.stages import ingest


def figures(scores, least):
    return (
        scores.vi,
        scores.purity_at_least(least),
        scores.completeness_at_least(least),
        scores.bijective(least),
    )


@pytest.mark.parametrize("seed", range(10))
def test_scores_match_their_definitions(seed):
    random = np.random.default_rng(seed)
    truth = (random.pareto(0.7, 600) * 6).astype(int) * [1, 2**40 + 1][seed % 2] % (2**62)
    found = np.where(random.random(600) < 0.3, random.integers(-40, 200, 600), truth // [1, 2][seed % 3 == 0])
    for least in (1, 2, 5):
        expected = pytest.approx(brute_force.scores(found.tolist(), truth.tolist(), least), abs=1e-12)
        assert figures(dmcl.score(found, truth), least) == expected
        assert figures(dmcl.score([f"g{label}" for label in found], truth.tolist()), least) == expected


@pytest.mark.parametrize("text", [False, True])
def test_the_reduction_across_chunks_matches_the_definitions(monkeypatch, text):
    monkeypatch.setattr(ingest, "_SMALLEST_ROW_CHUNK", 1)
    table = box_table()
    table["halo"] = np.array(["h" * (1 + k % 9) + str(k) for k in table["halo"]]) if text else table["halo"]
    result = dmcl.find_groups(table, box=20, truth="halo", tile_size=23)
    assert len(result._store.tables["rows"].counts) > 10
    assert np.array_equal(result.groups["group_id"], np.unique(result.group_id))
    for least in (1, 3):
        assert figures(result.score(), least) == pytest.approx(
            brute_force.scores(result.group_id, table["halo"], least)
        )


def test_a_cut_that_leaves_nothing_is_undefined():
    scores = dmcl.score([0, 1, 2], [0, 0, 0])
    assert np.isnan([scores.purity_at_least(2), scores.completeness_at_least(4), scores.bijective()]).all()
    assert (scores.completeness_at_least(3), scores.groups_at_least(2), scores.haloes_at_least(2)) == (
        1 / 3,
        0,
        1,
    )


def test_counts_past_float32_stay_exact():
    found = np.zeros(2**24 + 3, np.int8)
    found[-2:] = 1
    scores = dmcl.score(found, np.zeros_like(found))
    assert (scores.galaxies, scores.completeness) == (2**24 + 3, (2**24 + 1) / (2**24 + 3))
    assert (scores.groups_at_least(2**24 + 1), scores.groups_at_least(2**24 + 2)) == (1, 0)


@pytest.mark.parametrize("label", [-1, 0, "field"])
def test_a_label_for_field_galaxies(label):
    table = box_table()
    is_field = table["halo"] > 6
    table["marked"] = np.where(is_field, label, (table["halo"] + 1).astype(np.array(label).dtype))
    with pytest.warns(dmcl.DmclWarning, match=f"--field-label {label}"):
        dmcl.find_groups(table, box=20, truth="marked")
    result = dmcl.find_groups(table, box=20, truth="marked", field_label=label)
    assert result.summary["warnings"] == []
    assert result.score().vi == result.score(np.where(is_field, 100 + np.arange(300), table["halo"])).vi


def test_a_pandas_index_serves_as_labels():
    assert (
        dmcl.score(pd.RangeIndex(4), pd.Index([7, 7, 8, 8])).vi == dmcl.score([0, 1, 2, 3], [7, 7, 8, 8]).vi
    )


def test_missing_labels_are_refused_or_made_singles():
    with pytest.raises(dmcl.DmclError, match="row 2 has no truth label"):
        dmcl.score([1, 2, 3], [1.0, np.nan, np.nan])
    assert dmcl.score([1, 2, 3], [1.0, np.nan, np.nan], field_label="").vi == 0
