"""A mock made ready for many trials: its neighbours and densities are found once, and kept."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dmcl.core.tables import AXES, Array, Table, concatenate, length, pick, take
from dmcl.errors import DmclError, warn
from dmcl.haloes.common.model import HaloModel
from dmcl.kernels.contingency import encode, information_lost
from dmcl.kernels.markov import cluster_graph
from dmcl.kernels.neighbours import Pairs, find_pairs, padded_radius, select_pairs
from dmcl.kernels.routing import assign_tiles
from dmcl.kernels.tree import curve_order
from dmcl.links.base import Linker, LinkModel
from dmcl.links.halo import HaloLinks
from dmcl.runtime.execution import execute
from dmcl.runtime.job import Job
from dmcl.runtime.shuffle import Each, Task, TaskResult
from dmcl.sample.space import Space
from dmcl.scoring.contingency import read_truth
from dmcl.scoring.scores import Scores, score_labels, warn_of_field
from dmcl.stages.inputs import Input
from dmcl.stages.margins import Known
from dmcl.stages.measure import haloes_for, measure
from dmcl.stages.tiling import plan_tiles
from dmcl.store.chunked import ChunkedTable
from dmcl.store.store import Store

MAX_GALAXIES = 200_000  # over all mocks; a larger one is tuned on patches of it
REGIONS = 16

_MAX_PAIRS = 100_000_000
_COSTLY_PRODUCTS = 300  # per galaxy, in the first step of MCL


@dataclass
class Mock:
    space: Space
    haloes: HaloModel | None  # for halo links
    galaxies: Table  # in an order that depends only on their values
    carried: Table  # what the model's rounds left each galaxy
    totals: list[object]  # and what they reduced
    pairs: Pairs  # every pair that a trial can link
    halo: Array
    region: Array  # compact parts with equal numbers of galaxies

    def prepared(self, linker: Linker) -> Table:
        for current, totals in zip(linker.rounds(), self.totals, strict=False):
            current.reduce(totals)
        galaxies = self.galaxies | self.carried
        linker.prepare(galaxies)
        return galaxies

    def weigh(self, linker: Linker) -> Array:
        return linker.weigh(self.prepared(linker), self.pairs)

    def is_costly(self, weights: Array) -> bool:
        """Whether MCL would be slow on these links. Weighted ones are never taken to be."""
        if weights.dtype != bool or np.count_nonzero(weights) < len(self.halo):
            return False
        ends = select_pairs(*self.pairs, weights)[:2]
        degree = np.bincount(np.concatenate(ends), minlength=len(self.halo))
        return bool(np.mean(degree**2) > _COSTLY_PRODUCTS)

    def try_weights(self, weights: Array, inflation: float, unit_loops: bool) -> tuple[Scores, Array, int]:
        """The scores, each region's share of N times VI, and the number of links."""
        linked = weights if weights.dtype == bool else weights > 0
        first, second, _ = select_pairs(*self.pairs, linked)
        strengths = None if weights.dtype == bool else weights[linked]
        group = cluster_graph(len(self.halo), first, second, strengths, inflation, unit_loops)[0].astype(
            np.int64
        )
        lost = np.bincount(self.region, information_lost(group, self.halo), REGIONS)
        return score_labels(group, self.halo), lost, len(first)


def prepare_mock(
    source: Input, model: LinkModel, widest: Callable[[Space, HaloModel | None, Table], Linker], most: int
) -> Mock:
    """`widest` makes the linker whose links include every trial's. Its table is some of the galaxies."""

    def work(job: Job, store: Store) -> Mock:
        space, warnings = source.load(job, store, has_masses=isinstance(model, HaloLinks))
        warn(*warnings)
        tiles, rows = store.tables["tiles"], store.tables["rows"]
        if "truth" not in rows.dtypes:
            raise DmclError("Tuning needs true haloes. Name their column with --truth.")
        if (total := store.record.stats.galaxies) < 2:
            raise DmclError(f"The mock has {total} galaxies. Tuning needs many more.")
        haloes = haloes_for(job, store, space, model)
        halo_model = haloes.model if haloes else None
        linker = widest(space, halo_model, tiles.read(int(tiles.counts.argmax())))
        measured = measure(job, store, space, linker, haloes)
        with job.phase("measure"):
            chosen = _choose_patches(tiles.counts, most)
            galaxies = concatenate(
                list(job.map(_patch, list(chosen), measured.known, Each(chosen)).results.values())
            )
            if length(galaxies) < total:
                logging.getLogger("dmcl").info(
                    "Tuning on patches with %d of the %d galaxies.", length(galaxies), total
                )
            galaxies = take(galaxies, np.argsort(galaxies["row"]))
            wanted = np.split(galaxies["row"], np.searchsorted(galaxies["row"], rows.starts[1:-1]))
            truth = job.map(_truth, len(wanted), rows, Each(wanted), source.options.reading.field).joined(
                "truth"
            )
        warn_of_field(truth, score_labels(truth, truth))
        return _assemble(
            space,
            halo_model,
            linker,
            galaxies | {"truth": encode(truth)[0]},
            list(tiles.dtypes),
            measured.totals,
        )

    return execute(work, source.origin, source.options.resources)[0]


def _choose_patches(counts: Array, most: int) -> dict[int, int]:
    """How many galaxies to take from each of a few tiles, spread over the mock. Each piece is compact."""
    if counts.sum() <= most:
        return dict(enumerate(counts.tolist()))
    filled = np.flatnonzero(counts)
    number = min(len(filled), max(4, int(most / counts[filled].mean())))
    return {
        int(tile): min(int(counts[tile]), most // number)
        for tile in filled[np.arange(number) * len(filled) // number]
    }


def _patch(task: Task, known: Known, size: int) -> Table:
    galaxies = known.tiles.read(task.index) | known.read_left()
    return take(galaxies, np.arange(size))


def _truth(task: Task, rows: ChunkedTable, wanted: Array, field_label: str | None) -> TaskResult:
    return {"truth": read_truth(rows, task.index, field_label)[0][wanted - task.index * rows.capacity]}


def _assemble(
    space: Space,
    haloes: HaloModel | None,
    linker: Linker,
    galaxies: Table,
    stored: list[str],
    totals: list[object],
) -> Mock:
    keys = [galaxies[name] for name in stored if name != "row"]
    galaxies = take(galaxies, np.lexsort(keys))
    galaxies = take(galaxies, curve_order(*(galaxies[axis] for axis in AXES)))
    plan = plan_tiles(galaxies, REGIONS)
    region = assign_tiles(*(galaxies[axis] for axis in AXES), plan["axis"], plan["cut"], plan["tile"])
    none = Pairs(np.empty(0, np.uint32), np.empty(0, np.uint32), np.empty(0))
    halo = galaxies.pop("truth")
    carried = {name: column for name, column in galaxies.items() if name not in stored}
    mock = Mock(space, haloes, pick(galaxies, stored), carried, totals, none, halo, region)

    prepared = mock.prepared(linker) | {"rank": np.arange(len(halo))}
    prepared["search_radius"] = padded_radius(prepared["search_radius"], space.period)
    batches, count = [none], 0
    for pairs in find_pairs(prepared, len(halo), space.period):
        batches.append(Pairs(*select_pairs(*pairs, linker.could_link(prepared, pairs))))
        if (count := count + len(batches[-1].first)) > _MAX_PAIRS:
            raise DmclError(
                f"The mock has over {_MAX_PAIRS:,} pairs within reach, too many to tune on. Check its units."
            )
    mock.pairs = Pairs(*map(np.concatenate, zip(*batches, strict=True)))
    return mock
