"""A periodic box and a flux-limited light cone, each made one block of space at a time."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from dask.system import CPU_COUNT

from dmcl.core.checks import checked_count, checked_number
from dmcl.core.tables import AXES, Array, Table, concatenate, length, pick, take
from dmcl.cosmology.distances import SPEED_OF_LIGHT, Cosmology
from dmcl.errors import DmclError
from dmcl.formats.writers.stream import Stream
from dmcl.formats.writers.tables import Location, write_table
from dmcl.groups.properties import angles
from dmcl.mock.flawed_survey import FlawedSurvey, Flaws
from dmcl.mock.galaxies import luminosity_function, populate
from dmcl.mock.haloes import Field
from dmcl.runtime.progress import track
from dmcl.sample.number_density import FULL_SKY
from dmcl.sample.space import SOLAR_MAGNITUDE
from dmcl.store.ownership import check_new_file, check_table_file, new_file

DEFAULT_GALAXIES = 20_000
BLOCK = 125.0
DENSITY = DEFAULT_GALAXIES / BLOCK**3

FLUX_LIMIT = 19.8
_REDSHIFTS = np.linspace(0, 0.5, 501)
_DISTANCES = Cosmology().distance(_REDSHIFTS)
_FAINTEST = 8.0
_HALO_REACH = 8.0  # no satellite lies farther from its halo's block
_SPECTROSCOPIC_ERROR = 50 / SPEED_OF_LIGHT
_PHOTOMETRIC_ERROR = 0.0035
_OUTLIER_SHARE, _OUTLIER_ERROR = 0.03, 0.05
_CHUNK_ROWS = 1 << 19
# Positions get none: standard units cannot carry h, and a plain Mpc would be read as without it.
_UNITS = {"ra": "deg", "dec": "deg", "vx": "km/s", "vy": "km/s", "vz": "km/s"}


@dataclass
class BoxMock:
    galaxies: int = DEFAULT_GALAXIES
    seed: int = 0

    @property
    def box(self) -> float:
        return float(f"{(self.galaxies / DENSITY) ** (1 / 3):.4g}")

    @property
    def geometry(self) -> dict[str, float]:
        return {"box": self.box}

    def blocks(self) -> Iterator[Table]:
        across = max(1, round(self.box / BLOCK))
        field = Field(self.box / across, np.random.default_rng([self.seed]))
        limits, densities = luminosity_function()
        limit = float(np.interp(-DENSITY, -densities, limits))

        def make(number: int) -> Table:
            random = np.random.default_rng([self.seed, 1, number])
            wanted = (number + 1) * self.galaxies // across**3 - number * self.galaxies // across**3
            volume = 1.1 * field.side**3
            while length(block := populate(field, limit, volume, random, shuffle=across > 1)) < wanted:
                volume *= 1.1
            block = take(block, slice(wanted))
            for axis, step in zip(AXES, np.unravel_index(number, (across,) * 3), strict=True):
                block[axis] = np.round(block[axis] + step * field.side, 6) % self.box
            return block

        return _in_order(make, range(across**3))


@dataclass
class SurveyMock:
    galaxies: int = DEFAULT_GALAXIES
    seed: int = 0
    spectroscopic_fraction: float = 0.3
    subhaloes: bool = False

    def __post_init__(self) -> None:
        checked_number("spectroscopic_fraction", self.spectroscopic_fraction, up_to=1, inclusive=True)
        if self.area > FULL_SKY:
            most = self.galaxies * FULL_SKY / self.area
            raise DmclError(
                f"The whole sky holds about {most:.2g} galaxies above the mock's flux limit. Ask for fewer."
            )

    @property
    def area(self) -> float:
        density = np.interp(_luminosity_limit(_DISTANCES), *luminosity_function(self.subhaloes))
        per_square_degree = np.trapezoid(density * _DISTANCES**2, _DISTANCES) * 4 * math.pi / FULL_SKY
        return float(f"{self.galaxies / per_square_degree:.3g}")

    @property
    def geometry(self) -> dict[str, float]:
        return {"area": self.area}

    def blocks(self) -> Iterator[Table]:
        """A patch around RA 180, Dec 0, with the shape of the whole sky in RA and sin(Dec)."""
        scale = math.sqrt(self.area / FULL_SKY)
        half_ra, half_dec = math.pi * scale, math.asin(scale)
        field = Field(BLOCK, np.random.default_rng([self.seed]))
        steps = np.arange(-11, 12) * BLOCK
        centres = np.array(list(itertools.product(steps, repeat=3)))
        reach = BLOCK * math.sqrt(3) / 2 + _HALO_REACH
        distance, planar = np.linalg.norm(centres, axis=1), np.linalg.norm(centres[:, :2], axis=1)
        in_ra = abs(np.arctan2(centres[:, 1], -centres[:, 0])) <= half_ra + _subtended(reach, planar)
        in_dec = abs(np.arctan2(centres[:, 2], planar)) <= half_dec + _subtended(reach, distance)
        needed = np.flatnonzero(in_ra & in_dec & (distance - reach < _DISTANCES[-1]))

        def make(number: int) -> Table:
            random = np.random.default_rng([self.seed, 2, number])
            nearest = np.linalg.norm(np.maximum(abs(centres[number]) - BLOCK / 2 - _HALO_REACH, 0))
            limit = float(_luminosity_limit(nearest))
            block = populate(field, limit, BLOCK**3, random, shuffle=True, subhaloes=self.subhaloes)
            position = np.column_stack([block[axis] for axis in AXES]) + (centres[number] - BLOCK / 2)
            return self._observe(block, position, math.degrees(half_ra), math.degrees(half_dec), random)

        return _in_order(make, needed.tolist())

    def _observe(
        self, block: Table, position: Array, half_ra: float, half_dec: float, random: np.random.Generator
    ) -> Table:
        distance = np.linalg.norm(position, axis=1)
        ra, dec = angles(*position.T)
        cosmological = np.interp(distance, _DISTANCES, _REDSHIFTS)
        receding = sum(block[f"v{axis}"] * position[:, k] for k, axis in enumerate(AXES)) / distance
        redshift = (1 + cosmological) * (1 + receding / SPEED_OF_LIGHT) - 1
        apparent = block["abs_mag"] + 5 * np.log10(distance * (1 + cosmological)) + 25
        seen = (abs(ra - 180) <= half_ra) & (abs(dec) <= half_dec) & (apparent < FLUX_LIMIT)
        seen &= (distance < _DISTANCES[-1]) & (redshift > 0.002)
        truth = take(pick(block, ("halo_id", "log_halo_mass", "central")), seen)
        redshift, apparent, count = redshift[seen], apparent[seen], np.count_nonzero(seen)

        is_spectroscopic = random.random(count) < self.spectroscopic_fraction
        photometric = _PHOTOMETRIC_ERROR * 10 ** (
            0.1 * (apparent - 19.3) + 0.15 * random.standard_normal(count)
        )
        error = np.where(is_spectroscopic, _SPECTROSCOPIC_ERROR, photometric)
        is_outlier = ~is_spectroscopic & (random.random(count) < _OUTLIER_SHARE)
        observed = redshift + (1 + redshift) * np.where(
            is_outlier, _OUTLIER_ERROR, error
        ) * random.standard_normal(count)
        observed = np.maximum(abs(observed), 1e-3)  # a photometric fit never returns a negative redshift
        return {
            "ra": np.round(ra[seen], 7),
            "dec": np.round(dec[seen], 7),
            "redshift": np.round(observed, 7),
            "redshift_error": np.round(error * (1 + observed), 7),
            "apparent_mag": apparent.astype(np.float32),
            "true_redshift": np.round(redshift, 7),
            **truth,
        }


def _in_order(make: Callable[[int], Table], numbers: Sequence[int]) -> Iterator[Table]:
    """Make blocks on a few threads, a handful at a time."""
    threads = min(CPU_COUNT, 8)
    with ThreadPoolExecutor(threads) as pool, track("mock", len(numbers)) as advance:
        for first in range(0, len(numbers), 8 * threads):
            for block in pool.map(make, numbers[first : first + 8 * threads]):
                yield block
                advance()


def _subtended(size: float, distance: Array) -> Array:
    return np.where(distance > size, np.arcsin(size / np.maximum(distance, size)), math.pi)


def _luminosity_limit(distance: Array | np.floating) -> Array:
    in_ten_parsecs = np.maximum(1e5 * distance * (1 + np.interp(distance, _DISTANCES, _REDSHIFTS)), 1)
    return np.maximum(0.4 * (SOLAR_MAGNITUDE - FLUX_LIMIT) + 2 * np.log10(in_ten_parsecs), _FAINTEST)


def numbered(blocks: Iterable[Table]) -> Iterator[Table]:
    """Blocks joined into chunks, with ids for galaxies and haloes that run on from block to block."""
    rows = haloes = 0
    pending: list[Table] = []
    for block in blocks:
        if sum(map(length, pending)) >= _CHUNK_ROWS:
            yield concatenate(pending)
            pending = []
        halo = haloes + np.cumsum(np.diff(block["halo_id"], prepend=-1) > 0) - 1
        pending.append({"id": np.arange(rows, rows + len(halo))} | block | {"halo_id": halo})
        rows, haloes = rows + len(halo), int(halo.max(initial=haloes - 1)) + 1
    yield concatenate(pending)


def write_mock(
    path: Location,
    galaxies: float,
    seed: int = 0,
    survey: bool = False,
    spectroscopic_fraction: float | None = None,
    overwrite: bool = False,
    subhaloes: bool = False,
    photometric_error: float | None = None,
    fibres: str | None = None,
    pdfs: Path | None = None,
) -> dict[str, float]:
    """Returns the mock's size, and its box or area."""
    size = checked_count("galaxies", galaxies), checked_count("seed", seed, least=0)
    check_table_file(path, overwrite)
    usual_share = 1.0 if fibres else SurveyMock.spectroscopic_fraction
    share = usual_share if spectroscopic_fraction is None else spectroscopic_fraction
    is_flawed = any(each is not None for each in (photometric_error, fibres, pdfs))
    mock = SurveyMock(*size, 1.0 if is_flawed else share, subhaloes) if survey else BoxMock(*size)
    flawed = FlawedSurvey(
        lambda: numbered(mock.blocks()), Flaws(share, photometric_error, fibres, bool(pdfs)), seed
    )
    if pdfs:
        if pdfs.suffix != ".hdf5" or pdfs.absolute() == Path(path).absolute():
            raise DmclError(
                f"--pdfs is {pdfs}. Give a file of their own whose name ends in .hdf5, as qp needs."
            )
        check_new_file(pdfs, overwrite)
    written = [0]

    def chunks() -> Iterator[Table]:
        for chunk in flawed.chunks() if is_flawed else flawed.complete():
            written[0] = int(chunk["id"].max(initial=-1)) + 1
            yield chunk

    with new_file(path) as partial:
        write_table(partial, Stream(chunks, _UNITS))
        if pdfs:
            with new_file(pdfs) as of_pdfs:
                flawed.write_pdfs(of_pdfs)
    return {"galaxies": written[0], **mock.geometry}
