"""Which of a catalogue's roles a run reads. How the catalogue is interpreted never depends on this."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from dmcl.catalogue.columns import Search
from dmcl.catalogue.roles import BOX_BRIGHTNESS, BRIGHTNESS_OR_FLUX, UNCERTAINTIES

WITH_MASSES, WITHOUT_MASSES = "with_masses", "without_masses"

SetAside = Mapping[str, list[str]]  # for each of those two kinds of run, the roles that it leaves out


class Needs(NamedTuple):
    """By default, every role."""

    in_a_box: Collection[str] = BOX_BRIGHTNESS  # on the sky, brightness also serves the groups' properties
    run: str = ""  # its kind
    errors: bool = False  # it cannot do without those of the redshifts

    def unused(self, sky: bool) -> set[str]:
        return set() if sky else set(BOX_BRIGHTNESS) - set(self.in_a_box)

    def set_aside(self, roles: SetAside | None) -> list[str]:
        needed = UNCERTAINTIES["redshift"] if self.errors else ()
        return [role for role in (roles or {}).get(self.run, []) if role not in needed]


def roles_to_set_aside(search: Search) -> SetAside:
    """Of those that only a looser name filled, or a rule that is for masses.

    A run with masses leaves out such a brightness if the user named another, which it might outrank, and
    one that is too empty. A run without leaves them all out, unless the coordinates have looser names too:
    its groups and its columns are promised to stay as they were in earlier releases.
    """
    guessed = search.by_looser_name
    is_named = bool(search.named.keys() & BRIGHTNESS_OR_FLUX)
    outranking = guessed & BRIGHTNESS_OR_FLUX - search.named.keys() if is_named else set()
    return {
        WITH_MASSES: sorted(outranking | search.too_empty),
        WITHOUT_MASSES: sorted(search.for_masses | (set() if search.has_looser_coordinates else guessed)),
    }
