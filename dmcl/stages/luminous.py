"""Taking away the brightness of rows that would outshine every galaxy, as the tiles are written."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from dmcl.catalogue.outliers import Limits, absolute_magnitudes, count_magnitudes, is_doubtful
from dmcl.core.tables import Array, Table
from dmcl.cosmology.distances import Cosmology
from dmcl.runtime.shuffle import Stage

_LISTED = 5


@dataclass(frozen=True)
class Luminosities:
    columns: Mapping[str, str]  # the catalogue's, by the role that the tiles hold
    cosmology: Cosmology
    farthest: float  # a redshift. Rows beyond it have their own warning

    def _of(self, role: str, galaxies: Table) -> tuple[Array, Array]:
        return absolute_magnitudes(role, galaxies, self.cosmology, self.farthest), is_doubtful(role, galaxies)

    def count(self, galaxies: Table) -> Table:
        counts = {}
        for role in self.columns:
            magnitudes, doubted = self._of(role, galaxies)
            counts[f"luminosity {role}"] = np.stack(
                [count_magnitudes(magnitudes[k]) for k in (~doubted, doubted)]
            )
        return counts

    def limits(self, counted: Stage) -> dict[str, Limits]:
        found = {role: Limits.of(*counted.total(f"luminosity {role}")) for role in self.columns}
        return {role: limits for role, limits in found.items() if limits}

    def blank(self, galaxies: Table, limits: Mapping[str, Limits]) -> Table:
        """Returns, by role, how many rows lost their values, and the first of them."""
        lost: Table = {}
        for role, limit in limits.items():
            is_beyond = limit.are_passed(*self._of(role, galaxies))
            galaxies[role], rows = (
                np.where(is_beyond, np.nan, galaxies[role]),
                np.sort(galaxies["row"][is_beyond]),
            )
            lost |= {f"lost {role}": np.array(len(rows)), f"first lost {role}": rows[:_LISTED]}
        return lost

    def warnings(self, blanked: Stage, limits: Mapping[str, Limits]) -> Iterator[str]:
        for role in limits:
            count, first = int(blanked.total(f"lost {role}")), np.sort(blanked.joined(f"first lost {role}"))
            rows = ", ".join(map(str, first[:_LISTED].tolist())) + ", ..." * (count > _LISTED)
            cause = "It or the redshift is" if role == "apparent_mag" else "It is"
            if count:
                yield (
                    f"By {self.columns[role]!r}, {count:,} galaxies would outshine nearly all others 60 "
                    f"times or more (rows {rows}, counted from 0). {cause} probably wrong there, so it is "
                    "taken as missing. Check for rows that are wrong by less, since those lower the other "
                    "galaxies' masses."
                )
