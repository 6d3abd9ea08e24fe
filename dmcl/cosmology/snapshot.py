"""When, and in what universe, a box is seen."""

from typing import NamedTuple


class Snapshot(NamedTuple):
    redshift: float
    omega_m: float
