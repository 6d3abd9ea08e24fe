"""Measuring and linking: the passes of a link model over every tile's pairs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dmcl.errors import DmclError
from dmcl.kernels.components import unite_all
from dmcl.kernels.neighbours import Pairs, find_pairs, select_pairs
from dmcl.runtime.job import Job
from dmcl.runtime.mail import Mail, PerTask, Task
from dmcl.stages.estimate import LIKELY_CAUSE
from dmcl.stages.graph import Graph, publish_block
from dmcl.stages.margins import Margins
from dmcl.tables import Array, Table, concatenate, length

_MAX_LINKS_PER_TILE = 200_000_000


@dataclass
class Measured(PerTask):
    """Tiles with their margins and, if the model has them, complete per-galaxy sums."""

    margins: Margins
    own_sums: Mail | None = None
    margin_sums: Mail | None = None
    totals: Array | None = None

    def load(self, task: Task) -> tuple[Table, int]:
        galaxies, owned, order = self.margins.load(task)
        if self.own_sums and self.margin_sums:
            sums = np.concatenate([self.own_sums.read()["value"], self.margin_sums.read()["value"][order]])
            self.margins.linker.use_local(galaxies, sums)
        return galaxies, owned


def measure(job: Job, margins: Margins) -> Measured:
    """Make the model's per-galaxy sums, then its catalogue-wide ones, which go into `margins.linker`."""
    linker, tiles, measured = margins.linker, len(margins.tiles.counts), Measured(margins)
    if linker.local_sums:
        partial = job.map(_local_sums, tiles, margins)
        settled = job.map(_settle_sums, tiles, margins, partial.mail("sums"), partial.mail("returns"))
        partial.discard("sums", "returns")
        measured = Measured(margins, settled.mail("own"), settled.mail("margin"))
    if linker.global_sums:
        measured.totals = totals = job.map(_global_sums, tiles, measured).total("totals")
        linker.use_global(totals)
    return measured


def _local_sums(task: Task, margins: Margins) -> None:
    galaxies, owned, _ = margins.load(task)
    sums = np.zeros((length(galaxies), margins.linker.local_sums), np.int64)
    for pairs in find_pairs(galaxies, owned, margins.period):
        margins.linker.add_local(galaxies, pairs, sums)
    margins.return_sums(task, sums, galaxies["rank"][owned:])


def _settle_sums(task: Task, margins: Margins, kept: Mail, returned: Mail) -> None:
    sums = margins.complete_sums(task, kept, returned)
    task.keep("own", {"value": sums})
    margins.share(task, "margin", sums)


def _global_sums(task: Task, measured: Measured) -> dict[str, Any]:
    galaxies, owned = measured.load(task)
    linker = measured.margins.linker
    totals = np.zeros(linker.global_sums, np.int64)
    for pairs in find_pairs(galaxies, owned, measured.margins.period):
        linker.add_global(galaxies, pairs, totals)
    return {"totals": totals}


def link(job: Job, measured: Measured, keep_links: bool) -> tuple[Graph, int, list[str]]:
    """The block-sparse linking matrix, its number of links, and the model's warnings.

    Friends-of-friends needs only each tile's components, so it need not `keep_links`.
    """
    tiles, linker = measured.margins.tiles, measured.margins.linker
    stage = job.map(_link, len(tiles.counts), measured, keep_links)
    warnings = linker.warnings(stage.total("tally"), int(tiles.counts.sum()))
    return Graph(tiles.starts, stage, linker.unit_loops), int(stage.total("links")), warnings


def _link(task: Task, measured: Measured, keep_links: bool) -> dict[str, Any]:
    galaxies, owned = measured.load(task)
    linker = measured.margins.linker
    parent = np.arange(length(galaxies), dtype=np.uint32)
    none = Pairs(np.empty(0, np.uint32), np.empty(0, np.uint32), np.empty(0))
    batches = [
        {"first": none.first, "second": none.second} | ({} if linker.binary else {"weight": np.empty(0)})
    ]
    count, tally = 0, linker.tally_galaxies(galaxies, owned)
    for pairs in find_pairs(galaxies, owned, measured.margins.period):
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
    publish_block(
        task, measured.margins.tiles.starts, galaxies["rank"][owned:].copy(), parent, concatenate(batches)
    )
    return {"links": count, "tally": tally}
