"""A catalogue: a source, the roles of its columns, and the conversion of its values."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from crc32c import crc32c

from dmcl.catalogue import units
from dmcl.catalogue.columns import assign_roles, find_column, plain
from dmcl.catalogue.labels import final_labels, tidy_labels
from dmcl.catalogue.readers.formats import explained_read_errors, find_files, is_path, open_source
from dmcl.catalogue.readers.source import BadValueError, Part, Source, label_key, shown
from dmcl.cosmos.cosmology import SPEED_OF_LIGHT
from dmcl.errors import DmclError
from dmcl.tables import AXES, Array, Table, length

MAX_REDSHIFT = 20.0
_ANGLES = ("ra", "dec", "glon", "glat")


@dataclass(frozen=True)
class ReadOptions:
    box: float | None = None
    columns: Mapping[str, str | int | None] = field(default_factory=dict)
    truth: Any = None  # a column, or the labels themselves
    table: str | None = None
    length_unit: str | None = None
    little_h: float | None = None


@dataclass
class Batch:
    galaxies: Table
    labels: Table
    whole: dict[str, bool]  # whether each column of labels holds only whole numbers
    counts: dict[str, int]  # of the values that deserve a remark
    extent: Array  # the lowest and highest coordinates before wrapping


@dataclass(frozen=True)
class Converter:
    """Reads parts into the columns that the engine knows. Small enough to travel with every task."""

    numbers: dict[str, str]  # role -> column
    labels: dict[str, str]
    factors: dict[str, float] = field(default_factory=dict)
    box: float | None = None
    log_mass: bool = False

    @property
    def sky(self) -> bool:
        return any(role in self.numbers for role in _ANGLES)

    def read(self, part: Part) -> Iterator[Batch]:
        done = 0
        try:
            with explained_read_errors(part.origin):
                for raw in part.batches(list(self.numbers.values()), list(self.labels.values())):
                    yield self._convert(raw)
                    done += length(raw)
        except BadValueError as bad:
            raise DmclError(
                f"{part.locate(done + bad.row)}: column {shown(bad.column)!r} {bad.problem}."
            ) from None

    def empty(self) -> Batch:
        raw = {name: np.empty(0) for name in self.numbers.values()}
        return self._convert(raw | {label_key(name): np.empty(0, np.int64) for name in self.labels.values()})

    def _convert(self, raw: Table) -> Batch:
        values = {role: raw[name] for role, name in self.numbers.items()}
        for role, factor in self.factors.items():
            values[role] = values[role] * factor if factor != 1 else values[role]
        counts: dict[str, int] = {}
        extent = np.array([[np.inf] * 3, [-np.inf] * 3])
        if self.sky:
            self._place_on_sky(values, counts)
        for column, axis in enumerate(AXES):
            if axis in values and len(values[axis]):
                extent[:, column] = values[axis].min(), values[axis].max()
                if not self.sky:
                    values[axis] = self._place_in_box(axis, values[axis], *extent[:, column])
        self._clean_brightness(values, counts)
        tidied = {role: tidy_labels(name, raw[label_key(name)]) for role, name in self.labels.items()}
        labels, whole = ({role: pair[k] for role, pair in tidied.items()} for k in (0, 1))
        return Batch(values, labels, whole, counts, extent)  # type: ignore[arg-type]

    def _refuse(self, role: str, values: Array, bad: Array, remedy: str) -> None:
        if bad.any():
            row = int(np.argmax(bad))
            value = values[row] / self.factors.get(role, 1.0)
            problem = "is missing or NaN" if np.isnan(value) else f"holds {value:g}"
            raise BadValueError(self.numbers[role], row, f"{problem}{remedy}")

    def _require_finite(self, role: str, values: Array) -> None:
        self._refuse(
            role, values, ~(abs(values) < 1e100), ". Every galaxy needs a position: correct or remove the row"
        )

    def _place_in_box(self, axis: str, values: Array, low: float, high: float) -> Array:
        if not -1e100 < low <= high < 1e100:
            self._require_finite(axis, values)
        if self.box is None or 0 <= low <= high < self.box:
            return values
        remedy = (
            f", far outside the box of {self.box:g} Mpc/h. If positions are in kpc, give --length-unit kpc/h "
            "(or kpc with --little-h); otherwise check --box"
        )
        self._refuse(axis, values, (values < -self.box) | (values > 2 * self.box), remedy)
        wrapped = np.mod(values, self.box)
        wrapped[wrapped >= self.box] = 0.0  # a tiny negative number rounds up to the box size
        return wrapped

    def _place_on_sky(self, values: Table, counts: dict[str, int]) -> None:
        around, up = ("ra", "dec") if "ra" in values else ("glon", "glat")
        for role, limit in ((around, 720), (up, 90 + 1e-9)):
            self._require_finite(role, values[role])
            remedy = f", beyond {limit:.0f} degrees. Check its unit, and that the two angles are not swapped"
            self._refuse(role, values[role], abs(values[role]) > limit, remedy)
        longitude, latitude = np.radians(np.mod(values.pop(around), 360)), np.radians(values.pop(up))
        vectors = np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)
        if around == "glon":
            from astropy.coordinates import SkyCoord

            vectors = SkyCoord(l=longitude, b=latitude, unit="rad", frame="galactic").icrs.cartesian.xyz.value
        values.update(zip(AXES, map(np.ascontiguousarray, vectors), strict=True))

        redshift = values.pop("cz") if "cz" in values else values["redshift"]
        usable = (redshift > 0) & (redshift <= MAX_REDSHIFT)
        values["redshift"] = np.where(usable, redshift, np.nan)
        counts["unusable"] = int(np.count_nonzero(~usable))
        counts["too_far"] = int(np.count_nonzero(np.isfinite(redshift) & (redshift > MAX_REDSHIFT)))
        counts["too_near"] = int(np.count_nonzero(usable & (redshift < MAX_REDSHIFT / SPEED_OF_LIGHT)))
        if "redshift_error" in values:
            error = values["redshift_error"]
            known = (error >= 0) & np.isfinite(error)
            counts["bad_errors"] = int(np.count_nonzero(usable & ~known))
            counts["error_millionths"] = int(np.rint(np.minimum(error[usable & known], 0.1) * 1e6).sum())
            counts["huge_errors"] = int(np.count_nonzero(usable & known & (error > 2)))
            values["redshift_error"] = np.where(known, np.minimum(error, 1e6), np.nan)
        if "completeness" in values:
            share = values["completeness"]
            bad = usable & ~((share > 0) & (share <= 1))
            self._refuse("completeness", share, bad, ". Completeness is a fraction above 0 and at most 1")
            values["completeness"] = np.where(usable, share, 1.0)

    def _clean_brightness(self, values: Table, counts: dict[str, int]) -> None:
        for role in ("abs_mag", "apparent_mag", "stellar_mass"):
            if role not in values:
                continue
            column = values[role]
            if role == "stellar_mass" and self.log_mass:
                column = 10 ** np.where(abs(column) < 50, column, np.nan)
            known = (column > 0) & np.isfinite(column) if role == "stellar_mass" else abs(column) < 50
            values[role] = np.where(known, column, np.nan)
            counts[f"missing_{role}"] = int(np.count_nonzero(~known))
            if role != "stellar_mass":
                counts[f"suspect_{role}"] = int(
                    np.count_nonzero(known & ((column > 0) == (role == "abs_mag")))
                )


@dataclass
class Catalogue:
    source: Source
    converter: Converter
    truth: Any  # labels given beside the catalogue
    identity: dict[str, Any]  # what was read, and how


def open_catalogue(catalogue: Any, options: ReadOptions, box_extras: Sequence[str] = ()) -> Catalogue:
    source = open_source(catalogue, options.table)
    by_name = isinstance(options.truth, str | int)
    truth = find_column(source, options.truth, "the truth") if by_name else None
    roles = assign_roles(source, options.columns, truth, box_extras)
    labels = {
        role: name for role, name in (("id", roles.pop("id", None)), ("truth", truth)) if name is not None
    }
    mass = roles.get("stellar_mass", "")
    log_mass = plain(mass).startswith(("log", "lg")) or bool(
        {"log", "dex"} & {source.units.get(mass, "")[:3]}
    )
    factors = {role: _factor(role, source, roles, options) for role in roles}
    converter = Converter(roles, labels, factors, options.box, log_mass)
    if converter.sky and options.box is not None:
        raise DmclError(f"{source.name} has sky coordinates, which have no periodic box. Leave out --box.")
    chosen = {role: shown(name) for role, name in (roles | labels).items()}
    logging.getLogger("dmcl").info(
        "Columns: %s", ", ".join(f"{role}={name}" for role, name in chosen.items())
    )

    identity: dict[str, Any] = {
        "columns": chosen,
        "factors": factors,
        "box": options.box,
        "table": options.table,
    }
    if is_path(catalogue):
        identity["files"] = [_file_identity(path) for path in find_files(catalogue)]
    given_truth = None if by_name or options.truth is None else options.truth
    return Catalogue(source, converter, given_truth, {"name": source.name, **identity})


def _file_identity(path: Any) -> dict[str, Any]:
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
    elif role in _ANGLES:
        factor = units.angle_factor(name, unit or ("rad" if plain(name).endswith("rad") else "deg"))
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
    if factor != 1:
        logging.getLogger("dmcl").info("Converting %s to dmcl's units: multiplying by %.6g.", name, factor)
    return factor


def read_labels(source: Source, **columns: str) -> Table:
    """Whole columns of labels, by the purposes that name them."""
    reader = Converter({}, {purpose: find_column(source, name, purpose) for purpose, name in columns.items()})
    batches = [reader.empty(), *(batch for part in source.parts for batch in reader.read(part.resolved()))]
    whole = {purpose: all(batch.whole[purpose] for batch in batches) for purpose in columns}
    return {
        p: np.concatenate([final_labels(batch.labels[p], whole[p]) for batch in batches]) for p in columns
    }
