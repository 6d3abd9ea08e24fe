"""What a run starts from: a user's catalogue, or a store that already holds its tiles."""

import logging
import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from dmcl.catalogue.auxiliary.footprints import read_footprint
from dmcl.catalogue.auxiliary.joins import locate_join
from dmcl.catalogue.auxiliary.pdfs import locate_pdfs
from dmcl.catalogue.catalogue import Catalogue, Provenance, open_catalogue, read_labels
from dmcl.catalogue.needs import WITH_MASSES, WITHOUT_MASSES, Needs
from dmcl.catalogue.read_options import ReadOptions
from dmcl.catalogue.roles import BRIGHTNESS, converted
from dmcl.catalogue.values import MAX_REDSHIFT
from dmcl.core.tables import Array, Table, has_position, length
from dmcl.cosmology.snapshot import Snapshot
from dmcl.errors import DmclError
from dmcl.formats.readers.opening import is_path
from dmcl.links.base import LinkModel
from dmcl.links.cylinder import PROBABILISTIC
from dmcl.links.halo import HALO
from dmcl.links.registry import ModelChoice, scout
from dmcl.runtime.execution import Origin
from dmcl.runtime.job import Job
from dmcl.runtime.options import Options
from dmcl.sample.edges import Edges
from dmcl.sample.number_density import FULL_SKY
from dmcl.sample.outline import SAMPLE, UnmeasurableError, as_directions, sample_directions, trace_outline
from dmcl.sample.selection import Selection
from dmcl.sample.space import Space
from dmcl.sample.stats import CatalogueStats
from dmcl.stages.cluster_fields import cluster_field_warnings
from dmcl.stages.estimate import links_per_galaxy
from dmcl.stages.footprint import keep_footprint, kept_footprint, size_warnings, survey_positions
from dmcl.stages.ingest import copy_catalogue, guess_stats, read_catalogue, write_tiles
from dmcl.stages.stars import drop_stars
from dmcl.stages.tiling import choose_tile_size
from dmcl.store.record import Record
from dmcl.store.store import Store, is_store, open_store

_PARTS_WORTH_A_PROBE = 16
_ROUNDED_PAST_TODAY = -0.01  # a last snapshot's redshift may be just under 0


class Loaded(NamedTuple):
    space: Space
    warnings: list[str]


@dataclass(frozen=True)
class Input(ABC):
    given: object  # as the user gave it
    options: Options

    @property
    @abstractmethod
    def origin(self) -> Origin: ...

    @abstractmethod
    def first_look(self) -> CatalogueStats:
        """The geometry and columns, without reading any rows."""

    @property
    @abstractmethod
    def provenance(self) -> Provenance: ...

    def snapshot(self) -> Snapshot:
        """Of a box: what the user gave, or else what its header says, or else today's universe."""
        selection, made, redshift = self.options.selection, self.provenance, self.options.reading.box_redshift
        redshift = (made.box_redshift or 0.0) if redshift is None else redshift
        omega_m = (
            selection.omega_m if selection.states_omega_m or made.box_omega_m is None else made.box_omega_m
        )
        if not _ROUNDED_PAST_TODAY < redshift <= MAX_REDSHIFT:
            raise DmclError(
                f"The header of {made.name} gives a redshift of {redshift:g}. Give --box-redshift."
            )
        if not 0 < omega_m <= 1:
            raise DmclError(f"The header of {made.name} gives an Omega_m of {omega_m:g}. Give --omega-m.")
        return Snapshot(round(max(redshift, 0.0), 6), float(omega_m))

    def load(
        self,
        job: Job,
        store: Store,
        model: LinkModel | None = None,
        memory_factor: int = 1,
        has_masses: bool = False,
    ) -> Loaded:
        """Fill the store with tiles, unless the model would give absurdly many links."""
        selection = self.options.selection
        with job.phase("ingest"):
            warnings = self._load(job, store, model, memory_factor)
            if not store.record.stats.rows:
                warnings += _without_rows(store.record, selection, has_masses)
            warnings += survey_positions(job, store, selection, has_masses)
            if has_masses:
                drop_stars(job, store, selection)
        stats, is_given = store.record.stats, store.record.provenance.has_given_footprint
        space = replace(selection.space(stats), lacks_flux_unit=bool(store.record.provenance.lacks_flux_unit))
        if stats.sky and (has_masses or is_given):
            space = replace(
                space, edges=Edges.of(kept_footprint(store), is_given, stats.histogram, space.cosmology)
            )
        return Loaded(
            space,
            warnings
            + selection.warnings(stats, has_masses)
            + cluster_field_warnings(store, selection, has_masses),
        )

    def ingest(self, job: Job, store: Store) -> list[str]:
        """Fill the store with tiles for any later run, and return the warnings."""
        with job.phase("ingest"):
            return self._load(job, store, None, 1)

    @abstractmethod
    def _load(self, job: Job, store: Store, model: LinkModel | None, memory_factor: int) -> list[str]: ...

    @abstractmethod
    def has_brightness(self) -> bool:
        """Whether a model that asked for magnitudes or stellar masses would find some."""

    def labels(self, column: str) -> Array | None:
        """A column that was not read for the run, if it can still be."""
        return None

    def units(self) -> dict[str, str]:
        """What each role's column is taken to be in."""
        return {}

    def _estimate(
        self, model: LinkModel | None, stats: CatalogueStats, sample: Table, population: int
    ) -> float:
        if model and self.options.selection.needs_area(stats):
            try:
                directions = as_directions(sample)[has_position(sample)]
                area = trace_outline(sample_directions(directions, SAMPLE / max(1, length(sample)))).area
            except UnmeasurableError:
                return 2.0  # the whole catalogue may yet show its area
            stats = replace(stats, area=min(area * stats.galaxies / population, FULL_SKY))
        space = self.options.selection.space(stats)
        return links_per_galaxy(scout(model, space), space.period, sample, population) if model else 2.0


def _without_rows(record: Record, selection: Selection, has_masses: bool) -> list[str]:
    """A run goes on if it can, since a program may loop over pieces of which some are empty."""
    said = f"{record.provenance.name} has a header, but no rows. Check that it was written whole."
    if has_masses or selection.needs_area(record.stats):
        raise DmclError(said)
    return [said]


def needs_of(choice: ModelChoice, masses: bool = False) -> Needs:
    if masses or choice.kind is HALO:
        return Needs(run=WITH_MASSES)
    return Needs(choice.roles, WITHOUT_MASSES, errors=choice.kind is PROBABILISTIC)


def open_input(catalogue: object, options: Options, needs: Needs) -> Input:
    if is_store(catalogue):
        store = open_store(catalogue)
        _check_options(store, os.fspath(catalogue), options.reading)
        if store.record.provenance.omega_m not in (None, options.selection.omega_m):
            raise DmclError(
                f"The distances of {catalogue} became redshifts with Omega_m = "
                f"{store.record.provenance.omega_m:g}. Give that --omega-m, or run on the catalogue itself."
            )
        # Any completeness is already in the store's n(z), and photometric redshifts are among its redshifts.
        made = store.record.provenance
        settled = ("completeness", "redshift", *["redshift_error"] * ("photo_z" in made.columns))
        left_out = [role for role in needs.set_aside(made.set_aside) if converted(role) not in settled]
        return _StoreInput(catalogue, options, store, left_out)
    opened = open_catalogue(catalogue, options.reading, options.selection, needs)
    if not opened.converter.sky and opened.converter.box is None and options.reading.box is None:
        logging.getLogger("dmcl").info("No --box is given, so the volume is open, not periodic.")
    return _CatalogueInput(catalogue, options, opened)


@dataclass(frozen=True)
class _CatalogueInput(Input):
    catalogue: Catalogue

    @property
    def provenance(self) -> Provenance:
        return self.catalogue.provenance

    @property
    def origin(self) -> Origin:
        source, provenance = self.catalogue.source, self.catalogue.provenance
        paths = [str(path) for part in source.parts[:1] + source.parts[-1:] for path in part.paths()]
        beside = [*(provenance.joined or ()), *filter(None, [provenance.pdfs])]
        files = [provenance.files, *(each["files"] for each in beside)]
        is_on_disk = None not in files and self.catalogue.truth is None
        return Origin(source.rows, paths, provenance.as_data() if is_on_disk else None)

    def first_look(self) -> CatalogueStats:
        return guess_stats(self.catalogue, self.catalogue.converter.empty())

    def _load(self, job: Job, store: Store, model: LinkModel | None, memory_factor: int) -> list[str]:
        catalogue, source, converter = self.catalogue, self.catalogue.source, self.catalogue.converter
        warnings = list(catalogue.warnings)
        if catalogue.footprint and catalogue.provenance.footprint:
            warnings += size_warnings(catalogue.footprint.footprint, job.workers.memory_limit)
            footprint = keep_footprint(
                store, catalogue.footprint.footprint, catalogue.provenance.footprint["crc32c"]
            )
            if catalogue.provenance.has_given_footprint:
                catalogue = replace(catalogue, converter=replace(converter, footprint=footprint))
        can_probe = model and not converter.where and not self.options.selection.needs_area(self.first_look())
        if can_probe and len(source.parts) > _PARTS_WORTH_A_PROBE and source.parts[0].dependency is None:
            # The links within one batch are a lower bound that needs no pass over a large catalogue.
            for batch in converter.read(source.parts[0]):
                guess = guess_stats(catalogue, batch)
                self._estimate(model, guess, batch.galaxies, length(batch.galaxies))
                break
        tile_size = self.options.resources.tile_size
        reading = read_catalogue(job, catalogue, tile_size)
        stats = reading.stats
        links = self._estimate(model, stats, reading.sample, stats.galaxies)
        tile_size = tile_size or choose_tile_size(stats.galaxies, job.workers, links, memory_factor)
        write_tiles(job, store, catalogue, reading, tile_size)
        return warnings + reading.warnings

    def has_brightness(self) -> bool:
        return self.catalogue.has_brightness

    def units(self) -> dict[str, str]:
        return self.catalogue.converter.units()

    def labels(self, column: str) -> Array:
        return read_labels(self.catalogue.source, truth=column)["truth"]


@dataclass(frozen=True)
class _StoreInput(Input):
    store: Store
    left_out: Sequence[str]  # roles

    @property
    def _columns_left_out(self) -> set[str]:
        return set(map(converted, self.left_out))

    @property
    def provenance(self) -> Provenance:
        return self.store.record.provenance

    @property
    def origin(self) -> Origin:
        record, storage = self.store.record, self.store.storage
        paths = [storage.address] if storage and not storage.is_remote else []
        return Origin(record.stats.rows, paths, record.as_data(), storage)

    def first_look(self) -> CatalogueStats:
        return self.store.record.stats.without(self._columns_left_out)

    def has_brightness(self) -> bool:
        return any(role in self.store.record.stats.columns for role in BRIGHTNESS)

    def _load(self, job: Job, store: Store, model: LinkModel | None, memory_factor: int) -> list[str]:
        record, tiles = self.store.record, self.store.tables["tiles"]
        fullest = tiles.read(int(tiles.counts.argmax()), tiles.dtypes.keys() - self._columns_left_out)
        self._estimate(model, self.first_look(), fullest, length(fullest))
        copy_catalogue(job, self.store, store, self.left_out)
        warnings = []
        if self.options.resources.tile_size not in (None, record.tile_size):
            warnings.append(
                f"{self.given} keeps its tiles of {record.tile_size:,} galaxies. "
                "The groups are the same for any size."
            )
        return warnings


def _check_options(store: Store, name: str, asked: ReadOptions) -> None:
    made = store.record.provenance
    if store.record.stats.sky and asked.box_redshift is not None:
        raise DmclError(f"{name} has sky coordinates and their redshifts. Leave out --box-redshift.")
    if asked.box not in (None, made.box or 0):
        raise DmclError(
            f"{name} was ingested with box {made.box}, not {asked.box}. Leave out --box, or ingest it again."
        )
    if asked.truth is not None and str(asked.truth).lower() != made.columns.get("truth", "").lower():
        raise DmclError(f"{name} was not ingested with that truth. Ingest it again with --truth.")
    held = [name.lower() for name in made.kept or ()]
    lacking = [column for column in asked.kept if column.lower() not in held]
    lacking += [c for role, c in asked.halo_truths.items() if c.lower() != made.columns.get(role, "").lower()]
    if lacking:
        raise DmclError(f"{name} does not hold the column {lacking[0]!r}. Ingest it again with that option.")
    if asked.footprint is not None:
        given = read_footprint(asked.footprint, asked.angle_unit).as_data()
        if given | {"name": ""} != (made.footprint or {}) | {"name": ""}:
            raise DmclError(f"{name} was not ingested with that footprint. Ingest it again with --footprint.")
    for option, asked_for, made_with in [
        ("--where", asked.where, made.where),
        ("--redshift-where", asked.redshift_where, made.redshift_where),
    ]:
        if asked_for not in (None, made_with):
            raise DmclError(f"{name} was not ingested with that {option}. Ingest it again with it.")
    joined = {text for each in made.joined or () for text in (each["name"], each["table"])}
    for location, table in map(locate_join, asked.joined):
        if not (location is None or is_path(location)) or {location, table} - {None} - joined:
            raise DmclError(f"{name} was not ingested with that --join. Ingest it again with it.")
    if asked.pdfs is not None:
        location, column, _ = locate_pdfs(asked.pdfs)
        if not (
            made.pdfs
            and is_path(asked.pdfs)
            and location in (None, made.pdfs["name"])
            and column == made.pdfs["table"]
        ):
            raise DmclError(f"{name} was not ingested with those --pdfs. Ingest it again with them.")
    changed = [role for role, column in (asked.columns or {}).items() if made.columns.get(role) != column]
    if (
        changed
        or asked.table
        or asked.length_unit
        or asked.little_h
        or asked.angle_unit not in (None, made.angle_unit)
    ):
        raise DmclError(
            f"The columns and units of {name} were settled when it was ingested. Leave those options out, "
            "or ingest it again with them."
        )
