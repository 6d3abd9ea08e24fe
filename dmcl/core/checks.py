"""Checks of the numbers that users give."""

import math
import numbers
from collections.abc import Iterable

from dmcl.core.tables import Box
from dmcl.errors import DmclError


def checked_count(name: str, value: object, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise DmclError(f"{name} is {value!r}. Give a whole number of at least {least}.")
    return int(value)


def checked_number(
    name: str, value: object, above: float = 0, up_to: float = math.inf, inclusive: bool = False
) -> float:
    """`value` as a float, if it is a finite number in range. `inclusive` admits the lower end."""
    number = float(value) if isinstance(value, numbers.Real) and not isinstance(value, bool) else math.nan
    is_number = math.isfinite(number)
    if is_number and (above < number <= up_to or (inclusive and number == above)):
        return number
    limit = f"{'of at least' if inclusive else 'above'} {above:g}"
    limit += f" and at most {up_to:g}" if up_to < math.inf else ""
    raise DmclError(f"{name} is {value if is_number else repr(value)}. Give a finite number {limit}.")


def checked_inflation(value: object) -> float:
    try:
        return checked_number("inflation", value, 1, inclusive=True)
    except DmclError as error:
        raise DmclError(f"{error} 1 is friends-of-friends; higher values split groups more.") from None


def check_field(
    owner: object, name: str, above: float = 0, up_to: float = math.inf, inclusive: bool = False
) -> None:
    """`checked_number` for a field of a frozen dataclass, which is left as a float."""
    object.__setattr__(owner, name, checked_number(name, getattr(owner, name), above, up_to, inclusive))


def checked_box(value: object) -> Box:
    """One side or three, which as text have commas between. Three equal sides are one, and "open" is 0."""
    if isinstance(value, str) and value == "open":
        return 0.0
    sides = value.split(",") if isinstance(value, str) else value if isinstance(value, Iterable) else [value]
    try:
        found = [checked_number("box", float(side) if isinstance(side, str) else side) for side in sides]
    except DmclError:
        raise
    except ValueError:
        found = []
    if len(found) not in (1, 3):
        raise DmclError(f"box is {value!r}. Give one side in Mpc/h, or three, such as 100,100,50.")
    return found[0] if len(set(found)) == 1 else found
