"""Fluxes: telling them from magnitudes, and their unit. They become apparent magnitudes as they are read."""

import re

import numpy as np

from dmcl.catalogue import names, units
from dmcl.catalogue.columns import Search
from dmcl.core.tables import Array
from dmcl.cosmology.distances import HUBBLE_DISTANCE
from dmcl.formats.column import Column
from dmcl.kernels.elementary import log10

NANOMAGGY = 22.5  # its AB magnitude, by definition, as are these
_JANSKY = 8.9
_ZERO_POINTS = {
    r"n(ano)?(mgy|magg(y|ies))": NANOMAGGY,
    r"mgy|magg(y|ies)": 0.0,
    r"j(y|ansky)": _JANSKY,
    r"m(illi)?j(y|ansky)": 16.4,
    r"(u|mu|\u00b5|\u03bc|micro)j(y|ansky)": 23.9,
    r"n(ano)?j(y|ansky)": 31.4,
}
_BY_NAME = {
    r"flux([griz]|w[1-4])|(petro|c?model|psf)flux([ugriz]|[0-4])": "nanomaggies",  # Legacy Surveys, SDSS
    r"[ugrizy](free)?(cmodel|psf|kron|sersic|gaap\w*|ap\d+)(flux)+": "nanojansky",  # Rubin, HSC
    r"flux(detectiontotal|.*(templfit|sersic))": "microjansky",  # Euclid
    r"flux([ugrizyjhk]|w[12])[tl]": "jansky",  # GAMA
}
_LUMINOSITIES = (-25.0, -10.0)  # chosen: any survey's typical absolute magnitude lies between these
_FAINTEST = 29.0  # no survey's median magnitude is fainter. Chosen
_ENOUGH_TO_JUDGE = 30  # distinct values
_SPREAD, _LOPSIDED = 2.5, 1.5  # chosen: the deciles of a Euclidean count of fluxes give 4.3 and 5.9


def _zero_point(unit: str) -> float | None:
    scale, rest = units.split_scale(unit)
    text = re.sub(r"[\s_-]", "", rest.lower())
    found = (point for pattern, point in _ZERO_POINTS.items() if re.fullmatch(pattern, text))
    return next((point - 2.5 * float(np.log10(scale)) for point in found), None)


def looks_like_flux(values: Array) -> bool:
    """Magnitudes span less than a factor of two or so, and trail off towards small numbers."""
    values = np.unique(values[(values > 0) & np.isfinite(values)])
    values = values[
        (values < 90) | (values > 100)
    ]  # 99 marks a missing magnitude, perhaps less its extinction
    if len(values) < _ENOUGH_TO_JUDGE:
        return False
    low, middle, high = np.quantile(values, [0.1, 0.5, 0.9])
    return bool(high > _SPREAD * low and high - middle > _LOPSIDED * (middle - low))


def is_flux(search: Search, name: Column) -> bool:
    """Of a column that was named or taken as a magnitude."""
    unit, plain = search.source.units.get(name, ""), names.plain(name)
    is_named_so = "flux" in plain and "mag" not in plain + unit.lower()
    return _zero_point(unit) is not None or is_named_so or looks_like_flux(search.peek.numbers(name))


def has_flux_unit(search: Search, name: Column) -> bool:
    return _zero_point(search.source.units.get(name, "")) is not None


def flux_factor(search: Search, name: Column, redshift: float) -> float:
    """To nanomaggies. `redshift` is the catalogue's typical one."""
    unit = search.source.units.get(name, "").strip()
    if (point := _zero_point(unit)) is None:
        typical = -2.5 * float(np.log10(search.peek.median(name, above=0)))
        said = f"is in {unit!r}, which dmcl does not know" if unit else "states no unit"
        usual = _usual_unit(name, typical, redshift)
        if usual and not unit:
            point = _zero_point(usual) or 0.0
            search.note(
                "flux", f"{name} {said}. It is taken in {usual}, as surveys give a column of that name."
            )
        else:  # any zero point will do that makes valid magnitudes
            point, search.lacks_flux_unit = NANOMAGGY if NANOMAGGY + typical < _FAINTEST else _JANSKY, True
            remedy = "State one in the file, as in a column named 'flux [nJy]'"
            search.note("flux", f"{name} {said}, so it ranks the galaxies, but luminosity is NaN. {remedy}.")
    return float(10 ** (0.4 * (NANOMAGGY - point)))


def _usual_unit(name: Column, typical: float, redshift: float) -> str | None:
    """That of the survey which has this name, if it gives a `typical` magnitude a galaxy's luminosity."""
    plain = names.plain(names.bare(name))
    unit = next((unit for pattern, unit in _BY_NAME.items() if re.fullmatch(pattern, plain)), None)
    absolute = (
        (_zero_point(unit or "") or 0.0)
        + typical
        - 5 * np.log10(1e5 * HUBBLE_DISTANCE * redshift * (1 + redshift / 2))
    )
    return None if absolute < _LUMINOSITIES[0] or absolute > _LUMINOSITIES[1] else unit


def as_magnitudes(nanomaggies: Array) -> Array:
    """NaN for a flux of 0 or less."""
    is_real = (nanomaggies > 0) & np.isfinite(nanomaggies)
    return np.where(is_real, NANOMAGGY - 2.5 * log10(np.where(is_real, nanomaggies, 1.0)), np.nan)
