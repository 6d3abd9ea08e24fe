"""The method in its plainest form: dense, float64 and unpruned.

It shares no code with dmcl but the halo mass function, which has its own test against colossus.
"""

from collections import Counter

import numpy as np
from astropy.cosmology import FlatLambdaCDM
from scipy.interpolate import RegularGridInterpolator
from scipy.sparse.csgraph import connected_components
from scipy.special import expit, ndtr

from dmcl.cosmology.mass_function import LOG_MASSES, haloes_above
from dmcl.haloes.constants import Constants

COSMOLOGY = FlatLambdaCDM(H0=100, Om0=0.272, Tcmb0=0)
MEAN_DENSITY = 2.77536627e11 * 0.272
GRAVITY = 4.30091727e-9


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


def light(rank_mass):
    mass = 10 ** (rank_mass - 11.4)
    return mass**2 / (1 + mass**2) ** 0.85


def log_odds(p):
    return np.log((p + 0.003) / (1.003 - p))


def network_value(data, inputs):
    """`inputs` are arrays by name."""
    total = np.array(data["weights"]["bias"])
    for name, (low, high, mean, scale) in data["ranges"].items():
        total = total + ((np.clip(inputs[name], low, high) - mean) / scale)[..., None] * data["weights"][name]
    hidden = total[..., 1:]
    return total[..., 0] + (hidden + np.sqrt(hidden**2 + 1)) / 2 @ data["output"]


class DenseHaloes:
    """For a constant number density. Matrices have the satellite first and the host second."""

    def __init__(self, catalogue, density, box=None):
        self.box, self.density, count = box, density, len(catalogue["abs_mag"])
        self.brightness = np.nan_to_num((4.65 - catalogue["abs_mag"]) * 0.4 * np.log2(10), nan=-np.inf)
        self.weight = 1 / catalogue.get("completeness", np.ones(count))
        if box:
            self.position = np.column_stack([catalogue[axis] for axis in "xyz"])
            self.redshift, self.distance, self.error = (
                np.full(count, 2.0**-20),
                np.ones(count),
                np.zeros(count),
            )
        else:
            self.position, self.redshift = (
                unit_vectors(catalogue["ra"], catalogue["dec"]),
                catalogue["redshift"],
            )
            self.distance = COSMOLOGY.comoving_distance(self.redshift).value
            self.error = catalogue.get("redshift_error", 0) * 2997.92458 / COSMOLOGY.efunc(self.redshift)
        shell = np.sort(np.log2(self.redshift) * 12)
        self.first_shell, last = np.floor(shell[[int(0.001 * count), int(np.ceil(0.999 * count)) - 1]])
        self.shell = np.clip(
            np.log2(self.redshift) * 12 - self.first_shell, 0, last - self.first_shell + 0.999
        )
        self.overdensity = 0.0
        self.rank()
        self.halo = {"centre": self.position, "depth": self.distance, "depth_error": self.error}
        self.halo |= {"mass": self.rank_mass, "richness": np.zeros(count), "heat": np.ones(count)}
        self.p_central = np.ones(count)
        for number in range(5):
            self.update(measures_density=number == 2 and not box)
        self.p, self.p_central = self.share_out()

    def match(self, values, weights, edges):
        shells = int(self.shell.max()) + 1
        values = np.clip(values, edges[0], edges[-1] - 1e-9)
        middles = (edges[1:] + edges[:-1]) / 2
        apart = abs(np.clip(values, middles[0], middles[-1])[:, None] - middles) / (edges[1] - edges[0])
        counts = (weights * (self.shell.astype(int) == np.arange(shells)[:, None])) @ np.maximum(1 - apart, 0)
        volumes = np.bincount(self.shell.astype(int), self.weight / self.density)
        redshifts = 2 ** ((self.first_shell + np.arange(shells) + 0.5) / 12)
        masses = []
        for shell, redshift in enumerate(redshifts):
            window = (1 + (np.log((1 + redshifts) / (1 + redshift)) / 0.04) ** 2) ** -2
            is_used = counts.cumsum(axis=1) > 0.05 * counts.sum(axis=1)[:, None]
            is_used[: shell + 1] = True
            volume = (window * volumes) @ is_used
            density = window @ (counts * is_used) / volume
            above = np.array([density[k:].sum() for k in range(len(edges))]) + 0.5 / volume[-1]
            rarity = self.overdensity - np.log10(above)
            masses.append(
                np.interp(
                    rarity, -np.log10(haloes_above(0.272, redshift, Constants().spectrum)), LOG_MASSES
                ).clip(0, 15.5)
            )
        table = RegularGridInterpolator(
            (np.arange(shells + 2) - 0.5, edges), [masses[0], *masses, masses[-1]]
        )
        return table((self.shell, values))

    def rank(self):
        known = np.isfinite(self.brightness)
        low, high = np.floor(64 * np.array([self.brightness[known].min(), self.brightness.max()])) / 64
        self.rank_mass = self.match(
            self.brightness, self.weight * known, np.linspace(low, high + 1 / 64, 385)
        )
        middle = 2 ** ((self.first_shell + (int(self.shell.max()) + 1) // 2 + 0.5) / 12)
        rarity = self.overdensity - np.log10(self.density)
        self.rank_mass[~known] = np.interp(
            rarity, -np.log10(haloes_above(0.272, middle, Constants().spectrum)), LOG_MASSES
        )

    def sizes(self):
        mass = 10 ** self.halo["mass"]
        radius = np.cbrt(mass / (800 / 3 * np.pi * MEAN_DENSITY))
        speed = np.sqrt(GRAVITY * mass * (1 + self.redshift) / (2 * radius))
        return radius, 1.25 * speed * (1 + self.redshift) / (100 * COSMOLOGY.efunc(self.redshift))

    def away(self, centres):
        offset = self.position[:, None] - centres
        return offset - self.box * np.rint(offset / self.box) if self.box else offset

    def reached(self, last=False):
        radius, sigma = self.sizes()
        reach = np.maximum(2 * radius, (2 if self.box else 0.35) * last)
        depth = np.maximum(3.5 * sigma, 6 * last) + 2.5 * (self.error[:, None] + self.error)
        is_near = separations(self.position, self.box) * self.distance <= reach
        return is_near & (abs(self.distance[:, None] - self.distance) <= depth)

    def in_radii(self):
        return np.linalg.norm(self.away(self.halo["centre"]), axis=2) * self.halo["depth"] / self.sizes()[0]

    def gaps(self):
        """From each host's depth, and the variance expected of that."""
        variance = self.sizes()[1] ** 2 + self.halo["depth_error"] ** 2 + self.error[:, None] ** 2
        return self.distance[:, None] - self.halo["depth"], variance

    def share_out(self, last=True):
        x, (gap, variance) = self.in_radii(), self.gaps()
        y = 6 * x + 0.02
        surface = 400 / 3 * self.sizes()[0] * 36 / (np.log(7) - 6 / 7)
        profile = 0.72 * (1 + 0.35 / np.sqrt(y)) / (1 + 1.1 * y + 0.9 * y**2) / (1 + (x / 1.1) ** 8)
        contrast = surface * profile * np.exp(-0.5 * gap**2 / variance) / np.sqrt(2 * np.pi * variance)
        odds = (contrast / 6) ** 1.5 * 10 ** (0.1 * (self.halo["mass"] - 12.5))
        odds = ((1.25 / (x + 0.01)) ** 5 if self.box else odds) * self.p_central
        is_brighter = self.brightness > self.brightness[:, None]
        odds = np.minimum(odds, 1e8) * (self.reached(last) & is_brighter & (x < 2) & (odds >= 1e-3))
        return odds / (1 + odds.sum(axis=1, keepdims=True)), 1 / (1 + odds.sum(axis=1))

    def update(self, measures_density):
        (p, p_central), sigma, (gap, variance) = self.share_out(last=False), self.sizes()[1], self.gaps()
        own, behind = light(self.rank_mass), self.distance[:, None] - self.distance
        lights = p * (self.weight * own)[:, None]
        shift = (lights[..., None] * self.away(self.position)).sum(axis=0) / (lights.sum(axis=0) + 3 * own)[
            :, None
        ]
        precisions = p / (sigma**2 + self.error[:, None] ** 2)
        precision = precisions.sum(axis=0) + 1 / ((sigma / 2) ** 2 + self.error**2)
        informs = p * sigma**2 / variance
        if measures_density:
            virial = (sigma / 1.25) ** 2
            used = self.reached() & (self.brightness > self.brightness[:, None]) & (self.halo["mass"] > 12)
            used &= (self.in_radii() < 0.5) & (behind**2 < 16 * virial)
            used &= self.error[:, None] ** 2 + self.error**2 < virial / 4
            weights = used * p_central / np.sqrt(np.maximum(used.sum(axis=0), 1))
            width = 1.5 * np.average(np.log10(behind**2 / virial + 0.1), weights=weights)
            prior = (0.2 * (self.weight.sum() / self.density / 1.5e5) ** -0.4) ** 2
            self.overdensity = np.clip(
                (width + 0.24) * prior / (prior + 0.0025 + 5 / weights.sum()), -0.6, 0.6
            )
            self.rank()
        haloes = haloes_above(0.272, 0, Constants().spectrum)[::-1]
        seen = np.cumsum(light(LOG_MASSES[::-1][1:]) * np.diff(haloes))
        boosts = np.interp(0.1, haloes[1:], seen) / seen
        boost = np.interp(np.log(self.density), np.log(haloes[1:]), boosts)
        total = np.log10(own + boost * lights.sum(axis=0))
        self.p_central, self.halo = (
            p_central,
            {
                "centre": self.position + shift,
                "depth": self.distance + (precisions * behind).sum(axis=0) / precision,
                "depth_error": np.minimum(precision**-0.5, self.error),
                "mass": self.match(total, p_central * self.weight, np.linspace(-6, 3.6, 481)),
                "richness": self.weight @ p,
                "heat": ((informs * gap**2 / variance).sum(axis=0) / 0.6 + 4) / (informs.sum(axis=0) + 4),
            },
        )

    def probabilities(self, numbers):
        """Of every pair within reach, before any is dropped."""
        count, halo, (radius, sigma) = len(self.p), self.halo, self.sizes()
        home = np.where(self.p.max(axis=1) > 0.25, self.p.argmax(axis=1), np.arange(count))
        two = self.p * (self.p >= np.sort(self.p, axis=1)[:, [-2]])
        chord, behind = separations(self.position, self.box), abs(self.distance[:, None] - self.distance)
        reach = ((2.2 if self.box else 1.7) * np.maximum(radius, radius[home]) + 0.1) / self.distance
        depth = 2.2 * np.maximum(sigma, sigma[home]) + 2 * self.error + 0.5
        is_candidate = (chord <= np.maximum.outer(reach, reach)) & (behind <= np.add.outer(depth, depth))
        is_first = self.brightness[:, None] > self.brightness
        i, j = np.nonzero(is_candidate & is_first)

        host = np.where(halo["mass"][home[i]] >= halo["mass"][home[j]], home[i], home[j])
        shared = np.minimum((two[i] * two[j]).sum(axis=1) + self.p_central[i] * two[j, i], 1)
        across, noise = chord * self.distance, self.error[:, None] ** 2 + self.error**2
        along = np.exp(-0.5 * behind**2 / (4 + noise)) * 2 / np.sqrt(4 + noise) * self.weight
        np.fill_diagonal(along, 1)
        close = (
            np.maximum(1 - (across / 0.35) ** 2, 0) ** 2
            * along
            * self.reached(last=True)
            @ light(self.rank_mass)
        )
        ring = np.log1p(((across > 0.7) & (across < 2)).sum(axis=1) / (32.1 * (self.density + 0.005)))
        x, (gap, variance) = self.in_radii(), self.gaps()
        deep = np.minimum(abs(gap) / np.sqrt(variance), 5)
        inputs = {
            "shared_host": shared,
            "shared_host_logit": log_odds(shared),
            "separation": np.log(0.2 + chord[i, j] * halo["depth"][host] / radius[host]),
            "larger_offset": np.log(0.2 + np.maximum(x[i, host], x[j, host])),
            "second_offset": np.log(0.2 + x[j, host]),
            "host_mass": halo["mass"][host],
            "host_richness": np.log1p(halo["richness"][host]),
            "first_rank_mass": self.rank_mass[i],
            "second_rank_mass": self.rank_mass[j],
            "first_home_mass": halo["mass"][home[i]],
            "first_central_logit": log_odds(self.p_central[i]),
            "second_central_logit": log_odds(self.p_central[j]),
            "second_mass_gain": halo["mass"][j] - self.rank_mass[j],
            "second_close_light": np.log(close[j]),
            "first_ring": ring[i],
            "second_ring": ring[j],
            "gap": np.minimum(behind[i, j] / np.sqrt(sigma[host] ** 2 + noise[i, j]), 5),
            "larger_depth": np.maximum(deep[i, host], deep[j, host]),
            "larger_depth_squared": np.maximum(deep[i, host], deep[j, host]) ** 2,
            "host_heat": np.log(halo["heat"][host]),
            "pair_error": np.log1p(noise[i, j] / sigma[host] ** 2),
        }
        weights = np.zeros((count, count))
        weights[i, j] = weights[j, i] = expit(
            network_value(numbers["box" if self.box else "sky"]["pairs"], inputs)
        )
        return weights
