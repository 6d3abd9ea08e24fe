"""The rounds before any pair is weighed: those of the halo model, and those of the link model."""

from typing import NamedTuple

from dmcl.haloes.common.model import HaloModel
from dmcl.haloes.constants import Constants
from dmcl.haloes.versions import constants_of, infer_model
from dmcl.links.base import Linker, LinkModel
from dmcl.links.halo import HaloLinks
from dmcl.runtime.job import Job
from dmcl.sample.space import Space
from dmcl.stages.margins import Carried, Known, Margins
from dmcl.stages.rounds import Rounds
from dmcl.store.store import Store


class Haloes(NamedTuple):
    model: HaloModel
    galaxies: Carried | None  # the variables that it left each tile's


def infer_haloes(job: Job, store: Store, space: Space, constants: Constants) -> Haloes:
    rounds = Rounds(job, store, space.period)
    with job.phase("haloes"):
        model = infer_model(space.within_span(store.record.stats.histogram), constants, rounds.make)
    return Haloes(model, rounds.carried)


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
