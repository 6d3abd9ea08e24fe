"""The halo stage: inferring the halo model from the tiles."""

from typing import NamedTuple

from dmcl.haloes.common.model import HaloModel
from dmcl.haloes.constants import Constants
from dmcl.haloes.versions import infer_model
from dmcl.runtime.job import Job
from dmcl.sample.space import Space
from dmcl.stages.margins import Carried
from dmcl.stages.rounds import Rounds
from dmcl.store.store import Store


class Haloes(NamedTuple):
    model: HaloModel
    galaxies: Carried | None  # the variables that it left each tile's


def infer_haloes(job: Job, store: Store, space: Space, constants: Constants) -> Haloes:
    rounds = Rounds(job, store, space.period)
    with job.phase("haloes"):
        model = infer_model(space, constants, rounds.make)
    return Haloes(model, rounds.carried)
