"""A link model of any number of rounds, with a reach that changes, against the same sums done densely."""

from typing import NamedTuple

import numpy as np
import pytest
from brute_force import separations, without_diagonal
from catalogues import clumpy_box

import dmcl
from dmcl.core.rounds import Contribution, Round
from dmcl.core.variables import Variable
from dmcl.kernels.neighbours import find_pairs
from dmcl.links.base import Kind, Linker
from dmcl.links.registry import KINDS

ROUNDS = 5
VALUE, LENGTH, SUM = Variable("value", np.int64), Variable("length"), Variable("sum", np.int64)


class Spreading(Linker):
    """Each round, a galaxy's value becomes a digest of its neighbours' and of the catalogue's total."""

    total = 0

    def rounds(self):
        return [Spread(self, moves_search=number % 2 == 0) for number in range(ROUNDS)]

    def prepare(self, galaxies):
        galaxies.setdefault("value", np.ones(len(galaxies["x"]), np.int64))
        galaxies["search_radius"] = galaxies.setdefault("length", np.ones(len(galaxies["x"])))

    def weigh(self, galaxies, pairs):
        return (galaxies["value"][pairs.first] + galaxies["value"][pairs.second] + self.total) % 3 == 0


class Totals(NamedTuple):
    value: int


class Spread(Round):
    reads = writes = (VALUE, LENGTH)
    sums, totals = (SUM,), Totals

    def __init__(self, linker, moves_search):
        self.linker, self.moves_search = linker, moves_search

    def accumulate(self, tile, prepared):
        sums = np.zeros(len(tile.galaxies["x"]), np.int64)
        for first, second, _ in find_pairs(*tile):
            np.add.at(sums, first, tile.galaxies["value"][second])
            np.add.at(sums, second, tile.galaxies["value"][first])
        return Contribution({SUM: sums})

    def finalize(self, galaxies):
        value = (SUM.of(galaxies) + self.linker.total) % 11
        length = 0.5 + value / 5 if self.moves_search else LENGTH.of(galaxies)
        return Contribution({VALUE: value, LENGTH: length}, Totals(value.sum()))

    def reduce(self, totals):
        self.linker.total = int(totals.value)


@pytest.mark.parametrize(
    ("declared", "error", "message"),
    [
        ({"reads": (VALUE,)}, KeyError, "length"),
        ({"writes": (VALUE,)}, TypeError, "gave length, which it does not declare"),
        ({"sums": ()}, TypeError, "gave sum, which it does not declare"),
        ({"finalize": lambda _, g: Contribution({VALUE: g["x"]})}, TypeError, "value is declared as int64"),
    ],
)
def test_a_round_is_held_to_what_it_declares(monkeypatch, declared, error, message):
    for name, value in declared.items():
        monkeypatch.setattr(Spread, name, value)
    monkeypatch.setitem(KINDS, "fixed", Kind(dmcl.FixedLinks, lambda *_: Spreading(), dict, False, 1))
    with pytest.raises(error, match=message):
        dmcl.link_matrix(clumpy_box(3)[0], dmcl.FixedLinks(), box=20)


@pytest.mark.parametrize("tile_size", [11, 90, None])
def test_rounds_match_dense_sums(monkeypatch, tile_size):
    positions = clumpy_box(3)[0]
    r, value, length, total = separations(positions, 20), np.ones(400), np.ones(400), 0
    for number in range(ROUNDS):
        value = (without_diagonal(r <= np.maximum.outer(length, length)) @ value + total) % 11
        length, total = (0.5 + value / 5 if number % 2 == 0 else length), value.sum()
    expected = (r <= np.maximum.outer(length, length)) & ((np.add.outer(value, value) + total) % 3 == 0)

    monkeypatch.setitem(KINDS, "fixed", Kind(dmcl.FixedLinks, lambda *_: Spreading(), dict, False, 1))
    found = dmcl.link_matrix(positions, dmcl.FixedLinks(), box=20, tile_size=tile_size).compute().todense()
    assert found.any()
    assert np.array_equal(found, without_diagonal(expected))
