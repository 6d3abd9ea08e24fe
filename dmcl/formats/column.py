"""What identifies a column of a table."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Column:
    """Its `str` is the name that users see."""

    name: str  # as the file has it
    repeat: int = 0  # how many earlier columns have that name
    element: int | None = None  # of a vector

    @classmethod
    def of(cls, key: object) -> "Column":
        return key if isinstance(key, Column) else cls(str(key))

    @property
    def whole(self) -> "Column":
        """The column as it is stored, with all its elements."""
        return replace(self, element=None)

    @property
    def spelling(self) -> str:
        """What users type, such as pos[0]. Repeats share it."""
        return self.name if self.element is None else f"{self.name}[{self.element}]"

    def __str__(self) -> str:
        return f"{self.spelling} ({self.repeat + 1})" if self.repeat else self.spelling


def columns_named(names: Iterable[str]) -> list[Column]:
    """A repeated name stays a column of its own, so that the user is asked which is meant."""
    columns, earlier = [], Counter[str]()
    for number, name in enumerate(names, 1):
        name = name or f"col{number}"
        columns.append(Column(name, earlier[name]))
        earlier[name] += 1
    return columns
