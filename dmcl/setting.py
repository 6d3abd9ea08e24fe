"""The options that all commands share, checked once, and the catalogue that they describe."""

import dataclasses
import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dmcl.catalogue.catalogue import Catalogue, Converter, ReadOptions, open_catalogue
from dmcl.catalogue.columns import find_column
from dmcl.catalogue.readers.formats import explained_read_errors, is_path, open_source
from dmcl.cosmos.cosmology import DEFAULT_OMEGA_M, Cosmology
from dmcl.cosmos.number_density import FULL_SKY, NumberDensity
from dmcl.cosmos.space import Space
from dmcl.errors import DmclError, warn
from dmcl.links.base import checked_number
from dmcl.runtime.workers import checked_bytes, checked_count
from dmcl.stages.ingest import Census
from dmcl.stages.tiling import MAX_TILE_SIZE
from dmcl.store.store import Store, is_store, open_store
from dmcl.tables import concatenate


@dataclass
class Setting:
    """The keyword arguments of `find_groups`, which documents them."""

    box: float | None = None
    columns: Mapping[str, str | int | None] | None = None
    truth: Any = None
    field_label: str | int | None = None
    table: str | int | None = None
    length_unit: str | None = None
    little_h: float | None = None
    area: float | None = None
    number_density: Any = None
    omega_m: float = DEFAULT_OMEGA_M
    workers: int | None = None
    tile_size: int | None = None
    memory_limit: int | str | None = None

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Setting":
        known = [field.name for field in dataclasses.fields(cls)]
        if unknown := [name for name in options if name not in known]:
            raise TypeError(f"There is no option {unknown[0]!r}. The options are: {', '.join(known)}.")
        return cls(**options)

    def __post_init__(self) -> None:
        for name, limit in (("box", np.inf), ("little_h", 2), ("area", np.ceil(FULL_SKY))):
            if getattr(self, name) is not None:
                setattr(self, name, checked_number(name, getattr(self, name), up_to=limit))
        self.omega_m = checked_number("omega_m", self.omega_m, up_to=1)
        if self.tile_size is not None:
            self.tile_size = min(checked_count("tile_size", self.tile_size), MAX_TILE_SIZE)
        if self.workers is not None:
            checked_count("workers", self.workers)
        if self.memory_limit is not None:
            checked_bytes(self.memory_limit)
        if self.area is not None and self.number_density is not None:
            raise DmclError("Both --area and --number-density are given, and each sets n(z). Give one.")
        self.number_density = _number_density(self.number_density)

    @property
    def field(self) -> str | None:
        return None if self.field_label is None else str(self.field_label)

    def physics(self) -> dict[str, Any]:
        """What, beside the catalogue and the model, decides the result."""
        return {
            "omega_m": self.omega_m,
            "area": self.area,
            "number_density": self.number_density,
            "field_label": self.field,
        }

    def open(self, catalogue: Any, box_extras: Sequence[str] = ()) -> Catalogue | Store:
        if is_store(catalogue):
            return self._check_store(open_store(catalogue), os.fspath(catalogue))
        table = None if self.table is None else str(self.table)
        options = ReadOptions(
            self.box, self.columns or {}, self.truth, table, self.length_unit, self.little_h
        )
        opened = open_catalogue(catalogue, options, box_extras)
        if not opened.converter.sky and self.box is None:
            logging.getLogger("dmcl").info("No --box is given, so the volume is open, not periodic.")
        return opened

    def _check_store(self, store: Store, name: str) -> Store:
        made = store.record["input"]
        if self.box not in (None, made["box"]):
            raise DmclError(
                f"{name} was ingested with box {made['box']}, not {self.box:g}. Leave out --box, "
                "or ingest it again."
            )
        if self.truth is not None and str(self.truth).lower() != made["columns"].get("truth", "").lower():
            raise DmclError(f"{name} was not ingested with that truth. Ingest it again with --truth.")
        changed = [
            role for role, column in (self.columns or {}).items() if made["columns"].get(role) != column
        ]
        if changed or self.table or self.length_unit or self.little_h:
            raise DmclError(
                f"The columns and units of {name} were settled when it was ingested. Leave those options out."
            )
        if self.tile_size not in (None, store.record["tile_size"]):
            warn(
                f"{name} keeps its tiles of {store.record['tile_size']:,} galaxies. "
                "The groups are the same for any size."
            )
        return store

    def space(self, census: Census) -> Space:
        cosmology, given = Cosmology(self.omega_m), self.number_density
        if not census.sky and (self.area is not None or isinstance(given, list)):
            raise DmclError(
                "--area and n(z) tables are for sky coordinates, and this catalogue is a box. Leave them out."
            )
        density: NumberDensity | None
        if isinstance(given, list):
            density = NumberDensity.from_table(np.array(given[0]), np.array(given[1]), cosmology)
        elif given is not None or not census.sky:
            density = NumberDensity.constant(given or max(1, census.galaxies) / census.volume)
        else:
            density = (
                None
                if self.area is None
                else NumberDensity.from_histogram(census.histogram, self.area, cosmology, census.mean_error)
            )
        return Space(
            census.sky,
            census.box,
            tuple(census.columns),
            cosmology,
            density,
            census.counts.get("bad_errors", 0),
        )


def _number_density(given: Any) -> float | list[list[float]] | None:
    """None, a constant, or a table as [redshifts, densities]."""
    if given is None:
        return None
    if is_path(given):
        source = open_source(given)
        if len(source.columns) != 2:
            raise DmclError(
                f"{given} has {len(source.columns)} columns. A number density table has two: redshift, "
                "then n."
            )
        reader = Converter({"first": find_column(source, 1, "z"), "second": find_column(source, 2, "n")}, {})
        with explained_read_errors(given):
            table = concatenate(
                [reader.empty().galaxies, *(b.galaxies for p in source.parts for b in reader.read(p))]
            )
        return [column.tolist() for column in table.values()]
    if np.ndim(given) == 0:
        return checked_number("number_density", given)
    if np.ndim(given) != 2 or len(given) != 2:
        raise DmclError(
            "number_density must be a number, a file, or a pair (redshifts, densities). Give one of those."
        )
    return np.asarray(given, float).tolist()
