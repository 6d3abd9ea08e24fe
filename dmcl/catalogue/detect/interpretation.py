"""How a source is to be read: each role's column, its unit, and the box."""

import functools
import logging
from dataclasses import replace

import numpy as np

from dmcl.catalogue import units
from dmcl.catalogue.columns import Search, listed
from dmcl.catalogue.converter import Converter
from dmcl.catalogue.detect.brightness import ask_for_brightness, choose_brightness, is_log_mass
from dmcl.catalogue.detect.depths import choose_depth, doubt_distance, may_have_depth, note_other_depths
from dmcl.catalogue.detect.extras import choose_id, choose_property, judge_weight
from dmcl.catalogue.detect.photometric import choose_photo_z, warn_if_taken_as_exact, with_errors
from dmcl.catalogue.detect.positions import choose_positions
from dmcl.catalogue.detect.redshift_errors import bounds_factor, choose_errors, error_is_speed, typical_error
from dmcl.catalogue.fluxes import flux_factor
from dmcl.catalogue.names import is_photometric, plain
from dmcl.catalogue.quality import Advice, advise, likely_flags
from dmcl.catalogue.read_options import ReadOptions
from dmcl.catalogue.roles import (
    ANGLES,
    BOX_BRIGHTNESS,
    BRIGHTNESS,
    DEPTHS,
    PHOTOMETRIC,
    PROPERTIES,
    ROLES,
    UNCERTAINTIES,
)
from dmcl.catalogue.sexagesimal import find_sexagesimal
from dmcl.core.tables import AXES, Box, describe_box, period_of
from dmcl.cosmology.distances import HUBBLE_DISTANCE, SPEED_OF_LIGHT
from dmcl.errors import DmclError
from dmcl.formats.column import Column
from dmcl.formats.pdfs.opening import SPREAD_OF_PDF
from dmcl.formats.readers.source import Source
from dmcl.sample.redshifts import LARGEST_SPECTROSCOPIC_ERROR

log = logging.getLogger("dmcl")


def interpret(search: Search, options: ReadOptions, expects_sky: bool | None) -> Converter:
    """The same for every command and model, but that a run with masses asks where others go on."""
    roles = choose_positions(search, expects_sky, options.angle_unit)
    is_sky = any(role in ANGLES for role in roles)
    if is_sky:
        roles |= choose_depth(search, functools.partial(with_errors, search))
    if not roles:
        search.finalize()
    search.taken |= set(roles.values())
    if is_sky and not search.is_asking:
        _add_errors_and_photo_z(search, roles, options)
    depths = [roles[role] for role in (*DEPTHS, "photo_z") if role in roles]
    brightness = choose_brightness(search, BRIGHTNESS if is_sky else BOX_BRIGHTNESS, depths)
    if search.ranks and not brightness:
        ask_for_brightness(search, BRIGHTNESS if is_sky else BOX_BRIGHTNESS, "redshift_error" in roles)
    roles |= brightness
    for role in PROPERTIES if is_sky else ():
        roles |= choose_property(search, role)
    if is_sky:
        judge_weight(search, roles.get("weight"))
    advice = Advice()
    if is_sky and options.where is None and options.redshift_where is None:
        advice = advise(search, "redshift" in roles and is_photometric(search.core(roles["redshift"])))
    search.finalize(lambda: likely_flags(search, advice))
    converter = _reader(search, roles, options)
    return replace(
        converter,
        advice=advice,
        box=options.box or None if is_sky else _box(search, options, roles["x"], converter.factors["x"]),
        log_mass="stellar_mass" in roles and is_log_mass(search, roles["stellar_mass"]),
    )


def interpret_places(search: Search, options: ReadOptions) -> Converter:
    """Of a table of anything on the sky, which needs no brightness, and may have no redshifts."""
    roles = choose_positions(search, True, options.angle_unit)
    if "x" in roles:
        raise DmclError(
            f"{search.source.name} has no sky positions. Name them with --column ra=NAME --column dec=NAME, "
            f"choosing from: {listed(search.source)}."
        )
    photometric = functools.partial(with_errors, search)
    if roles and may_have_depth(search, photometric):
        roles |= choose_depth(search, photometric)
        search.taken |= set(roles.values())
        if not search.is_asking:
            _add_errors_and_photo_z(search, roles, options)
    search.finalize()
    return _reader(search, roles, options)


def _add_errors_and_photo_z(search: Search, roles: dict[str, Column], options: ReadOptions) -> None:
    depth = next(role for role in DEPTHS if role in roles)
    if depth == "distance" and not _stated_length_unit(search.source, roles[depth], options):
        doubt_distance(search, roles[depth])
    roles |= choose_errors(search, depth, roles[depth])
    search.taken |= set(roles.values())
    roles |= choose_photo_z(search, roles[depth])
    warn_if_taken_as_exact(search, roles)
    if depth != "distance" and "photo_z" not in roles:
        note_other_depths(search, depth, roles[depth])


def _reader(search: Search, roles: dict[str, Column], options: ReadOptions) -> Converter:
    converter = angle_reader(
        search, {role: roles[role] for role in ANGLES if role in roles}, options.angle_unit
    )
    factors = converter.factors | {r: _factor(search, r, roles, options) for r in roles if r not in ANGLES}
    return replace(
        converter,
        numbers=roles,
        labels=choose_id(search),
        factors=factors,
        wide=_with_wide_errors(search, roles, factors),
        forgiven=tuple(role for role in roles if role not in (*AXES, *ANGLES, *DEPTHS, *search.named)),
    )


def _with_wide_errors(search: Search, roles: dict[str, Column], factors: dict[str, float]) -> tuple[str, ...]:
    """Of redshift and photo_z, those whose typical error is photometric."""
    own = {
        estimate: {role: roles[role] for role in errors if roles.get(role, SPREAD_OF_PDF) != SPREAD_OF_PDF}
        for estimate, errors in UNCERTAINTIES.items()
    }
    useless = ROLES["redshift_error"].placeholders[0]
    return tuple(
        e for e in own if LARGEST_SPECTROSCOPIC_ERROR < typical_error(search, own[e], factors) < useless
    )


def _typical_redshift(search: Search, roles: dict[str, Column]) -> float:
    role = next(role for role in DEPTHS if role in roles)
    typical = search.peek.median(roles[role], above=0)
    return typical / {"cz": SPEED_OF_LIGHT, "distance": HUBBLE_DISTANCE}.get(role, 1.0)


def angle_reader(search: Search, roles: dict[str, Column], unit: str | None) -> Converter:
    written = {
        role: form for role, name in roles.items() if (form := find_sexagesimal(search.peek, role, name))
    }
    stated = search.source.units | {
        roles[role]: "hour" if form.in_hours else "deg" for role, form in written.items()
    }
    factors = units.angle_factors(roles, stated, unit)
    written = {role: replace(form, in_hours=factors[role] == 15) for role, form in written.items()}
    return Converter(roles, {}, factors, sexagesimal=written)


def _length_unit(source: Source, name: Column, options: ReadOptions) -> str:
    return _stated_length_unit(source, name, options) or "Mpc/h"


def _stated_length_unit(source: Source, name: Column, options: ReadOptions) -> str:
    in_name = next((u for u in ("kpc/h", "Mpc/h", "kpc", "Mpc") if plain(name).endswith(plain(u))), "")
    in_header = source.simulation.length_unit if source.simulation else ""
    return options.length_unit or source.units.get(name, "").strip() or in_name or in_header


def _little_h(source: Source, options: ReadOptions) -> float | None:
    return options.little_h or (source.simulation.little_h if source.simulation else None)


def _factor(search: Search, role: str, roles: dict[str, Column], options: ReadOptions) -> float:
    source, column = search.source, roles[role]
    name, unit = str(column), source.units.get(column, "").strip()
    if role in (*AXES, "distance"):
        stated = _length_unit(source, column, options)
        factor = units.length_factor(name, stated, _little_h(source, options))
        if options.little_h not in (None, 1) and factor == units.length_factor(name, stated, 1.0):
            is_confirmed = source.simulation and np.isclose(options.little_h, source.simulation.little_h or 0)
            if not is_confirmed:
                raise DmclError(
                    f"Positions are taken to be in {stated}, so --little-h has no effect. Give --length-unit "
                    "Mpc or kpc."
                )
        return factor
    if role == "redshift" and "pc" in unit.lower():
        raise DmclError(
            f"The column {name!r} is in {unit}, so it is no redshift. Name one with --column redshift=NAME, "
            f"or give --column distance={name} if it is a comoving distance."
        )
    if role == "redshift_error":
        return units.redshift_factor(
            unit,
            units.split_scale(unit)[0] == 1
            and error_is_speed(search, column, "cz" if "cz" in roles else "redshift"),
        )
    if role == "flux":
        return flux_factor(search, column, _typical_redshift(search, roles))
    for estimate, (_, low, high) in UNCERTAINTIES.items():
        if role in (low, high):
            in_redshift = units.redshift_factor(unit, estimate == "redshift" and "cz" in roles)
            depth = roles.get(estimate) or next(roles[each] for each in DEPTHS if each in roles)
            return in_redshift * bounds_factor(search, role, roles[low], roles[high], depth)
    if role in (*DEPTHS, *PHOTOMETRIC):
        return units.redshift_factor(unit, role == "cz")
    return units.split_scale(unit)[0] if role == "stellar_mass" else 1.0


def _box(search: Search, options: ReadOptions, column: Column, factor: float) -> Box | None:
    """The one given, or else the header's. `factor` converts the positions."""
    source, header, given = search.source, search.source.simulation, options.box
    if header is None or not header.box or given == 0:
        return given or None
    unit, h = header.length_unit or _length_unit(source, column, options), _little_h(source, options)
    if header.length_unit and source.units.get(column, unit) != unit:
        factor = units.length_factor("BoxSize", unit, h)
    elif options.length_unit:
        unit = options.length_unit
    sides = [float(f"{side * factor:.8g}") for side in header.box]
    box = sides[0] if len(set(sides)) == 1 else sides
    said = f"The header gives a periodic box of {describe_box(box)} Mpc/h"
    if given is None:
        log.info(
            "%s, from %s %s%s. --box open overrides it.",
            said,
            describe_box(header.box[: np.size(box)]),
            unit,
            f" and h = {h:g}" if h else "",
        )
    elif np.allclose(period_of(given), period_of(box), rtol=1e-3):
        return given
    elif np.allclose(period_of(given), period_of(header.box), rtol=1e-3):
        search.warnings.append(
            f"{said}, which is used. --box is in Mpc/h, and {describe_box(given)} is the size in {unit}, the "
            "positions' unit (see --length-unit)."
        )
    else:
        search.warnings.append(f"{said}, but --box {describe_box(given)} is used.")
        return given
    return box
