"""What a link model measures before it weighs any pair."""

from typing import NamedTuple

from dmcl.haloes.versions import constants_of
from dmcl.links.base import Linker, LinkModel
from dmcl.links.halo import HaloLinks
from dmcl.runtime.job import Job
from dmcl.sample.space import Space
from dmcl.stages.haloes import Haloes, infer_haloes
from dmcl.stages.margins import Known, Margins
from dmcl.stages.rounds import Rounds
from dmcl.store.store import Store


class Measured(NamedTuple):
    linker: Linker  # which holds what its rounds reduced
    known: Known
    margins: Margins | None  # the latest, if they still hold
    totals: list[object]  # of each round


def haloes_for(job: Job, store: Store, space: Space, model: LinkModel) -> Haloes | None:
    """The halo stage, if these links read it."""
    if not isinstance(model, HaloLinks):
        return None
    return infer_haloes(job, store, space, constants_of(model.halo_model))


def measure(job: Job, store: Store, space: Space, linker: Linker, haloes: Haloes | None) -> Measured:
    """Make the linker's rounds."""
    inherited = haloes.galaxies if haloes and linker.reads_haloes else None
    rounds, totals = Rounds(job, store, space.period, inherited), []
    with job.phase("measure"):
        for current in linker.rounds():
            totals.append(rounds.make(linker, current))
            current.reduce(totals[-1])
    return Measured(linker, rounds.known(linker), rounds.margins, totals)
