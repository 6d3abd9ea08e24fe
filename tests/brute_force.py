"""The method in its plainest form: dense, float64 and unpruned. It shares no code with dmcl."""

from collections import Counter

import numpy as np
from astropy.cosmology import FlatLambdaCDM
from scipy.sparse.csgraph import connected_components
from scipy.special import ndtr

COSMOLOGY = FlatLambdaCDM(H0=100, Om0=0.272, Tcmb0=0)


def separations(positions, box=None):
    offset = abs(positions[:, None] - positions[None])
    if box:
        offset = np.minimum(offset % box, box - offset % box)
    return np.sqrt((offset**2).sum(axis=2))


def without_diagonal(weights):
    return np.asarray(weights, float) * (1 - np.eye(len(weights)))


def fixed_links(positions, length, box=None):
    return without_diagonal(separations(positions, box) < length)


def density_links(positions, length, beta, box=None, sigma=1.0, cap=None):
    r, cap = separations(positions, box), cap or 4 * sigma
    rho = np.where(r <= 4 * sigma, np.exp(-(r**2) / (2 * sigma**2)), 0).sum(axis=1)
    pair, bins = np.sqrt(np.outer(rho, rho)), (r / (sigma / 10)).astype(int)
    upper = np.triu_indices(len(r), 1)
    size = bins.max() + 1
    total, count = np.bincount(bins[upper], pair[upper], size), np.bincount(bins[upper], minlength=size)
    mean = np.where(count > 0, total / np.maximum(count, 1), 1)
    return without_diagonal((r < length * (pair / mean[bins]) ** beta) & (r < cap))


def unit_vectors(ra, dec):
    ra, dec = np.radians(ra), np.radians(dec)
    return np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])


def sky_links(sky, density, b_perp, b_los, min_probability=None):
    usable = sky["redshift"] > 0
    redshift = np.where(usable, sky["redshift"], 1)
    distance = COSMOLOGY.comoving_distance(redshift).value
    spacing = (density * sky.get("completeness", np.ones(len(distance)))) ** (-1 / 3)

    def pair_mean(values):
        return (values[:, None] + values[None]) / 2

    projected = separations(unit_vectors(sky["ra"], sky["dec"])) * pair_mean(distance)
    gap, along = abs(distance[:, None] - distance[None]), pair_mean(np.minimum(b_los * spacing, 30))
    weights = (gap < along) * 1.0
    if min_probability:
        error = sky["redshift_error"] * 2997.92458 / COSMOLOGY.efunc(redshift)
        e = np.hypot(error[:, None], error[None]) + 1e-300
        weights = ndtr((along - gap) / e) - ndtr((-along - gap) / e)
        weights[weights < min_probability] = 0
    return without_diagonal(
        weights * (projected < pair_mean(np.minimum(b_perp * spacing, 2))) * np.outer(usable, usable)
    )


def lowest_member(labels):
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return first[inverse]


def markov_groups(weights, inflation, unit_loops=False):
    component = connected_components(weights > 0, directed=False)[1]
    groups = lowest_member(component)
    for label in np.flatnonzero(np.bincount(component) > 1) if inflation > 1 else ():
        nodes = np.flatnonzero(component == label)
        matrix = weights[np.ix_(nodes, nodes)]
        matrix = matrix + np.diag(np.ones(len(nodes)) if unit_loops else matrix.max(axis=0))
        matrix /= matrix.sum(axis=0)
        while True:
            matrix = (matrix @ matrix) ** inflation
            matrix /= matrix.sum(axis=0)
            if (matrix.max(axis=0) - (matrix**2).sum(axis=0)).max() < 1e-6:
                break
        groups[nodes] = nodes[lowest_member(connected_components(matrix >= 1e-4, directed=False)[1])]
    return groups


def scores(found, truth, least=1):
    """VI, P(>=least), C(>=least) and S, from the definitions."""
    cells, sides = Counter(zip(found, truth, strict=True)), (Counter(found), Counter(truth))
    total = len(found)
    entropy = sum(-n / total * np.log(n / total) for side in sides for n in side.values())
    shared = sum(n / total * np.log(n * total / (sides[0][a] * sides[1][b])) for (a, b), n in cells.items())
    shares, bijective = [], 1.0
    for own in (0, 1):
        rich = {label: size for label, size in sides[own].items() if size >= least}
        overlaps = {
            label: [(n, sides[1 - own][k[1 - own]]) for k, n in cells.items() if k[own] == label]
            for label in rich
        }
        shares.append(sum(max(each)[0] for each in overlaps.values()) / sum(rich.values()))
        best = {label: max(each, key=lambda m: (m[0] ** 2 / m[1], m[0])) for label, each in overlaps.items()}
        matched = np.mean([2 * n > rich[label] and 2 * n > size for label, (n, size) in best.items()])
        bijective *= matched * sum(n for n, _ in best.values()) / sum(rich.values())
    return entropy - 2 * shared, *shares, bijective
