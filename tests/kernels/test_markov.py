import itertools
import shutil
import subprocess

import numpy as np
import pytest
import scipy.sparse
from brute_force import lowest_member, markov_groups
from catalogues import weighted_graph

import dmcl
from dmcl.kernels import flow, markov
from dmcl.kernels.adjacency import adjacency
from dmcl.kernels.elementary import logarithms, powers_of_two


def edges_of(weights):
    first, second = np.nonzero(np.triu(weights))
    return first.astype(np.uint32), second.astype(np.uint32), weights[first, second]


def cluster(weights, inflation, unit_loops=False):
    return markov.cluster_graph(len(weights), *edges_of(weights), inflation, unit_loops)[0]


def path(nodes):
    return np.eye(nodes, k=1) + np.eye(nodes, k=-1)


def test_powers_and_logarithms():
    exponents = np.random.default_rng(0).uniform(-300, 300, 10_000)
    assert np.allclose(powers_of_two(exponents), np.exp2(exponents), rtol=2e-14, atol=0)
    assert np.allclose(logarithms(np.exp2(exponents)), exponents, rtol=0, atol=1e-13)
    assert (powers_of_two(np.zeros(1)), logarithms(np.ones(1))) == (1, 0)


@pytest.mark.parametrize("seed", range(30))
def test_small_components_match_brute_force(seed):
    random = np.random.default_rng(seed)
    weights = weighted_graph(seed, random.integers(2, 200), random.uniform(2, 20))
    weights = (weights > 0) * 1.0 if seed % 3 == 0 else weights
    inflation, unit_loops = random.choice([1.2, 1.6, 2.0, 3.5]), seed % 3 == 1
    assert np.array_equal(
        cluster(weights, inflation, unit_loops), markov_groups(weights, inflation, unit_loops)
    )


@pytest.mark.parametrize("binary", [False, True])
def test_the_pruned_kernel_matches_brute_force(binary):
    weights = weighted_graph(5, 700, 12)
    weights = (weights > 0) * 1.0 if binary else weights
    assert np.bincount(cluster(weights, 1)).max() > markov.DENSE_LIMIT
    assert np.array_equal(cluster(weights, 2), markov_groups(weights, 2))


def test_dense_products_give_the_bits_of_sparse_ones(monkeypatch):
    weights = weighted_graph(3, 600, 200)
    first = flow.Flow.from_links(np.arange(600), adjacency(600, *edges_of(weights), False)).select(
        np.arange(600)
    )
    matrices = []
    monkeypatch.setattr(flow, "_LARGEST_DENSE", 100_000)
    for advantage in (0, 1000):
        monkeypatch.setattr(flow, "_BLAS_ADVANTAGE", advantage)
        assert [bool(len(squared)) for _, squared in first._panels(first.held, np.ones(600))] == [
            advantage > 0
        ] * 4
        stepped = first.step(first.held, 1.7)[0]
        matrices.append(
            scipy.sparse.csr_array((stepped.value, stepped.row, [*stepped.start, stepped.stop[-1]])).toarray()
        )
    assert np.array_equal(*matrices)


def test_iterating_at_inflation_one_gives_the_components():
    weights = weighted_graph(2, 150, 3)
    first = flow.Flow.from_links(np.arange(150), adjacency(150, *edges_of(weights), False))
    assert np.array_equal(first.finish(1.0)[0], markov_groups(weights, 1))
    assert 1 < len(set(markov_groups(weights, 1))) < len(set(markov_groups(weights, 2)))


@pytest.mark.parametrize("inflation", [1.6, 2, 4])
def test_a_path_of_five_has_one_partition_in_all_orders(inflation):
    expected = markov_groups(path(5), inflation)
    for order in map(list, itertools.permutations(range(5))):
        assert np.array_equal(
            cluster(path(5)[np.ix_(order, order)], inflation), lowest_member(expected[order])
        )


@pytest.mark.parametrize("side", [9, 25])
def test_a_lattice_full_of_ties_does_not_depend_on_order(side):
    weights = np.kron(path(side), np.eye(side)) + np.kron(np.eye(side), path(side))
    order = np.random.default_rng(0).permutation(side**2)
    assert np.array_equal(
        cluster(weights[np.ix_(order, order)], 1.7), lowest_member(cluster(weights, 1.7)[order])
    )


@pytest.mark.parametrize("scale", [0.01, 100, 1e-300, 1e300])
def test_the_scale_of_the_weights_does_not_matter(scale):
    weights = weighted_graph(1, 100)
    assert np.array_equal(dmcl.markov_cluster(weights * scale), markov_groups(weights, 2))


@pytest.mark.skipif(not shutil.which("mcl"), reason="the mcl program is not installed")
@pytest.mark.parametrize(
    ("seed", "nodes", "inflation"), [(0, 150, 1.4), (1, 300, 2), (2, 300, 4), (3, 1200, 1.6)]
)
def test_weighted_graphs_agree_with_the_mcl_program(cli, tmp_path, seed, nodes, inflation):
    lines = [f"n{a}\tn{b}\t{w}\n" for a, b, w in zip(*edges_of(weighted_graph(seed, nodes, 9)), strict=True)]
    (tmp_path / "graph.abc").write_text("".join(lines))
    subprocess.run(
        ["mcl", "graph.abc", "--abc", "-I", str(inflation), "-o", "theirs"], check=True, capture_output=True
    )
    assert cli("cluster", "graph.abc", "--abc", "-I", inflation, "-o", "ours").status == 0
    ours, theirs = (
        {frozenset(line.split("\t")) for line in (tmp_path / name).read_text().splitlines()}
        for name in ("ours", "theirs")
    )
    assert ours == theirs


def test_a_star_is_one_cluster_and_its_pruning_is_reported():
    leaves = 6000
    star = scipy.sparse.coo_array(
        (np.ones(leaves), (np.zeros(leaves, int), 1 + np.arange(leaves))), (leaves + 1,) * 2
    )
    with pytest.warns(dmcl.DmclWarning, match="Pruning removed"):
        assert not dmcl.markov_cluster(star).any()


def test_two_clumps_over_the_column_cap_stay_whole():
    weights = np.kron(np.eye(2), np.ones((1300, 1300)))
    weights[0, -1] = 1
    assert np.array_equal(dmcl.markov_cluster(weights), np.repeat([0, 1300], 1300))


def test_the_iteration_limit_is_reported():
    with pytest.warns(dmcl.DmclWarning, match="not converged for 40 nodes"):
        dmcl.markov_cluster(path(40), 1.0005)
