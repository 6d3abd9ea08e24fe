"""How a user says that a catalogue is to be read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from dmcl.catalogue.roles import ROLES
from dmcl.core.checks import check_field, checked_box
from dmcl.core.tables import Box
from dmcl.errors import DmclError


@dataclass(frozen=True)
class ReadOptions:
    """How to read a catalogue. `find_groups` documents each."""

    box: Box | None = None  # "open" becomes 0, which overrides a header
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
    box_redshift: float | None = None
    where: str | None = None
    redshift_where: str | None = None
    join: object = ()
    pdfs: object = None

    def __post_init__(self) -> None:
        if self.box is not None:
            object.__setattr__(self, "box", checked_box(self.box))
        if self.little_h is not None:
            check_field(self, "little_h", up_to=2)
        if self.box_redshift is not None:
            check_field(self, "box_redshift", up_to=ROLES["redshift"].valid.high, inclusive=True)
        if not (isinstance(self.where, str | None) and isinstance(self.redshift_where, str | None)):
            raise DmclError("where and redshift_where are conditions in text. Give one such as 'ZWARN == 0'.")

    @property
    def kept(self) -> list[str]:
        return [str(name) for name in ([self.keep] if isinstance(self.keep, str | int) else self.keep or ())]

    @property
    def joined(self) -> list[object]:
        return (
            list(self.join) if isinstance(self.join, list | tuple) else [self.join] * (self.join is not None)
        )

    @property
    def halo_truths(self) -> dict[str, str]:
        named = {"true_mass": self.true_mass, "true_central": self.true_central}
        if not all(isinstance(name, str | int | None) for name in named.values()):
            raise DmclError("true_mass and true_central are columns of the catalogue. Give their names.")
        return {role: str(name) for role, name in named.items() if name is not None}

    @property
    def field(self) -> str | None:
        return None if self.field_label is None else str(self.field_label)
