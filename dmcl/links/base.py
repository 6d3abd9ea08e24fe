"""What the engine asks of a link model."""

import dataclasses
import math
import numbers
from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from dmcl.cosmos.space import Space
from dmcl.errors import DmclError
from dmcl.kernels.neighbours import Pairs
from dmcl.tables import Array, Table


class Linker(ABC):
    """A link model bound to one catalogue.

    The engine makes up to three passes over the pairs within reach: per-galaxy sums, catalogue-wide
    sums, then weights. All sums are integers, so that no bit depends on the tiling.
    """

    columns: tuple[str, ...] = ()  # read beside x, y and z
    binary = True  # every weight is 0 or 1
    unit_loops = False  # self-loops weigh 1, rather than as much as the heaviest link
    local_sums = 0
    global_sums = 0

    @abstractmethod
    def describe(self, galaxies: Table) -> None:
        """Add `reach` (see kernels.neighbours) and other columns that follow from each galaxy alone."""

    def add_local(self, galaxies: Table, pairs: Pairs, sums: Array) -> None:
        """Add these pairs to `sums`, of shape (galaxies, local_sums)."""
        raise NotImplementedError

    def use_local(self, galaxies: Table, sums: Array) -> None:
        """Add the columns that follow from the complete per-galaxy sums."""
        raise NotImplementedError

    def add_global(self, galaxies: Table, pairs: Pairs, totals: Array) -> None:
        raise NotImplementedError

    def use_global(self, totals: Array) -> None:
        raise NotImplementedError

    @abstractmethod
    def weigh(self, galaxies: Table, pairs: Pairs) -> Array:
        """Each pair's weight, symmetric in its two galaxies. Zero is no link."""

    def could_link(self, galaxies: Table, pairs: Pairs) -> Array:
        """Which pairs a trial may link, if this linker has the tunable parameters at their widest."""
        return self.weigh(galaxies, pairs) > 0

    def guess_links(self, galaxies: Table, pairs: Pairs) -> int:
        """Roughly how many of a sample's pairs are links, before any sums are known."""
        return int(np.count_nonzero(self.weigh(galaxies, pairs)))

    def tally_galaxies(self, galaxies: Table, owned: int) -> Array | int:
        """Counts over a tile's own galaxies. Their total, plus that of `tally_links`, goes to `warnings`."""
        return 0

    def tally_links(self, links: Pairs) -> Array | int:
        return 0

    def warnings(self, tally: Array, galaxies: int) -> list[str]:
        return []


class Range(NamedTuple):
    """Where tuning looks for a parameter."""

    low: float
    high: float
    logarithmic: bool = True
    reaches_farther_low: bool = False  # otherwise the reach is longest at the high end


class LinkModel(ABC):
    """Frozen, validated parameters that decide which galaxies are linked, and how strongly."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    name: ClassVar[str]
    _sky: ClassVar[bool | None]  # the geometry that it needs; None for either
    _inflation: ClassVar[float]  # the default that suits its default parameters
    _roles: ClassVar[tuple[str, ...]] = ()  # optional columns that it uses in a box

    @abstractmethod
    def _bind(self, space: Space) -> Linker: ...

    @classmethod
    @abstractmethod
    def _ranges(cls, space: Space) -> dict[str, Range]:
        """The tunable parameters, which must not affect the per-galaxy or catalogue-wide sums."""

    def _parameters(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    def _label(self) -> str:
        scalars = (
            f"{name}={value:.4g}" for name, value in self._parameters().items() if isinstance(value, float)
        )
        return f"{self.name} links ({', '.join(scalars)})"

    @classmethod
    def _from_parameters(cls, parameters: dict[str, Any]) -> Self:
        known = [field.name for field in dataclasses.fields(cls)]
        for name in parameters:
            if name not in known:
                raise DmclError(f"{cls.name} links have no parameter {name}. They take: {', '.join(known)}.")
        return cls(**parameters)

    def _require(self, name: str, above: float = 0, up_to: float = math.inf, inclusive: bool = False) -> None:
        object.__setattr__(self, name, checked_number(name, getattr(self, name), above, up_to, inclusive))


def checked_number(
    name: str, value: Any, above: float = 0, up_to: float = math.inf, inclusive: bool = False
) -> float:
    """`value` as a float, if it is a finite number in range. `inclusive` admits the lower end."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
    if is_number and (above < value <= up_to or (inclusive and value == above)):
        return float(value)
    limit = f"{'of at least' if inclusive else 'above'} {above:g}"
    limit += f" and at most {up_to:g}" if up_to < math.inf else ""
    raise DmclError(f"{name} is {value if is_number else repr(value)}. Give a finite number {limit}.")


def checked_inflation(value: Any) -> float:
    try:
        return checked_number("inflation", value, 1, inclusive=True)
    except DmclError as error:
        raise DmclError(f"{error} 1 is friends-of-friends; higher values split groups more.") from None
