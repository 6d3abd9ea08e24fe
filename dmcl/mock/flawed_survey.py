"""The survey mock as a photometric survey sees it, or one whose fibres miss galaxies."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dmcl.core.checks import checked_number
from dmcl.core.tables import Array, Table, length
from dmcl.errors import DmclError
from dmcl.mock.flaws import FIBRES, Pdfs, directions_of, pdfs_of, stated_errors, with_tails

BROAD_ERROR = 0.018  # over 1 + z, as the Legacy Surveys have for bright galaxies

_TYPICAL_MAGNITUDE = 19.2  # the mock's median
_LARGEST_ERROR = 0.2


@dataclass(frozen=True)
class Flaws:
    """What the user asked for. A galaxy without a spectrum has a photometric redshift if there are any."""

    spectroscopic_fraction: float
    photometric_error: float | None
    fibres: str | None
    has_pdfs: bool

    def __post_init__(self) -> None:
        checked_number("spectroscopic_fraction", self.spectroscopic_fraction, up_to=1, inclusive=True)
        if self.photometric_error is not None:
            checked_number("photometric_error", self.photometric_error, up_to=_LARGEST_ERROR)
        if self.fibres not in (None, *FIBRES):
            raise DmclError(f"--fibres is {self.fibres!r}. Give {' or '.join(FIBRES)}.")


@dataclass
class FlawedSurvey:
    complete: Callable[[], Iterator[Table]]  # numbered chunks, in which every galaxy has a spectrum
    flaws: Flaws
    seed: int

    @functools.cached_property
    def _is_missed(self) -> Array | None:
        """Fibres compete between galaxies at all distances, so every position must be in memory."""
        if self.flaws.fibres is None:
            return None
        directions = np.concatenate([directions_of(chunk["ra"], chunk["dec"]) for chunk in self.complete()])
        return FIBRES[self.flaws.fibres](directions, np.random.default_rng([self.seed, 3]))

    def _flawed(self) -> Iterator[tuple[Table, Pdfs | None]]:
        scale = self.flaws.photometric_error or (BROAD_ERROR if self.flaws.has_pdfs else None)
        for number, chunk in enumerate(self.complete()):
            random, true = np.random.default_rng([self.seed, 4, number]), chunk["true_redshift"]
            has_spectrum = random.random(length(chunk)) < self.flaws.spectroscopic_fraction
            if self._is_missed is not None:
                has_spectrum &= ~self._is_missed[chunk["id"]]
            redshift, error, pdfs = *np.full((2, len(true)), np.nan), None
            if scale:
                error = stated_errors(true, chunk["apparent_mag"], scale, _TYPICAL_MAGNITUDE)
                pdfs = pdfs_of(true, error, random) if self.flaws.has_pdfs else None
                redshift, error = pdfs.mean_and_spread() if pdfs else (with_tails(true, error, random), error)
            others = {"redshift": redshift, "redshift_error": error}
            yield (
                chunk
                | {
                    name: np.where(has_spectrum, chunk[name], values.round(7))
                    for name, values in others.items()
                },
                pdfs,
            )

    def chunks(self) -> Iterator[Table]:
        return (chunk for chunk, _ in self._flawed())

    def write_pdfs(self, path: Path) -> None:
        """As qp does. Galaxies with a spectrum have one too."""
        import h5py

        with h5py.File(path, "w") as file:
            file["meta/pdf_name"], file["meta/pdf_version"] = np.array([b"mixmod"]), np.array([0])
            arrays = [
                file.create_dataset(f"data/{name}", (0, 2), "f8", maxshape=(None, 2)) for name in Pdfs._fields
            ]
            for _, pdfs in self._flawed():
                for array, values in zip(arrays, pdfs or (), strict=True):
                    array.resize(len(array) + len(values), axis=0)
                    array[len(array) - len(values) :] = values
