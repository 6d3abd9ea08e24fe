"""The units, cosmology and box that Gadget, Arepo, EAGLE's Subfind and SWIFT write in HDF5 files."""

import math

import h5py
import numpy as np

from dmcl.formats.readers.source import Simulation

_PARSEC = 3.0856775814913673e18  # cm
_SMALLEST_BOX_IN_KPC = 10_000  # no box is this many Mpc/h
# A dataset's factor to CGS, and its powers of h and of the scale factor.
_CONVENTIONS = [
    (
        "Conversion factor to CGS (not including cosmological corrections)",
        "h-scale exponent",
        "a-scale exponent",
    ),
    ("to_cgs", "h_scaling", "a_scaling"),
    ("CGSConversionFactor", "h-scale-exponent", "aexp-scale-exponent"),
]


def _numbers(node: h5py.HLObject, key: str) -> list[float]:
    values = np.ravel(node.attrs.get(key, []))
    return values.astype(float).tolist() if values.dtype.kind in "iuf" else []


def _setting(file: h5py.File, *keys: str) -> list[float]:
    groups = [file[name] for name in ("Header", "Cosmology", "Units", "Parameters") if name in file]
    return next((found for key in keys for group in groups if (found := _numbers(group, key))), [])


def _length_unit(centimetres: float, per_h: bool) -> str:
    """Codes differ in the fourth digit of the parsec."""
    megaparsecs = centimetres / _PARSEC / 1e6
    power = round(math.log10(megaparsecs))
    is_round = abs(megaparsecs / 10**power - 1) < 1e-3
    name = {0: "Mpc", -3: "kpc"}.get(power, f"1e{power} Mpc") if is_round else f"{megaparsecs:.9g} Mpc"
    return f"{name}/h" if per_h else name


def unit_of(dataset: h5py.Dataset) -> str:
    """As it is stated, or for what may be a length, as the code's attributes imply."""
    unit = next((dataset.attrs[key] for key in dataset.attrs if key.lower() in ("unit", "units")), "")
    if unit is not None and str(unit):
        return unit.decode() if isinstance(unit, bytes) else str(unit)
    for keys in _CONVENTIONS:
        factor, h, a = (next(iter(_numbers(dataset, key)), None) for key in keys)
        if factor and h in (0, -1) and 1e-3 < factor / _PARSEC < 1e10:
            stretch = 1 + sum(_setting(dataset.file, "Redshift")[:1]) if a == 0 else 1  # to comoving
            return _length_unit(factor * stretch, h == -1)
    return ""


def _redshift(file: h5py.File) -> float | None:
    if redshift := _setting(file, "Redshift"):
        return redshift[0]
    scale = _setting(file, "Scale-factor", "ExpansionFactor")
    return 1 / scale[0] - 1 if scale and scale[0] > 0 else None


def read_simulation(file: h5py.File) -> Simulation | None:
    box, h = _setting(file, "BoxSize"), _setting(file, "HubbleParam", "h")
    redshift, omega_m = _redshift(file), next(iter(_setting(file, "Omega0", "Omega_m", "OmegaMatter")), None)
    if len(box) not in (1, 3) or not all(0 < side < math.inf for side in box):
        return None if redshift is None and omega_m is None else Simulation([], "", None, redshift, omega_m)
    unit = ""
    if swift := _setting(file, "Unit length in cgs (U_L)"):
        unit = _length_unit(swift[0], per_h=False)
    elif gadget := _setting(file, "UnitLength_in_cm"):
        unit = _length_unit(gadget[0], per_h=True)
    elif _setting(file, "HubbleParam") and min(box) >= _SMALLEST_BOX_IN_KPC:
        unit = "kpc/h"  # Gadget's default, which older files leave unsaid
    return Simulation(box, unit, h[0] if h and 0 < h[0] <= 2 else None, redshift, omega_m)
