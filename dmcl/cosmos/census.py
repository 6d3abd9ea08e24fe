"""What is known of a catalogue as a whole."""

from dataclasses import dataclass

from dmcl.tables import Array, Box


@dataclass(frozen=True)
class Census:
    galaxies: int
    sky: bool
    box: Box | None
    columns: list[str]
    counts: dict[str, int]  # of the values that deserve a remark
    volume: float  # of the box, or of the galaxies' bounding box
    histogram: Array  # of the redshifts
    area: float | None = None  # in square degrees, if it had to be measured or a footprint was given

    @property
    def placed(self) -> int:
        """The galaxies that have a position."""
        return self.galaxies - self.counts.get("no_position", 0)

    @property
    def mean_error(self) -> float:
        """Of the redshifts, counting no error as more than 0.1."""
        usable = self.galaxies - self.counts.get("unusable", 0)
        return self.counts.get("error_millionths", 0) / 1e6 / max(1, usable)
