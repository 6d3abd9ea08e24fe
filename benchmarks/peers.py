"""dmcl beside its peers, on the same data and the same two cores, with compiled code warm.

With --quick the data are small, so that it takes under two minutes and the ratios are rough.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import scipy.sparse
from common import (
    CORES,
    DATA,
    G09_AREA,
    ILLUSTRIS_BOX,
    cuspy_clumps,
    differing,
    heading,
    median_time,
    repeated_g09,
    require,
    row,
    run_chosen,
    tiled_illustris,
    timed,
)
from scipy.spatial import KDTree

import dmcl

QUICK = "--quick" in sys.argv
COPIES = 2 if QUICK else 6  # along a side
BOX = COPIES * ILLUSTRIS_BOX
BOXES = f"{'Illustris' if DATA.is_dir() else 'the box mock'} x {COPIES**3}"
B_PERP, B_LOS = 0.06, 1.08


def report(work, peer, ours, theirs, agreement):
    row(work, peer, ours, theirs, f"{theirs / ours:.1f}x", agreement)


def tiled_positions():
    return tiled_illustris(COPIES)[["x", "y", "z"]].to_numpy()


def scipy_links(positions):
    """The paper's best links, written as a careful SciPy user would."""
    i, j = KDTree(positions, boxsize=BOX).query_pairs(4.0, output_type="ndarray").T
    offset = abs(positions[i] - positions[j])
    r = np.linalg.norm(np.minimum(offset, BOX - offset), axis=1)
    kernel = np.exp(-0.5 * r**2)
    density = 1 + np.bincount(i, kernel, len(positions)) + np.bincount(j, kernel, len(positions))
    pair_density, bins = np.sqrt(density[i] * density[j]), (r / 0.1).astype(int)
    mean = np.bincount(bins, pair_density) / np.bincount(bins)
    linked = r < 1.1 * (pair_density / mean[bins]) ** 0.6
    return scipy.sparse.coo_array(
        (np.ones(linked.sum()), (i[linked], j[linked])), shape=(len(positions),) * 2
    )


def run_mcl(graph, inflation):
    """The seconds that mcl's iterations take, from its own log, and its clusters. It prunes as dmcl does."""
    with tempfile.TemporaryDirectory() as folder:
        edges, clusters = Path(folder, "graph.abc"), Path(folder, "clusters")
        np.savetxt(edges, np.column_stack([graph.row, graph.col, graph.data]), "%d\t%d\t%.6g")
        options = ["--abc", "-I", str(inflation), "-te", str(CORES), "-P", "10000", "-S", "1100", "-R", "0"]
        with subprocess.Popen(
            ["mcl", edges, *options, "-o", clusters], stderr=subprocess.PIPE, text=True
        ) as process:
            # Its own column of times adds up the threads' CPU time, so the log's lines are timed as they
            # come.
            stamps = [timed(process.stderr.readline) for _ in iter(process.poll, 0)]
        seconds = sum(wait for wait, line in stamps if re.match(r"\s*\d+\s.*\d\.\d\d", line))
        labels = np.arange(graph.shape[0])
        for line in clusters.read_text().splitlines():
            members = np.array(line.split(), int)
            labels[members] = members[0]
    return seconds, labels


def agreement_with_mcl(ours, theirs):
    """mcl gives a node that two attractors share evenly to one of them, where dmcl joins them."""
    count = differing(ours, theirs)
    require(count < 0.01 * len(ours), f"{count} nodes are clustered differently by mcl")
    only_splits = dmcl.score(theirs, ours).purity == 1
    return f"{count:,} nodes differ" + (", all in clusters that mcl splits" * (only_splits and count > 0))


def paper_model():
    positions = tiled_positions()
    linking, graph = median_time(lambda: scipy_links(positions), 3, warm_up=False)
    iterating, theirs = run_mcl(graph, 1.6)
    matrix = graph.tocsr()
    seconds, clusters = median_time(lambda: dmcl.markov_cluster(matrix, 1.6, workers=CORES), 5)
    report(
        f"MCL on the links of {BOXES}",
        "mcl, iterations",
        seconds,
        iterating,
        agreement_with_mcl(clusters, theirs),
    )
    seconds, groups = median_time(lambda: dmcl.find_groups(positions, box=BOX, workers=CORES).group_id, 5)
    require(np.array_equal(groups, clusters), "the groups are not those of SciPy's links")
    report(
        f"The paper's best model on {BOXES}",
        "SciPy's links + mcl's iterations",
        seconds,
        linking + iterating,
        "identical links",
    )


def connected_graph(nodes, neighbours=10):
    """The largest component of a random geometric graph, with weights that fall with distance."""
    points = np.random.default_rng(1).random((nodes, 3))
    reach = (neighbours / nodes * 3 / (4 * np.pi)) ** (1 / 3)
    i, j = KDTree(points).query_pairs(reach, output_type="ndarray").T
    weights = np.round(np.exp(-2 * (np.linalg.norm(points[i] - points[j], axis=1) / reach) ** 2), 5)
    graph = scipy.sparse.csr_array((weights, (i, j)), shape=(nodes, nodes))
    component = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
    largest = np.flatnonzero(component == np.bincount(component).argmax())
    return graph[largest][:, largest]


def one_component():
    graph = connected_graph(10_000 if QUICK else 120_000)
    iterating, theirs = run_mcl(graph.tocoo(), 1.6)
    seconds, clusters = median_time(lambda: dmcl.markov_cluster(graph, 1.6, workers=CORES), 3)
    report(
        f"MCL on one weighted graph of {graph.shape[0]:,} nodes",
        "mcl, iterations",
        seconds,
        iterating,
        agreement_with_mcl(clusters, theirs),
    )


def friends_of_friends():
    from kdcount import cluster

    positions = tiled_positions()
    theirs, expected = median_time(
        lambda: cluster.fof(cluster.dataset(positions, boxsize=BOX), 0.75).labels, 7
    )
    ours, groups = median_time(
        lambda: dmcl.find_groups(positions, dmcl.FixedLinks(0.75), box=BOX, workers=CORES).group_id, 7
    )
    require(not differing(groups, expected), "kdcount finds other groups")
    report(f"FoF on {BOXES}", "kdcount", ours, theirs, "identical")


def dense_friends():
    """dbscan knows no periodic box, so its answer is not compared."""
    from dbscan import DBSCAN
    from kdcount import cluster

    (points, box), length = cuspy_clumps(250_000 if QUICK else 2_500_000), 0.4
    ours, result = median_time(
        lambda: dmcl.find_groups(points, dmcl.FixedLinks(length), box=box, workers=CORES), 3
    )
    work = f"FoF on {len(points):,} points in cusps, {result.summary['links']:.2g} links"
    theirs, _ = median_time(
        lambda: DBSCAN(points, eps=length, min_samples=1), 1 if QUICK else 3, warm_up=False
    )
    report(work, "dbscan", ours, theirs, "")
    theirs, expected = timed(lambda: cluster.fof(cluster.dataset(points, boxsize=box), length).labels)
    require(not differing(result.group_id, expected), "kdcount finds other groups")
    report(work, "kdcount", ours, theirs, "identical")


def survey():
    from nessie_comparison import density_table, run_nessie

    times = 2 if QUICK else 20
    galaxies = repeated_g09(times)[["ra", "dec", "redshift"]]
    table = density_table()
    theirs, catalogue = timed(lambda: run_nessie(galaxies, table))
    links = dmcl.CylinderLinks(B_PERP, B_LOS)
    ours, groups = median_time(
        lambda: dmcl.find_groups(galaxies, links, area=times * G09_AREA, workers=CORES).group_id, 5
    )
    scores = dmcl.score(groups, catalogue.group_ids, field_label=-1)
    require(min(scores.purity, scores.completeness) > 0.97, "Nessie finds other groups")
    report(
        f"Cylinder FoF on {len(galaxies):,} galaxies",
        "Nessie",
        ours,
        theirs,
        f"P = {scores.purity:.3f}, C = {scores.completeness:.3f}",
    )
    with tempfile.TemporaryDirectory() as folder:
        whole = repeated_g09(times)
        ours, _ = median_time(lambda: dmcl.run_survey(whole, folder, overwrite=True, workers=CORES), 1)
    report(
        "The survey job on those: halo links, masses, tables and report",
        "Nessie's FoF alone",
        ours,
        theirs,
        "other groups",
    )


def scores():
    from sklearn.metrics import mutual_info_score
    from sklearn.metrics.cluster import contingency_matrix

    times = 5 if QUICK else 13
    mock = tiled_illustris(times)
    found, truth = dmcl.find_groups(mock, box=times * ILLUSTRIS_BOX).group_id, mock["halo_id"].to_numpy()

    def with_sklearn():
        table = contingency_matrix(truth, found, sparse=True)
        return table, mutual_info_score(None, None, contingency=table)

    def with_dmcl():
        result = dmcl.score(found, truth)
        return result.vi, result.purity, result.completeness

    (theirs, (table, shared)), (ours, figures) = (
        median_time(with_sklearn, 3, warm_up=False),
        median_time(with_dmcl, 5),
    )
    shares = [np.asarray(table.sum(axis=axis)).ravel() / len(found) for axis in (0, 1)]
    expected = (
        -sum(p @ np.log(p) for p in shares) - 2 * shared,
        *(table.max(axis=a).sum() / len(found) for a in (0, 1)),
    )
    require(np.allclose(figures, expected, atol=1e-9), "scikit-learn gives other scores")
    report(
        f"VI, purity and completeness of {len(found):,} labels",
        "scikit-learn",
        ours,
        theirs,
        "equal to 1e-9",
    )


if __name__ == "__main__":
    used = "Illustris and GAMA G09" if DATA.is_dir() else "dmcl's own mocks, as DMCL_DATA names no folder"
    print(f"The data are {used}.")
    heading("Work", "Peer", "dmcl (s)", "Peer (s)", "Ratio", "Answers")
    run_chosen(
        paper_model, one_component, friends_of_friends, dense_friends, survey, scores, needs_data=False
    )
