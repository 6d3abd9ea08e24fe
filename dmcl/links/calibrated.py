"""Links weighted by the probability, fitted on mocks, that two galaxies share a halo."""

import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dmcl.core.checks import check_field
from dmcl.core.rounds import Contribution, Round, Tile
from dmcl.core.tables import Array, Table
from dmcl.core.variables import Variable
from dmcl.errors import DmclError
from dmcl.kernels.neighbours import Pairs, find_pairs
from dmcl.kernels.network import HIGH, LOW, SCALE
from dmcl.links.base import Kind, Linker, LinkModel, Range
from dmcl.links.pair_features import SUMS, Features
from dmcl.links.pair_model import PairModel
from dmcl.sample.space import Space

_FAR_OUTSIDE = 0.5  # in scales beyond the fitted range
_WORTH_A_WARNING = 0.1  # share of the galaxies
_NOTICEABLE_ERROR = 3.0  # Mpc/h
_SUM_UNIT = 1024
_ENOUGH_FOR_A_MEAN = 100
_UNLIKE = {"mean_separation": 0.45, "luminosity": 0.7, "stellar_mass": 0.7}  # octaves between the two means
_UNLIKE_OTHERWISE = 1.5
_TYPICAL_LINK_SHARE = 0.1  # of the candidate pairs
_NEIGHBOURHOOD = Variable("neighbourhood", (np.int64, SUMS))


@dataclass(frozen=True)
class CalibratedLinks(LinkModel):
    """Links with fitted probabilities; those under `min_probability` are dropped.

    Get one from `dmcl.tune(mock, "calibrated", ...).links` or `dmcl.load_parameters`. `pair_model` is
    the plain data of a parameter file.

    Examples
    --------
    >>> fixed = {"inflation": 2, "min_probability": 0.5}  # leave these out to tune them too
    >>> links = dmcl.tune("mock.fits", "calibrated", truth="halo_id", box=125, **fixed).links
    >>> dmcl.find_groups("mock.fits", links, box=125).score("halo_id").purity > 0.8
    True
    """

    min_probability: float = 0.5
    pair_model: dict[str, Any] | None = field(default=None, repr=False, hash=False)

    name = "calibrated"

    def __post_init__(self) -> None:
        check_field(self, "min_probability", up_to=1)
        if self.pair_model is not None:
            PairModel.from_data(self.pair_model)


def _bind(model: CalibratedLinks, space: Space) -> Linker:
    if model.pair_model is None:
        raise DmclError(
            "Calibrated links must first be fitted on a mock. Run dmcl tune MOCK --truth COLUMN --links "
            "calibrated -o params.toml, then give --params params.toml."
        )
    return CalibratedLinker(PairModel.from_data(model.pair_model), space, model.min_probability)


CALIBRATED = Kind(
    CalibratedLinks,
    _bind,
    lambda _: {"min_probability": Range(0.1, 0.9, logarithmic=False)},
    sky=None,
    inflation=2.5,
    roles=("abs_mag", "stellar_mass"),
)


@dataclass
class _Neighbourhoods(Round):
    features: Features
    sums = writes = (_NEIGHBOURHOOD,)

    def accumulate(self, tile: Tile, prepared: None) -> Contribution:
        sums = np.zeros((len(tile.galaxies["x"]), SUMS), np.int64)
        for pairs in find_pairs(*tile):
            self.features.add_sums(tile.galaxies, pairs, tile.period, sums)
        return Contribution({_NEIGHBOURHOOD: sums})


class FeatureLinker(Linker):
    """Measures the features, and links every candidate pair. Fitting starts from this."""

    binary = False
    unit_loops = True

    def __init__(self, features: Features, space: Space) -> None:
        self.features, self.space, self.columns = features, space, features.columns(space)

    def prepare(self, galaxies: Table) -> None:
        self.features.prepare(self.space, galaxies)
        if _NEIGHBOURHOOD.is_in(galaxies):
            self.features.use_sums(galaxies, _NEIGHBOURHOOD.of(galaxies))

    def rounds(self) -> list[Round]:
        return [_Neighbourhoods(self.features)]

    def weigh(self, galaxies: Table, pairs: Pairs) -> Array:
        return self.features.candidates(galaxies, pairs)

    def guess_links(self, galaxies: Table, pairs: Pairs) -> int:
        return int(_TYPICAL_LINK_SHARE * np.count_nonzero(self.features.candidates(galaxies, pairs)))


class CalibratedLinker(FeatureLinker):
    def __init__(self, model: PairModel, space: Space, min_probability: float) -> None:
        super().__init__(model.features, space)
        self.model, self.min_probability = model, min_probability

    def weigh(self, galaxies: Table, pairs: Pairs) -> Array:
        weights = np.zeros(len(pairs.first))
        chosen = np.flatnonzero(self.features.candidates(galaxies, pairs))
        inputs = functools.partial(self.features.evaluate, galaxies, period=self.space.period)
        weights[chosen] = self.model.network.of_pairs(inputs, pairs.first[chosen], pairs.second[chosen])
        return weights * (weights >= self.min_probability)

    def tally_galaxies(self, galaxies: Table, owned: int) -> Array:
        """Two rows, with a column for each feature of a galaxy and a last one. The first counts those far
        outside the fitted range, then those with ignored errors. The second sums it, then counts them all."""
        ranges = self.model.network.ranges[len(self.features.of_pair) :].reshape(2, -1, 4)
        slack = _FAR_OUTSIDE * ranges[:, :, SCALE].max(axis=0)
        values, usable = galaxies["features"][:owned], galaxies["search_radius"][:owned] >= 0
        outside = (values < ranges[:, :, LOW].min(axis=0) - slack) | (
            values > ranges[:, :, HIGH].max(axis=0) + slack
        )
        ignored = 0
        if "redshift_error" in galaxies and not self.features.redshift_errors:
            ignored = int(
                np.count_nonzero((self.space.distance_errors(galaxies)[:owned] > _NOTICEABLE_ERROR) & usable)
            )
        sums = np.rint(values[usable] * _SUM_UNIT).astype(np.int64).sum(axis=0)
        return np.array(
            [[*np.count_nonzero(outside[usable], axis=0), ignored], [*sums, np.count_nonzero(usable)]]
        )

    def warnings(self, tally: Array, galaxies: int) -> list[str]:
        names = [*self.features.of_galaxy, "redshift_error"]
        strays = [
            f"{n} ({c / galaxies:.0%} of galaxies)"
            for n, c in zip(names, tally[0], strict=True)
            if c > _WORTH_A_WARNING * galaxies
        ]
        message = (
            "This catalogue lies far outside the range that the calibrated links were fitted on, in: "
            f"{', '.join(strays)}. Check its units, or tune on a mock more like it."
        )
        return [message] if strays else self._means_warnings(tally[1])

    def _means_warnings(self, sums: Array) -> list[str]:
        if self.model.typical is None or sums[-1] < _ENOUGH_FOR_A_MEAN:
            return []
        means = dict(zip(self.features.of_galaxy, sums[:-1] / _SUM_UNIT / sums[-1], strict=True))
        unlike = [
            f"{name} is {2 ** (means[name] - typical):.2g} times"
            for name, typical in self.model.typical.items()
            if abs(means[name] - typical) > _UNLIKE.get(name, _UNLIKE_OTHERWISE)
        ]
        message = (
            f"This catalogue is unlike the mock that the calibrated links were fitted on: its typical "
            f"{', '.join(unlike)} the mock's. Such links do not carry over. Use --links halo, which needs no "
            "mock, or tune on a mock more like it."
        )
        return [message] if unlike else []
