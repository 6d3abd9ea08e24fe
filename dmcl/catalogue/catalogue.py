"""A catalogue: a source, the roles of its columns, and their units."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from crc32c import crc32c

from dmcl.catalogue import units
from dmcl.catalogue.columns import assign_roles, find_column, plain
from dmcl.catalogue.converter import ANGLES, Converter
from dmcl.catalogue.footprints import GivenFootprint, read_footprint
from dmcl.catalogue.labels import final_labels
from dmcl.catalogue.readers.formats import find_files, is_path, open_source
from dmcl.catalogue.readers.source import Source, shown
from dmcl.checks import check_field, checked_box
from dmcl.cosmos.cosmology import SPEED_OF_LIGHT
from dmcl.errors import DmclError
from dmcl.tables import AXES, Box, Table

log = logging.getLogger("dmcl")


@dataclass(frozen=True)
class ReadOptions:
    """How to read a catalogue. `find_groups` documents each."""

    box: Box | None = None
    columns: Mapping[str, str | int | None] | None = None
    truth: object = None  # a column, or the labels themselves
    field_label: str | int | None = None
    table: str | int | None = None
    length_unit: str | None = None
    little_h: float | None = None
    keep: Sequence[str | int] | str | int = ()
    true_mass: str | int | None = None
    true_central: str | int | None = None
    footprint: object = None
    angle_unit: str | None = None

    def __post_init__(self) -> None:
        if self.box is not None:
            object.__setattr__(self, "box", checked_box(self.box))
        if self.little_h is not None:
            check_field(self, "little_h", up_to=2)

    @property
    def kept(self) -> list[str]:
        return [str(name) for name in ([self.keep] if isinstance(self.keep, str | int) else self.keep or ())]

    @property
    def halo_truths(self) -> dict[str, str]:
        named = {"true_mass": self.true_mass, "true_central": self.true_central}
        if not all(isinstance(name, str | int | None) for name in named.values()):
            raise DmclError("true_mass and true_central are columns of the catalogue. Give their names.")
        return {role: str(name) for role, name in named.items() if name is not None}

    @property
    def field(self) -> str | None:
        return None if self.field_label is None else str(self.field_label)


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
    angle_unit: str | None = None  # if the user or the file stated one
    footprint: dict[str, Any] | None = None  # if one was given

    def as_data(self) -> dict[str, object]:
        return {
            name: value
            for name, value in asdict(self).items()
            if name not in ("files", "kept", "angle_unit", "footprint") or value is not None
        }


@dataclass(frozen=True)
class Catalogue:
    source: Source
    converter: Converter
    truth: object  # labels given beside the catalogue
    provenance: Provenance
    footprint: GivenFootprint | None


def kept_key(number: int) -> str:
    return f"kept_{number}"


def open_catalogue(catalogue: object, options: ReadOptions, box_extras: Sequence[str] = ()) -> Catalogue:
    table = None if options.table is None else str(options.table)
    source = open_source(catalogue, table)
    truth = find_column(source, options.truth, "the truth") if isinstance(options.truth, str | int) else None
    roles = assign_roles(source, options.columns or {}, truth, box_extras)
    labels = {
        role: name for role, name in (("id", roles.pop("id", None)), ("truth", truth)) if name is not None
    }
    mass = roles.get("stellar_mass", "")
    log_mass = plain(mass).startswith(("log", "lg")) or bool(
        {"log", "dex"} & {source.units.get(mass, "")[:3]}
    )
    angles = {role: name for role, name in roles.items() if role in ANGLES}
    factors = units.angle_factors(angles, source.units, options.angle_unit)
    factors |= {role: _factor(role, source, roles, options) for role in roles if role not in angles}
    for role, factor in factors.items():
        if factor != 1 and role not in ("redshift", "cz", "redshift_error"):
            log.info("Converting %s to dmcl's units: multiplying by %.6g.", shown(roles[role]), factor)
    kept = list(dict.fromkeys(find_column(source, name, "--keep") for name in options.kept))
    truths = {role: find_column(source, name, role) for role, name in options.halo_truths.items()}
    copies = {kept_key(number): name for number, name in enumerate(kept)} | truths
    converter = Converter(roles, labels, factors, options.box, log_mass, copies)
    if converter.sky and options.box is not None:
        raise DmclError(f"{source.name} has sky coordinates, which have no periodic box. Leave out --box.")
    if not converter.sky and (options.footprint is not None or options.angle_unit):
        raise DmclError(
            f"{source.name} is a box, and --footprint and --angle-unit are for the sky. Leave them out."
        )
    chosen = {role: shown(name) for role, name in (roles | labels | truths).items()}
    log.info("Columns: %s", ", ".join(f"{role}={name}" for role, name in chosen.items()))

    files = [_file_identity(path) for path in find_files(catalogue)] if is_path(catalogue) else None
    kept_units = {shown(name): source.units.get(name, "") for name in kept}
    angle_unit = options.angle_unit or next(
        (units.angle_unit_of(n, source.units) for n in angles.values()), None
    )
    footprint = None if options.footprint is None else read_footprint(options.footprint, options.angle_unit)
    if footprint and footprint.footprint.is_graded and "completeness" in roles:
        log.info("The column %s overrides the footprint's completeness.", chosen["completeness"])
    provenance = Provenance(
        source.name,
        chosen,
        factors,
        options.box,
        table,
        files,
        kept_units or None,
        angle_unit,
        footprint.as_data() if footprint else None,
    )
    return Catalogue(source, converter, options.truth if truth is None else None, provenance, footprint)


def _file_identity(path: Path) -> dict[str, str | int]:
    """Size, times and a digest of up to 64 MiB, spread over the file."""
    status, digest, sample = path.stat(), 0, 1 << 20
    with path.open("rb") as file:
        for offset in range(0, status.st_size, max(sample, status.st_size // 64)):
            file.seek(offset)
            digest = crc32c(file.read(sample), digest)
    times = {"modified_ns": status.st_mtime_ns, "changed_ns": status.st_ctime_ns}
    return {"name": path.name, "bytes": status.st_size, **times, "crc32c": f"{digest:08x}"}


def _factor(role: str, source: Source, roles: dict[str, str], options: ReadOptions) -> float:
    name, unit = shown(roles[role]), source.units.get(roles[role], "").strip()
    if role in AXES:
        in_name = next(
            (u for u in ("kpc/h", "Mpc/h", "kpc", "Mpc") if plain(name).endswith(plain(u))), "Mpc/h"
        )
        stated = options.length_unit or unit or in_name
        factor = units.length_factor(name, stated, options.little_h)
        if (
            options.little_h is not None
            and factor == units.length_factor(name, stated, 1.0)
            and options.little_h != 1
        ):
            raise DmclError(
                f"Positions are taken to be in {stated}, so --little-h has no effect. "
                "Give --length-unit Mpc or kpc."
            )
    elif role in ("redshift", "cz", "redshift_error"):
        speed = units.speed_factor(unit)
        is_speed = role == "cz" or (
            role == "redshift_error"
            and (
                "cz" in plain(name)
                or ("cz" in roles and "z" not in plain(name) and "redshift" not in plain(name))
            )
        )
        if role == "redshift" and unit and speed is None and "pc" in unit.lower():
            raise DmclError(
                f"The column {name!r} is in {unit}, so it is no redshift. "
                "Name one with --column redshift=NAME."
            )
        return (speed or 1.0) / SPEED_OF_LIGHT if speed or is_speed else 1.0
    else:
        factor = units.mass_scale(unit) if role == "stellar_mass" else 1.0
    return factor


def read_labels(source: Source, **columns: str) -> Table:
    """Whole columns of labels, by the purposes that name them."""
    reader = Converter({}, {purpose: find_column(source, name, purpose) for purpose, name in columns.items()})
    batches = [reader.empty(), *(batch for part in source.parts for batch in reader.read(part.resolved()))]
    whole = {purpose: not any(batch.forms[purpose] for batch in batches) for purpose in columns}
    return {
        p: np.concatenate([final_labels(batch.labels[p], whole[p]) for batch in batches]) for p in columns
    }
