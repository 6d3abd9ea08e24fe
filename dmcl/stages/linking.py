"""Linking: weighing every tile's pairs."""

from typing import NamedTuple

import numpy as np

from dmcl.core.tables import AXES, concatenate, length, pick, take
from dmcl.errors import DmclError
from dmcl.kernels.components import unite_all
from dmcl.kernels.friends import join_friends
from dmcl.kernels.neighbours import Pairs, find_pairs, select_pairs
from dmcl.links.base import Linker
from dmcl.runtime.job import Job
from dmcl.runtime.shuffle import Task, TaskResult
from dmcl.stages.estimate import LIKELY_CAUSE
from dmcl.stages.graph import Graph, publish_block
from dmcl.stages.margins import Margins, exchange_margins
from dmcl.stages.measure import Measured

_MAX_LINKS_PER_TILE = 200_000_000


class Links(NamedTuple):
    graph: Graph  # the block-sparse linking matrix
    margins: Margins
    is_weighted: bool
    total: int
    warnings: list[str]


def link(job: Job, measured: Measured, keep_links: bool) -> Links:
    """Friends-of-friends needs only each tile's components, so it need not `keep_links`."""
    tiles, linker = measured.known.tiles, measured.linker
    with job.phase("measure"):
        margins = measured.margins or exchange_margins(job, measured.known)
    with job.phase("link"):
        if keep_links or linker.sole_length is None:
            stage = job.map(_link, len(tiles.counts), margins, linker, keep_links)
        else:
            stage = job.map(_join, len(tiles.counts), margins, linker.sole_length)
    warnings = linker.warnings(stage.total("tally"), int(tiles.counts.sum()))
    graph = Graph(tiles.starts, stage, linker.unit_loops)
    return Links(graph, margins, not linker.binary, int(stage.total("links")), warnings)


def _join(task: Task, margins: Margins, sole_length: float) -> TaskResult:
    own, visitors = margins.known.read(task), margins.visitors()[0]
    # A pair across tiles belongs to the earlier one.
    visitors = take(visitors, visitors["rank"] >= margins.tiles.starts[task.index])
    galaxies = concatenate([pick(own, AXES), visitors])
    parent, count = join_friends(galaxies, length(own), sole_length, margins.known.period)
    none = dict.fromkeys(("first", "second"), np.empty(0, np.uint32))
    publish_block(task, margins.tiles.starts, visitors["rank"], parent, none)
    return {"links": count, "tally": 0}


def _link(task: Task, margins: Margins, linker: Linker, keep_links: bool) -> TaskResult:
    tile = margins.load(task)
    galaxies, owned = tile.galaxies, tile.owned
    parent = np.arange(length(galaxies), dtype=np.uint32)
    none = Pairs(np.empty(0, np.uint32), np.empty(0, np.uint32), np.empty(0))
    batches = [
        {"first": none.first, "second": none.second} | ({} if linker.binary else {"weight": np.empty(0)})
    ]
    count, tally = 0, linker.tally_galaxies(galaxies, owned)
    for pairs in find_pairs(*tile):
        weights = linker.weigh(galaxies, pairs)
        linked = weights if weights.dtype == bool else weights > 0
        links = Pairs(*select_pairs(*pairs, linked))
        unite_all(parent, links.first, links.second)
        count, tally = count + len(links.first), tally + linker.tally_links(links)
        if keep_links:
            batches.append(
                {"first": links.first, "second": links.second}
                | ({} if linker.binary else {"weight": weights[linked]})
            )
            if count > _MAX_LINKS_PER_TILE:
                raise DmclError(
                    f"One tile has over {_MAX_LINKS_PER_TILE:,} links, the limit. "
                    f"{LIKELY_CAUSE} Otherwise lower --tile-size."
                )
    publish_block(task, margins.tiles.starts, galaxies["rank"][owned:].copy(), parent, concatenate(batches))
    return {"links": count, "tally": tally}
