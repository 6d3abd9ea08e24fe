"""What is known of a catalogue as a whole."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields, replace

from dmcl.core.tables import Array, Box

_BY_KEY = ("missing", "suspect", "pulls")


@dataclass
class RowCounts:
    """Counts of the rows whose values are not real, or deserve a warning. They add up over batches."""

    excluded: int = 0  # by --where. No other count includes these
    distrusted: int = 0  # redshifts, by --redshift-where
    would_exclude: int = 0  # these two are by the selection that the columns suggest, if none was given
    would_distrust: int = 0
    photometric: int = 0  # redshifts that stand in for missing ones
    pdfs: int = 0  # galaxies whose redshift is one
    bad_pdfs: int = 0
    compared_millionths: int = 0  # the sum of the errors of those in `pulls`, over 1 + z
    no_position: int = 0
    unusable: int = 0  # without a position or a redshift
    stars: int = 0  # of those, the rows whose stellar redshifts a run with masses took away
    too_far: int = 0  # to be redshifts
    too_near: int = 0  # to be velocities
    bad_errors: int = 0  # missing from a column of redshift errors that the user named
    missing_errors: int = 0  # from one that dmcl chose
    huge_errors: int = 0
    error_millionths: int = 0  # the errors' sum, counting none as more than 0.1
    excess_millionths: int = 0  # and what they have beyond that
    round_magnitudes: int = 0  # bright ones that may be placeholders
    bright_magnitudes: int = 0  # the other bright ones
    outside_footprint: int = 0
    repeats: int = 0  # of a position
    near_repeats: int = 0  # of an id, at nearly its position
    missing: dict[str, int] = field(default_factory=dict)  # by role
    suspect: dict[str, int] = field(default_factory=dict)  # by role: magnitudes of the wrong sign
    pulls: dict[str, int] = field(default_factory=dict)  # by bin: galaxies with both kinds of redshift

    def as_data(self) -> dict[str, int]:
        data = {name: count for name, count in vars(self).items() if isinstance(count, int)}
        for kind in _BY_KEY:
            data |= {f"{kind}_{key}": count for key, count in getattr(self, kind).items()}
        return data

    @classmethod
    def from_data(cls, data: Mapping[str, int]) -> "RowCounts":
        counts, own = cls(), {each.name for each in fields(cls)}
        for name, count in data.items():
            if name in own:
                setattr(counts, name, int(count))
            else:
                kind, key = name.split("_", 1)  # store formats 1 and 2 have bad_completeness
                getattr(counts, kind if kind in _BY_KEY else "missing")[key] = int(count)
        return counts


@dataclass(frozen=True)
class CatalogueStats:
    galaxies: int  # of the sample, which are those in the tiles
    sky: bool
    box: Box | None
    columns: list[str]
    counts: RowCounts
    volume: float  # of the box, or of the galaxies' bounding box
    histogram: Array  # of the redshifts
    area: float | None = None  # in square degrees, if it had to be measured or a footprint was given

    def without(self, roles: Collection[str]) -> "CatalogueStats":
        missing = {role: count for role, count in self.counts.missing.items() if role not in roles}
        columns = [name for name in self.columns if name not in roles]
        counts = replace(self.counts, missing=missing)
        if "redshift_error" in roles:
            counts = replace(counts, missing_errors=0, huge_errors=0, error_millionths=0, excess_millionths=0)
        return replace(self, columns=columns, counts=counts)

    @property
    def rows(self) -> int:
        return self.galaxies + self.counts.excluded

    @property
    def placed(self) -> int:
        """The galaxies that have a position."""
        return self.galaxies - self.counts.no_position

    @property
    def usable(self) -> int:
        """The galaxies that have a position, and on the sky a redshift."""
        return self.galaxies - self.counts.unusable

    @property
    def mean_error(self) -> float:
        """Of the redshifts, counting no error as more than 0.1."""
        return self.counts.error_millionths / 1e6 / max(1, self.usable)

    @property
    def stated_error(self) -> float:
        """The plain mean of the redshifts' errors."""
        return self.mean_error + self.counts.excess_millionths / 1e6 / max(1, self.usable)
