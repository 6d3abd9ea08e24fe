"""A run, from a catalogue to a result."""

import logging
from contextlib import ExitStack
from dataclasses import dataclass, replace

from dmcl.catalogue.needs import Needs
from dmcl.catalogue.sanity import remark_on_gaps
from dmcl.checks import checked_inflation
from dmcl.cosmos.space import Space
from dmcl.errors import DmclError, warn
from dmcl.formats.writers import Location
from dmcl.groups.masses import Scales
from dmcl.links.advice import HALO_LINKS_NOTE, remark_on_density, remark_on_errors, remark_on_outcome
from dmcl.links.base import Linker, LinkModel
from dmcl.links.halo.links import HaloLinks
from dmcl.links.halo.model import FEWEST_GALAXIES
from dmcl.links.registry import KINDS, ModelChoice, bind, describe_model, model_label
from dmcl.options import Options
from dmcl.result import Result
from dmcl.runtime.execution import execute
from dmcl.runtime.job import Job
from dmcl.runtime.mail import discard
from dmcl.runtime.progress import track
from dmcl.scoring.contingency import score_store
from dmcl.scoring.haloes import score_haloes
from dmcl.stages.cluster import cluster
from dmcl.stages.gather import gather_groups
from dmcl.stages.groups import write_groups
from dmcl.stages.inputs import Input, needs_of, open_input
from dmcl.stages.linking import link
from dmcl.stages.masses import weigh_groups
from dmcl.stages.members import write_members
from dmcl.stages.positions import send_positions
from dmcl.stages.rounds import measure
from dmcl.stages.strength import measure_strength
from dmcl.store.exports import Exports
from dmcl.store.record import Outcome, Parameters, Run
from dmcl.store.store import Store

log = logging.getLogger("dmcl")


@dataclass(frozen=True)
class Plan:
    """What a run will do, settled and checked before any work."""

    source: Input
    model: LinkModel
    inflation: float
    weighing: HaloLinks | None  # whose numbers give the masses, if there are to be any
    lists_positions: bool = False  # in the members table

    @property
    def heft(self) -> int:
        return KINDS[(self.weighing or self.model).name].heft

    def bind(self, space: Space) -> tuple[Linker, Scales | None]:
        """With halo links, one set of rounds serves the links and the masses."""
        scales = Scales(self.weighing, space, self.model is self.weighing) if self.weighing else None
        return scales.linker if scales and self.model is self.weighing else bind(self.model, space), scales

    @property
    def parameters(self) -> Parameters:
        options = self.source.options
        return Parameters(
            describe_model(self.model),
            self.inflation,
            options.selection,
            options.reading.field,
            self.weighing.halo_model if self.weighing and self.weighing is not self.model else None,
        )


def plan_run(
    catalogue: object, choice: ModelChoice, inflation: float | None, options: Options, masses: bool = False
) -> Plan:
    inflation = None if inflation is None else checked_inflation(inflation)
    source = open_input(catalogue, options, needs_of(choice, masses))
    census, selection = source.first_look(), options.selection
    model = choice.model_for(census.sky, census.columns)
    weighing = model if isinstance(model, HaloLinks) else HaloLinks() if masses else None
    plan = Plan(source, model, inflation or KINDS[model.name].inflation, weighing)
    plan.bind(selection.space(census))  # so that what a model lacks is reported before any work
    if weighing is None and options.reading.halo_truths:
        raise DmclError(
            "True masses and centrals score those that dmcl finds. Give --links halo or --masses."
        )
    if census.sky:
        area = selection.area or census.area
        over = f"{area:g} square degrees" if area else "the positions' own area"
        origin = f"is estimated over {over}" if selection.number_density is None else "is given"
        log.info("Sky: flat LCDM with Omega_m = %g; n(z) %s.", selection.omega_m, origin)
    if choice.kind is None and census.galaxies >= FEWEST_GALAXIES and source.has_brightness():
        log.info(HALO_LINKS_NOTE)
    return plan


def _stages(job: Job, store: Store, plan: Plan) -> None:
    options, parameters = plan.source.options, plan.parameters
    space, remarks = plan.source.load(
        job, store, plan.model, plan.heft, needs_edges=plan.weighing is not None
    )
    remarks += remark_on_density(plan.model, store.record.census)
    remarks += remark_on_errors(store.record.census) if plan.weighing else []
    warn(*remarks)  # at once, in case the rest takes long or fails
    tiles, chunk_rows = store.tables["tiles"], store.tables["rows"].capacity
    linker, scales = plan.bind(space)
    haloes = measured = measure(job, store, linker, space.period)
    if scales and scales.linker is not linker:
        haloes = measure(job, store, scales.linker, space.period)
    links = link(job, measured, keep_links=plan.inflation > 1 or not linker.binary)
    clusters = cluster(job, links.graph, plan.inflation, options.resources.tile_size)
    strength = measure_strength(job, links, clusters.labels, chunk_rows)
    carried = haloes.known.carried if scales else None
    discard(None if measured.known.carried is carried else measured.known.carried)
    gathered = gather_groups(job, tiles, clusters.labels, carried)
    masses = weigh_groups(job, gathered, scales, chunk_rows) if scales else None
    columns = strength + ([masses.members] if masses else [])
    columns += [send_positions(job, tiles, chunk_rows)] if plan.lists_positions else []
    members = write_members(job, store, gathered, columns)
    write_groups(
        job, store, gathered, masses.groups if masses else None, space, members.per_chunk, options.resources
    )
    scored = score_store(job, store, parameters.field_label)
    halo_tallies = score_haloes(job, store)

    gaps = remark_on_gaps(store.record.census.tally)
    odd = remark_on_outcome(
        store.record.census, links.total, max(members.multiplicities["multiplicity"], default=0)
    )
    later = [*links.remarks, *scored.remarks, *gaps, *clusters.remarks, *odd]
    warn(*later)
    costs = dict(job.seconds), dict(job.tasks), dict(job.bytes_sent)
    outcome = Outcome(links.total, members.multiplicities, clusters.convergence, remarks + later, *costs)
    store.record = replace(store.record, run=Run(parameters, outcome, scored.tallies, halo_tallies))


def run(
    plan: Plan, output: Location | None = None, overwrite: bool = False, exports: Exports | None = None
) -> Result:
    log.info("Model: %s, inflation=%g", model_label(plan.model), plan.inflation)

    def export(store: Store) -> Store:
        if exports:
            with track("export", 1):
                exports.write(store)
        return store

    def work(job: Job, store: Store) -> Store:
        _stages(job, store, plan)
        return export(store)

    origin, resources = plan.source.origin, plan.source.options.resources
    settings = plan.parameters.as_data(), plan.lists_positions
    with exports or ExitStack():
        store, scratch = execute(work, origin, resources, settings, output, overwrite, plan.heft, export)
    return Result(store, plan.source, scratch)


def ingest(catalogue: object, output: Location, options: Options, overwrite: bool) -> Store:
    source = open_input(catalogue, options, Needs())

    def work(job: Job, store: Store) -> Store:
        remarks = source.ingest(job, store)
        warn(*remarks, *remark_on_gaps(store.record.census.tally))
        return store

    return execute(
        work, source.origin, options.resources, None, output, overwrite, if_done=lambda store: store
    )[0]
