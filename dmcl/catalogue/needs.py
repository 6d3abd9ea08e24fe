"""Which of a catalogue's roles a run reads. How the catalogue is interpreted never depends on this."""

from collections.abc import Collection
from typing import NamedTuple

from dmcl.catalogue.columns import Search
from dmcl.catalogue.roles import BOX_BRIGHTNESS


class Needs(NamedTuple):
    """By default, every role."""

    in_a_box: Collection[str] = BOX_BRIGHTNESS  # on the sky, brightness also serves the groups' properties
    tentative: bool = True  # see `tentative_roles`

    def left_out(self, sky: bool, tentative: Collection[str]) -> set[str]:
        unused = set() if sky else set(BOX_BRIGHTNESS) - set(self.in_a_box)
        return unused if self.tentative else unused | set(tentative)


def tentative_roles(search: Search) -> list[str]:
    """Those filled by a looser name in a file whose coordinates have usual ones.

    Runs without masses leave them out: they would add columns to tables whose columns are promised to stay.
    """
    return [] if "position" in search.by_looser_name else sorted(search.by_looser_name)
