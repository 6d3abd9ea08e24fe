"""A catalogue: a source, the roles of its columns, and their units."""

import logging
import math
import os
from collections.abc import Collection, Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from crc32c import crc32c

from dmcl.catalogue import units
from dmcl.catalogue.auxiliary.footprints import GivenFootprint, locate_footprint, read_footprint
from dmcl.catalogue.auxiliary.joins import Joined, join_tables, locate_join
from dmcl.catalogue.auxiliary.pdfs import join_pdfs, locate_pdfs, with_pdf_roles
from dmcl.catalogue.checks import WordCheck
from dmcl.catalogue.columns import Search, find_column
from dmcl.catalogue.converter import Converter
from dmcl.catalogue.detect.interpretation import interpret
from dmcl.catalogue.labels import final_labels
from dmcl.catalogue.names import open_table
from dmcl.catalogue.needs import WITH_MASSES, Needs, SetAside, roles_to_set_aside
from dmcl.catalogue.read_options import ReadOptions
from dmcl.catalogue.roles import ANGLES, BRIGHTNESS, converted
from dmcl.catalogue.where.expressions import Expression, parse
from dmcl.core.buckets import is_url
from dmcl.core.tables import Box, Table
from dmcl.errors import DmclError
from dmcl.formats.pdfs.opening import Wanted
from dmcl.formats.readers.folders import find_files
from dmcl.formats.readers.opening import is_path
from dmcl.formats.readers.remote import find_remote_files
from dmcl.formats.readers.source import Simulation, Source
from dmcl.sample.selection import Selection

log = logging.getLogger("dmcl")


@dataclass(frozen=True)
class Provenance:
    """What was read, and how."""

    name: str
    columns: dict[str, str]
    factors: dict[str, float]
    box: Box | None
    table: str | None
    files: list[dict[str, str | int]] | None = None  # data from memory has none
    kept: dict[str, str] | None = (
        None  # the columns to copy, with their units; `kept_key` names them in a store
    )
    kept_kinds: dict[str, str] | None = (
        None  # by key: the copies that are logical, or whole numbers with gaps
    )
    angle_unit: str | None = None  # if the user or the file stated one
    footprint: dict[str, Any] | None = None  # if one was given
    omega_m: float | None = None  # if distances were turned into redshifts
    set_aside: SetAside | None = None
    box_redshift: float | None = None  # the user's, or else the header's
    box_omega_m: float | None = None  # the header's
    where: str | None = None
    redshift_where: str | None = None
    joined: list[dict[str, Any]] | None = None  # each one's name, table and files
    pdfs: dict[str, Any] | None = None  # likewise, with the column as the table, and any ends of the grid
    lacks_flux_unit: bool | None = None  # so that the fluxes rank the galaxies, but give no luminosities

    @property
    def has_given_footprint(self) -> bool:
        """One that a run measured and exported is still a measured one."""
        return self.footprint is not None and not self.footprint.get("measured")

    def without(self, roles: Collection[str]) -> "Provenance":
        return replace(
            self,
            columns={role: name for role, name in self.columns.items() if role not in roles},
            factors={role: factor for role, factor in self.factors.items() if role not in roles},
            set_aside=_among(self.set_aside or {}, self.columns.keys() - set(roles)),
            lacks_flux_unit=None if "flux" in roles else self.lacks_flux_unit,
        )

    def as_data(self) -> dict[str, object]:
        return {
            name: value
            for name, value in asdict(self).items()
            if value is not None or name in ("box", "table")
        }


@dataclass(frozen=True)
class Catalogue:
    source: Source
    converter: Converter
    truth: object  # labels given beside the catalogue
    provenance: Provenance
    footprint: GivenFootprint | None
    warnings: list[str]
    has_brightness: bool  # whether or not it is read


def _among(set_aside: SetAside, roles: Collection[str]) -> SetAside | None:
    kept = {run: [role for role in each if role in roles] for run, each in set_aside.items()}
    return kept if any(kept.values()) else None


def kept_key(number: int) -> str:
    return f"kept_{number}"


def open_catalogue(catalogue: object, options: ReadOptions, selection: Selection, needs: Needs) -> Catalogue:
    table, given = None if options.table is None else str(options.table), options.columns or {}
    by_number = any(str(given.get(role)).isdecimal() for role in ("x", "ra", "glon"))
    source, joins, agreements = join_tables(catalogue, open_table(catalogue, table, by_number), options)
    pdfs = None if options.pdfs is None else locate_pdfs(options.pdfs, catalogue)
    if pdfs:
        own_columns, given = set(source.columns), with_pdf_roles(given)
        source, of_pdfs = join_pdfs(source, pdfs, pdfs.location is not catalogue)
        agreements += of_pdfs
    files = _identities(catalogue) if is_path(catalogue) else None
    if files and len(files) > 1:
        log.info("Reading %s files.", f"{len(files):,}")
    truth = find_column(source, options.truth, "the truth") if isinstance(options.truth, str | int) else None
    search = Search(source, given, truth, ranks=needs.run == WITH_MASSES)
    search.taken |= set(source.columns) - own_columns if pdfs else set()
    of_surveys = selection.area, options.footprint, options.redshift_where, pdfs
    is_survey = any(each is not None for each in of_surveys)
    converter = interpret(search, options, False if options.box else True if is_survey else None)
    _check_geometry(source, converter, options)
    search.warnings += _check_whole(source, len(files or [catalogue]), options)
    found, set_aside = converter.numbers | converter.labels, roles_to_set_aside(search)
    unused = needs.unused(converter.sky)
    passed = [(role, found[role]) for role in needs.set_aside(set_aside) if role in found.keys() - unused]
    left_out = unused | {role for role, _ in passed}
    converter = converter.without(left_out)

    kept = list(dict.fromkeys(find_column(source, name, "--keep") for name in options.kept))
    truths = {role: find_column(source, name, role) for role, name in options.halo_truths.items()}
    where = _expression(source, options.where, "--where")
    redshift_where = _expression(source, options.redshift_where, "--redshift-where")
    conditions = {"--where": where, "--redshift-where": redshift_where}
    converter = replace(
        converter,
        labels=converter.labels | ({} if truth is None else {"truth": truth}),
        copies={kept_key(number): name for number, name in enumerate(kept)} | truths,
        omega_m=selection.omega_m,
        has_pdfs=bool(pdfs),
        where=where,
        redshift_where=redshift_where,
        checks=(*agreements, *(WordCheck(option, each) for option, each in conditions.items() if each)),
    )
    chosen = {role: str(name) for role, name in (converter.numbers | converter.labels | truths).items()}
    log.info("Columns: %s", ", ".join(f"{role}={name}" for role, name in chosen.items()))
    notes = [note.text for note in search.notes if note.role not in left_out and not note.is_grave]
    warnings = search.warnings + [
        note.text for note in search.notes if note.role not in left_out and note.is_grave
    ]
    if passed:
        columns, flags = ", ".join(str(name) for _, name in passed), search.options(passed, " ")
        notes.append(f"This run does not use {columns} unasked. To change that, give {flags}.")
    for note in [*notes, *_conversions(source, converter, table)]:
        log.info("%s", note)

    footprint = None if options.footprint is None else read_footprint(options.footprint, options.angle_unit)
    own_completeness = chosen.get("completeness") or chosen.get("weight")
    if footprint and footprint.footprint.is_graded and own_completeness:
        log.info("The column %s overrides the footprint's completeness.", own_completeness)
    warnings += footprint.warnings if footprint else ()
    header = None if converter.sky else _finite(source.simulation)
    provenance = Provenance(
        name=source.name,
        columns=chosen,
        factors=converter.factors,
        box=converter.box,
        table=table,
        files=files,
        kept={str(name): source.units.get(name, "") for name in kept} or None,
        angle_unit=options.angle_unit or _stated_angle_unit(source, converter),
        footprint=footprint.as_data() if footprint else None,
        omega_m=selection.omega_m if "distance" in chosen else None,
        set_aside=_among(set_aside, chosen),
        box_redshift=header.redshift if header and options.box_redshift is None else options.box_redshift,
        box_omega_m=header.omega_m if header else None,
        where=options.where,
        redshift_where=options.redshift_where,
        joined=[_describe_join(each) for each in joins] or None,
        pdfs=_describe_pdfs(pdfs) if pdfs else None,
        lacks_flux_unit=("flux" in chosen and search.lacks_flux_unit) or None,
    )
    given_truth = options.truth if truth is None else None
    has_brightness = any(converted(role) in BRIGHTNESS for role in found)
    return Catalogue(source, converter, given_truth, provenance, footprint, warnings, has_brightness)


def _expression(source: Source, text: str | None, option: str) -> Expression | None:
    purpose = f"{option} (where text needs quotes)"
    return None if text is None else parse(text, option, lambda name: find_column(source, name, purpose))


def _check_geometry(source: Source, converter: Converter, options: ReadOptions) -> None:
    if converter.sky and options.box:
        raise DmclError(f"{source.name} has sky coordinates, which have no periodic box. Leave out --box.")
    if converter.sky and options.box_redshift is not None:
        raise DmclError(f"{source.name} has sky coordinates and their redshifts. Leave out --box-redshift.")
    if not converter.sky and options.redshift_where is not None:
        raise DmclError(f"{source.name} is a box, which has no redshifts. Select its rows with --where.")
    if not converter.sky and options.pdfs is not None:
        raise DmclError(f"{source.name} is a box, which has no redshifts. Leave out --pdfs.")
    if not converter.sky and (options.footprint is not None or options.angle_unit):
        raise DmclError(
            f"{source.name} is a box, and --footprint and --angle-unit are for the sky. Leave them out."
        )


def _check_whole(source: Source, files: int, options: ReadOptions) -> list[str]:
    """A user who gives --box may mean to read only some chunks, and one who cut rows out kept the header."""
    if (whole := source.whole) is None or whole.rows == source.rows:
        return []
    rows = f" with {source.rows:,} of {whole.rows:,} rows" if whole.rows is not None else ""
    said = f"By its header, {source.name} is {files:,} of {whole.files:,} files{rows}."
    if files < whole.files and options.box is None:
        raise DmclError(
            f"{said} Give them all, as a folder or a quoted pattern such as 'groups.*.hdf5'. To read this "
            "part alone, give --box open."
        )
    is_odd = files != whole.files or whole.rows is not None
    return [f"{said} Unless that is meant, the groups and masses are wrong."] if is_odd else []


def _finite(header: Simulation | None) -> Simulation | None:
    """Without numbers that JSON cannot hold."""
    if header is None:
        return None
    redshift, omega_m = (
        x if x is not None and math.isfinite(x) else None for x in (header.redshift, header.omega_m)
    )
    return header._replace(redshift=redshift, omega_m=omega_m)


def _stated_angle_unit(source: Source, converter: Converter) -> str | None:
    if converter.sexagesimal:
        return "sexagesimal"
    angles = (name for role, name in converter.numbers.items() if role in ANGLES)
    return next((units.angle_unit_of(name, source.units) for name in angles), None)


def _conversions(source: Source, converter: Converter, table: str | None) -> Iterator[str]:
    if source.table and table is None:
        yield f"The table read is {source.table}; --table chooses another."
    for factor in dict.fromkeys(converter.factors.values()):
        roles = [
            role
            for role, own in converter.factors.items()
            if own == factor
            and role not in ("cz", "flux", *converter.sexagesimal)
            and not role.endswith(("_low", "_high"))
        ]
        if factor != 1 and roles:
            listed = ", ".join(str(converter.numbers[role]) for role in roles)
            yield f"Converting {listed} from {units.describe_unit(roles[0], factor)} to dmcl's unit."
    if "distance" in converter.numbers:
        unit = " in Mpc/h; --length-unit changes that" * (converter.factors["distance"] == 1)
        yield f"{converter.numbers['distance']} is taken as a comoving distance{unit}."
    if converter.log_mass:
        yield f"{converter.numbers['stellar_mass']} is taken as a logarithm."


def _describe_join(joined: Joined) -> dict[str, Any]:
    if not is_path(joined.location):
        return {"name": "a table in memory", "table": joined.table, "files": None}
    return {"name": os.fspath(joined.location), "table": joined.table, "files": _identities(joined.location)}


def _describe_pdfs(pdfs: Wanted) -> dict[str, Any]:
    return _describe_join(Joined(pdfs.location, pdfs.column)) | {"ends": pdfs.ends and list(pdfs.ends)}


def _identities(location: str | os.PathLike[str]) -> list[dict[str, str | int]]:
    if is_url(location):
        return [file.identity() for file in find_remote_files(str(location))]
    return [_file_identity(path) for path in find_files(location)]


def _file_identity(path: Path) -> dict[str, str | int]:
    """Size, times and a digest of up to 64 MiB, spread over the file."""
    status, digest, sample = path.stat(), 0, 1 << 20
    with path.open("rb") as file:
        for offset in range(0, status.st_size, max(sample, status.st_size // 64)):
            file.seek(offset)
            digest = crc32c(file.read(sample), digest)
    times = {"modified_ns": status.st_mtime_ns, "changed_ns": status.st_ctime_ns}
    return {"name": path.name, "bytes": status.st_size, **times, "crc32c": f"{digest:08x}"}


def read_labels(source: Source, **columns: str) -> Table:
    """Whole columns of labels, by the purposes that name them."""
    reader = Converter({}, {purpose: find_column(source, name, purpose) for purpose, name in columns.items()})
    batches = [reader.empty(), *(batch for part in source.parts for batch in reader.read(part.resolved()))]
    whole = {purpose: not any(batch.forms[purpose] for batch in batches) for purpose in columns}
    return {
        p: np.concatenate([final_labels(batch.labels[p], whole[p]) for batch in batches]) for p in columns
    }


def side_inputs(options: ReadOptions) -> list[object]:
    """What is read beside the catalogue."""
    joined = (locate_join(each).location for each in options.joined)
    return [locate_footprint(options.footprint)[0], *joined, locate_pdfs(options.pdfs).location]
