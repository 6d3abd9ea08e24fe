"""The units, cosmology and box that Gadget, Arepo, EAGLE's Subfind and SWIFT write in HDF5 files."""

import math

import h5py
import numpy as np

from dmcl.formats.readers.source import Simulation, Whole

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
_TOTALS = {
    "Subhalo": ("Nsubgroups_Total", "Nsubhalos_Total", "TotalNumberOfSubgroups", "Total_Number_of_subgroups"),
    "Group": ("Ngroups_Total",),
}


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


def _hubble_ratio(file: h5py.File) -> float:
    """Gadget-4's Hubble constant over the 100 km/s/Mpc that lengths with an h imply. It is usually 1."""
    hubble, length, speed = (
        _setting(file, key) for key in ("Hubble", "UnitLength_in_cm", "UnitVelocity_in_cm_per_s")
    )
    if not (hubble and length and hubble[0] > 0 and length[0] > 0):
        return 1.0
    ratio = hubble[0] * (speed[0] / 1e5 if speed else 1) / (length[0] / _PARSEC / 1e6) / 100
    return 1.0 if abs(ratio - 1) < 1e-3 else float(f"{ratio:.5g}")


def _gadget_unit(file: h5py.File, centimetres: float) -> str:
    """Of a length that is divided by HubbleParam."""
    if (ratio := _hubble_ratio(file)) != 1 and _setting(file, "HubbleParam") == [1]:
        return _length_unit(centimetres, per_h=False)
    return _length_unit(centimetres * ratio, per_h=True)


def unit_of(dataset: h5py.Dataset) -> str:
    """As it is stated, or for what may be a length, as the code's attributes imply."""
    unit = next((dataset.attrs[key] for key in dataset.attrs if key.lower() in ("unit", "units")), "")
    if unit is not None and str(unit):
        return unit.decode() if isinstance(unit, bytes) else str(unit)
    for keys in _CONVENTIONS:
        factor, h, a = (next(iter(_numbers(dataset, key)), None) for key in keys)
        if factor and h in (0, -1) and 1e-3 < factor / _PARSEC < 1e10:
            if a == 0 or any(_numbers(dataset, "Value stored as physical")):
                factor *= 1 + (_redshift(dataset.file) or 0)  # to comoving
            return _gadget_unit(dataset.file, factor) if h else _length_unit(factor, per_h=False)
    return ""


def _redshift(file: h5py.File) -> float | None:
    if redshift := _setting(file, "Redshift"):
        return redshift[0]
    scale = _setting(file, "Scale-factor", "ExpansionFactor")
    return 1 / scale[0] - 1 if scale and scale[0] > 0 else None


def read_whole(file: h5py.File, table: str) -> Whole | None:
    """What Subfind's header says of all its files together."""
    files = _setting(file, "NumFiles", "NumberOfFiles", "NumFilesPerSnapshot")
    if not files or table.strip("/") not in _TOTALS:
        return None
    rows = _setting(file, *_TOTALS[table.strip("/")])
    return Whole(int(files[0]), int(rows[0]) if rows else None)


def read_simulation(file: h5py.File) -> Simulation | None:
    box, h = _setting(file, "BoxSize"), _setting(file, "HubbleParam", "h")
    redshift, omega_m = _redshift(file), next(iter(_setting(file, "Omega0", "Omega_m", "OmegaMatter")), None)
    if len(box) not in (1, 3) or not all(0 < side < math.inf for side in box):
        return None if redshift is None and omega_m is None else Simulation([], "", None, redshift, omega_m)
    unit = ""
    if swift := _setting(file, "Unit length in cgs (U_L)"):
        unit = _length_unit(swift[0], per_h=False)
    elif gadget := _setting(file, "UnitLength_in_cm"):
        unit, h = _gadget_unit(file, gadget[0]), [each * _hubble_ratio(file) for each in h]
    elif _setting(file, "HubbleParam") and min(box) >= _SMALLEST_BOX_IN_KPC:
        unit = "kpc/h"  # Gadget's default, which older files leave unsaid
    return Simulation(box, unit, h[0] if h and 0 < h[0] <= 2 else None, redshift, omega_m)
