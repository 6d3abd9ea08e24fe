"""A run, from a catalogue to a result."""

import contextvars
import logging
from collections.abc import Callable
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass, replace

from dmcl.catalogue.needs import Needs
from dmcl.catalogue.roles import BRIGHTNESS
from dmcl.catalogue.sanity import gap_warnings
from dmcl.core.checks import checked_inflation
from dmcl.core.tables import EXCLUDED
from dmcl.cosmology.snapshot import Snapshot
from dmcl.errors import DmclError, is_quiet, warn
from dmcl.formats.writers.tables import Location
from dmcl.groups.columns import CENTRED, When, stored_dtypes
from dmcl.haloes.common.observables import FEWEST_GALAXIES, brightness_role
from dmcl.haloes.constants import Constants
from dmcl.haloes.versions import NetworkWeights, constants_of, shipped_weights
from dmcl.links.advice import (
    HALO_LINKS_NOTE,
    causes_of_wrong_masses,
    density_warnings,
    outcome_warnings,
    redshift_warnings,
    weight_warnings,
)
from dmcl.links.base import LinkModel
from dmcl.links.halo import HALO, HaloLinks, reads_distributions
from dmcl.links.registry import KINDS, ModelChoice, bind, describe_model, model_label, scout
from dmcl.pipeline.exports import Exports
from dmcl.pipeline.result import Result
from dmcl.runtime.execution import execute
from dmcl.runtime.job import Job
from dmcl.runtime.options import Options
from dmcl.runtime.progress import Forecast, track
from dmcl.runtime.resources import Resources
from dmcl.runtime.workers import Workers, start_workers
from dmcl.sample.redshifts import PDF_COLUMNS
from dmcl.sample.space import Space
from dmcl.scoring.contingency import score_store
from dmcl.scoring.haloes import score_haloes
from dmcl.stages.candidates import send_shares, write_candidates
from dmcl.stages.cluster import cluster
from dmcl.stages.gather import gather_groups
from dmcl.stages.groups import GroupInputs, measure_in_tiles, write_groups
from dmcl.stages.inputs import Input, needs_of, open_input
from dmcl.stages.linking import link
from dmcl.stages.masses import estimate_masses
from dmcl.stages.measure import infer_haloes, measure
from dmcl.stages.members import write_members
from dmcl.stages.missed import missed_warnings
from dmcl.stages.positions import send_positions
from dmcl.stages.precision import precision_warnings
from dmcl.stages.strength import measure_strength
from dmcl.store.pending_exports import PENDING_EXPORTS
from dmcl.store.record import Outcome, Parameters, Run
from dmcl.store.store import Store

log = logging.getLogger("dmcl")

# Measured on the deep survey, and on the box mock with the paper's links.
_WITH_HALOES = {
    "ingest": (0.07, 6),
    "haloes": (0.74, 21),
    "link": (0.84, 1),
    "masses": (0.95, 2),
    "groups": (1, 2),
}
_WITHOUT = {
    "ingest": (0.19, 4),
    "measure": (0.44, 4),
    "link": (0.59, 1),
    "cluster": (0.76, 2),
    "groups": (1, 2),
}


@dataclass(frozen=True)
class Plan:
    """What a run will do, settled and checked before any work."""

    source: Input
    model: LinkModel
    inflation: float
    halo_weights: NetworkWeights | None  # the halo model's, if the links or the masses need it
    halo_constants: Constants | None  # likewise
    snapshot: Snapshot | None  # of a box with masses
    lists_positions: bool = False  # in the members table
    lists_candidates: bool = False

    @property
    def memory_factor(self) -> int:
        return (HALO if self.halo_weights else KINDS[self.model.name]).memory_factor

    @property
    def parameters(self) -> Parameters:
        options = self.source.options
        return Parameters(
            describe_model(self.model),
            self.inflation,
            options.selection,
            options.reading.field,
            None if isinstance(self.model, HaloLinks) else self.halo_weights,
            self.snapshot,
            self.halo_constants.as_data() if self.halo_constants else None,
        )


def plan_run(
    catalogue: object,
    choice: ModelChoice,
    inflation: float | None,
    options: Options,
    masses: bool = False,
    halo_version: int | None = None,
) -> Plan:
    inflation = None if inflation is None else checked_inflation(inflation)
    source = open_input(catalogue, options, needs_of(choice, masses))
    stats, selection = source.first_look(), options.selection
    if halo_version is not None and choice.kind is HALO:
        choice = replace(choice, parameters={**choice.parameters, "version": halo_version})
    model = choice.model_for(stats.sky, stats.columns)
    weights = _halo_weights(model, masses, halo_version)
    snapshot = source.snapshot() if weights and not stats.sky else None
    constants = constants_of(weights) if weights else None
    plan = Plan(source, model, inflation or KINDS[model.name].inflation, weights, constants, snapshot)
    space = selection.space(stats)
    scout(model, space)  # so that what a model lacks is reported before any work
    if weights:
        _note_ranking(space)
    elif options.reading.halo_truths:
        raise DmclError(
            "True masses and centrals score those that dmcl finds. Give --links halo or --masses."
        )
    if space.present(*PDF_COLUMNS) and not reads_distributions(model):
        log.info(
            "These links use only the mean and the spread of each PDF. The newest halo links use it all."
        )
    if snapshot:
        log.info(
            "Masses are for z = %g and Omega_m = %g. --box-redshift and --omega-m change those.", *snapshot
        )
    if stats.sky:
        area = selection.area or stats.area
        over = f"{area:g} square degrees" if area else "the positions' own area"
        origin = f"is estimated over {over}" if selection.number_density is None else "is given"
        log.info("Sky: flat LCDM with Omega_m = %g; n(z) %s.", selection.omega_m, origin)
    if choice.kind is None and stats.galaxies >= FEWEST_GALAXIES and source.has_brightness():
        log.info(HALO_LINKS_NOTE)
    return plan


def _halo_weights(model: LinkModel, masses: bool, version: int | None) -> NetworkWeights | None:
    if isinstance(model, HaloLinks):
        return model.halo_model
    if version is not None and not masses:
        raise DmclError("--halo-version is for halo links and masses. Give --links halo or --masses.")
    return shipped_weights(version) if masses else None


def _note_ranking(space: Space) -> None:
    role = brightness_role(space)
    if others := [other for other in space.present(*BRIGHTNESS) if other != role]:
        passed = " or ".join(others)
        log.info("Galaxies are ranked by %s, not %s. To change that, give --column %s=.", role, passed, role)


def _unused_roles(space: Space, plan: Plan) -> tuple[str, ...]:
    """A stellar mass serves only where there is no magnitude, or in links that were fitted to it."""
    is_fitted = not isinstance(plan.model, HaloLinks) and "stellar_mass" in KINDS[plan.model.name].roles
    return ("stellar_mass",) if space.present("abs_mag", "apparent_mag") and not is_fitted else ()


def _features(store: Store, space: Space, plan: Plan, is_weighted: bool) -> When:
    """What decides the run's columns."""
    has = {
        When.SKY if space.sky else When.BOX: True,
        When.MASSES: plan.halo_weights,
        When.WEIGHTS: is_weighted,
        When.POSITIONS: plan.lists_positions,
        When.BRIGHTNESS: space.present(*BRIGHTNESS),
        When.MAGNITUDES: space.present("abs_mag", "apparent_mag"),
        When.STELLAR_MASSES: space.present("stellar_mass"),
        When.EXCLUSIONS: EXCLUDED in store.tables["rows"].dtypes and (plan.halo_weights or not space.sky),
    }
    return When(sum(feature.value for feature, is_so in has.items() if is_so))


def _stages(job: Job, store: Store, plan: Plan) -> None:
    options, parameters, weights = plan.source.options, plan.parameters, plan.halo_weights
    job.forecast = Forecast(_WITH_HALOES if weights else _WITHOUT)
    space, warnings = plan.source.load(job, store, plan.model, plan.memory_factor, has_masses=bool(weights))
    warnings += density_warnings(plan.model, store.record.stats)
    if constants := plan.halo_constants:
        may_infer = isinstance(plan.model, HaloLinks) and not space.infers_redshifts
        warnings += redshift_warnings(store.record.stats, constants, may_infer) + precision_warnings(store)
        warnings += weight_warnings(store.record.stats, store.record.provenance.columns.get("weight"))
    warn(*warnings)  # at once, in case the rest takes long or fails
    tiles, chunk_rows = store.tables["tiles"], store.tables["rows"].capacity
    space = replace(space, lists_hosts=plan.lists_candidates)
    haloes = infer_haloes(job, store, space, constants) if constants else None
    carried = haloes.galaxies if haloes else None
    shares = send_shares(job, tiles, carried, chunk_rows) if carried and plan.lists_candidates else None
    linker = bind(plan.model, space, haloes.model if haloes else None)
    measured = measure(job, store, space, linker, haloes)
    links = link(job, measured, keep_links=plan.inflation > 1 or not linker.binary)
    clusters = cluster(job, links.graph, plan.inflation, options.resources.tile_size)
    strength = measure_strength(job, links, clusters.labels, chunk_rows)
    with job.phase("members"):
        gathered = gather_groups(job, tiles, clusters.labels, carried)
    masses = None
    if haloes and weights:
        made, selection = store.record.provenance, options.selection
        has_given_volume = bool(selection.area or selection.number_density or made.has_given_footprint)
        causes = causes_of_wrong_masses(space.sky, bool(made.joined or made.pdfs), has_given_volume)
        masses = estimate_masses(
            job,
            gathered,
            haloes.model,
            weights,
            plan.snapshot,
            chunk_rows,
            causes,
            store.record.stats.histogram,
        )
    columns = strength + ([masses.members] if masses else [])
    has = _features(store, space, plan, links.is_weighted)
    dtypes = stored_dtypes("groups", has, store.tables["rows"].dtypes.get("id"))
    groups = GroupInputs(gathered, masses.groups if masses else None, space, dtypes)
    centred = measure_in_tiles(job, groups, chunk_rows) if CENTRED in has else None
    columns += [centred.far_shuffle("members")] if centred else []
    with job.phase("members"):
        columns += [send_positions(job, tiles, chunk_rows)] if plan.lists_positions else []
        members = write_members(job, store, gathered, columns, has)
    write_groups(job, store, groups, centred, members, options.resources)
    if shares:
        write_candidates(job, store, shares)
    scored = score_store(job, store, parameters.field_label)
    halo_tallies = score_haloes(job, store)

    gaps = gap_warnings(store.record.stats.counts, space.infers_redshifts, _unused_roles(space, plan))
    odd = outcome_warnings(
        store.record.stats, links.total, max(members.multiplicities["multiplicity"], default=0)
    )
    later = [
        *links.warnings,
        *scored.warnings,
        *gaps,
        *(haloes.model.warnings() if haloes else ()),
        *(missed_warnings(store) if haloes and haloes.model.non_spectroscopic_share else ()),
        *clusters.warnings,
        *odd,
        *(masses.warnings if masses else ()),
    ]
    warn(*later)
    costs = dict(job.seconds), dict(job.tasks), dict(job.bytes_sent)
    outcome = Outcome(links.total, members.multiplicities, clusters.convergence, warnings + later, *costs)
    audit = masses.audit if masses else None
    store.record = replace(store.record, run=Run(parameters, outcome, scored.tallies, halo_tallies, audit))


def run_plan(
    plan: Plan, output: Location | None = None, overwrite: bool = False, exports: Exports | None = None
) -> Result:
    log.info("Model: %s, inflation=%g", model_label(plan.model), plan.inflation)

    origin, resources = plan.source.origin, plan.source.options.resources
    if exports:
        exports.check_suits(plan.source.first_look().sky, origin.rows)
    # Single files are written before the store is committed, so that a failure spares an earlier result.
    # A folder in a bucket cannot wait unseen, so it must come after.
    is_late = bool(exports and exports.folders)

    def export(store: Store, workers: Workers) -> Store:
        if exports:
            with nullcontext() if is_late else track("export", 1):
                exports.write(store, workers)
        return store

    def work(job: Job, store: Store) -> Store:
        _stages(job, store, plan)
        return store if is_late else export(store, job.workers)

    settings = plan.parameters.as_data(), plan.lists_positions, plan.lists_candidates
    files = exports.files if exports and output is not None else []
    ending = {"if_done": export} | ({"then": export} if is_late else {})
    with exports or ExitStack():
        store, scratch = execute(
            work, origin, resources, settings, output, overwrite, plan.memory_factor, exports=files, **ending
        )
    if files and store.storage:
        store.storage.remove(PENDING_EXPORTS)
    return Result(store, plan.source, scratch)


def run_inside_task(plan: Callable[[], Plan]) -> Result:
    """In memory, on one thread, and without a word or a progress bar."""

    def run() -> Result:
        is_quiet.set(True)
        with start_workers(Resources(workers=1), local=True) as workers:
            _stages(Job((store := Store()).workspace(), workers), store, plan())
        return Result(store)

    return contextvars.Context().run(run)


def run_ingest(catalogue: object, output: Location, options: Options, overwrite: bool) -> Store:
    source = open_input(catalogue, options, Needs())

    def work(job: Job, store: Store) -> Store:
        warnings = source.ingest(job, store)
        warn(*warnings, *gap_warnings(store.record.stats.counts))
        return store

    return execute(
        work, source.origin, options.resources, None, output, overwrite, if_done=lambda store, _: store
    )[0]
