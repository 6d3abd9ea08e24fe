"""A run, from a catalogue to a result."""

import logging
import warnings
from contextlib import ExitStack
from typing import Any

from dmcl.catalogue.catalogue import Catalogue
from dmcl.catalogue.columns import BOX_EXTRAS
from dmcl.catalogue.sanity import remark_on_gaps
from dmcl.catalogue.writers import Location
from dmcl.cosmos.space import Space
from dmcl.errors import warn
from dmcl.kernels.properties import LARGEST_MEASURED_GROUP
from dmcl.links import ModelChoice
from dmcl.links.base import LinkModel, checked_inflation
from dmcl.parameters import describe_model
from dmcl.result import Exports, Result
from dmcl.runtime.execution import execute
from dmcl.runtime.job import Job
from dmcl.scoring.contingency import score_chunks
from dmcl.setting import Setting
from dmcl.stages.cluster import cluster, warn_of
from dmcl.stages.estimate import links_per_galaxy
from dmcl.stages.groups import write_groups
from dmcl.stages.ingest import Census, copy_catalogue, read_catalogue, write_tiles
from dmcl.stages.linking import link, measure
from dmcl.stages.margins import exchange_margins
from dmcl.stages.members import gather_groups, write_members
from dmcl.stages.strength import measure_strength
from dmcl.stages.tiling import choose_tile_size
from dmcl.store.store import Store
from dmcl.tables import length

_PARTS_WORTH_A_PROBE = 16

log = logging.getLogger("dmcl")


def run(
    catalogue: Any,
    choice: ModelChoice,
    inflation: float | None,
    setting: Setting,
    output: Location | None = None,
    overwrite: bool = False,
    exports: Exports | None = None,
) -> Result:
    inflation = None if inflation is None else checked_inflation(inflation)
    source, model = prepare(catalogue, choice, setting)
    inflation = inflation or model._inflation
    parameters = {"links": describe_model(model), "inflation": inflation, **setting.physics()}
    log.info("Model: %s, inflation=%g", model._label(), inflation)

    def work(job: Job, store: Store) -> Result:
        store.record["parameters"] = parameters
        result = _find_groups(job, store, source, model, inflation, setting)
        if exports:
            exports.write(result)
        return result

    with exports or ExitStack():
        result, scratch = execute(work, source, setting, parameters, output, overwrite)
    result._scratch, result._source = scratch, source
    return result


def prepare(catalogue: Any, choice: ModelChoice, setting: Setting) -> tuple[Catalogue | Store, LinkModel]:
    source = setting.open(catalogue, choice.kind._roles if choice.kind else ())
    census = first_look(source)
    model = choice.model_for(census.sky, census.columns)
    model._bind(setting.space(census))  # so that what the model lacks is reported before any work
    if census.sky:
        origin = "is given" if setting.area is None else f"is estimated over {setting.area:g} square degrees"
        log.info("Sky: flat LCDM with Omega_m = %g; n(z) %s.", setting.omega_m, origin)
    return source, model


def _find_groups(
    job: Job, store: Store, source: Catalogue | Store, model: LinkModel, inflation: float, setting: Setting
) -> Result:
    space = load_tiles(job, store, source, setting, model)
    tiles, rows, linker = store.tables["tiles"], store.tables["rows"], model._bind(space)
    with job.phase("measure"):
        measured = measure(job, exchange_margins(job, store, linker, space.period))
    with job.phase("link"):
        graph, links, remarks = link(job, measured, keep_links=inflation > 1 or not linker.binary)
    labels, convergence = cluster(job, graph, inflation, setting.tile_size)
    with job.phase("members"):
        strength = (
            None if linker.binary else measure_strength(job, measured.margins, graph, labels, rows.capacity)
        )
        gathered = gather_groups(job, tiles, labels)
        graph.stage.discard("edges")
        multiplicities, per_chunk = write_members(job, store, gathered, strength)

    def tabulate(job: Job) -> None:
        with job.phase("groups"):
            write_groups(job, store, gathered, space, per_chunk)

    if store.storage is not None:  # in memory it waits until it is asked for
        tabulate(job)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if "truth" in rows.dtypes:
            with job.phase("score"):
                store.record["scores"] = score_chunks(
                    job, store.tables["members"], rows, setting.field
                )._tallies()
        remark_on_gaps(store.record["catalogue"]["counts"])
        warn_of(convergence)
        _warn_of_percolation(int(multiplicities["multiplicity"].max(initial=0)), int(tiles.counts.sum()))
    remarks += [str(warning.message) for warning in caught]
    for remark in remarks:
        warn(remark)
    store.record["result"] = {
        "links": links,
        "multiplicities": {name: column.tolist() for name, column in multiplicities.items()},
        "mcl": convergence._asdict(),
        "warnings": remarks,
        "seconds": job.seconds,
        "tasks": job.tasks,
        "bytes_exchanged": job.bytes_sent,
    }
    return Result(store, tabulate)


def _warn_of_percolation(largest: int, galaxies: int) -> None:
    if largest > LARGEST_MEASURED_GROUP or (galaxies >= 1000 and 2 * largest > galaxies):
        unmeasured = f" Groups of over {LARGEST_MEASURED_GROUP:,} get NaN properties." * (
            largest > LARGEST_MEASURED_GROUP
        )
        warn(
            f"The largest group holds {largest:,} of {galaxies:,} galaxies: the links percolate. "
            f"Check the linking length and its unit.{unmeasured}"
        )


def ingest(catalogue: Any, output: Location, setting: Setting, overwrite: bool) -> Store:
    source = setting.open(catalogue, BOX_EXTRAS)

    def work(job: Job, store: Store) -> Store:
        load_tiles(job, store, source, setting, None)
        remark_on_gaps(store.record["catalogue"]["counts"])
        return store

    return execute(work, source, setting, {}, output, overwrite)[0]


def first_look(source: Catalogue | Store) -> Census:
    """The geometry and columns, without reading any rows."""
    if isinstance(source, Store):
        return Census.load(source)
    return Census.of_batch(source.converter.empty(), source.converter, source.source.rows)


def load_tiles(
    job: Job, store: Store, source: Catalogue | Store, setting: Setting, model: LinkModel | None
) -> Space:
    """Fill the store with the catalogue's tiles, unless the model would give absurdly many links."""

    def estimate(census: Census, galaxies: Any, population: int) -> float:
        space = setting.space(census)
        return links_per_galaxy(model._bind(space), space.period, galaxies, population) if model else 2.0

    with job.phase("ingest"):
        if isinstance(source, Store):
            census, tiles = Census.load(source), source.tables["tiles"]
            fullest = tiles.read(int(tiles.counts.argmax()))
            estimate(census, fullest, length(fullest))
            copy_catalogue(job, source, store)
            return setting.space(census)
        parts = source.source.parts
        if model and len(parts) > _PARTS_WORTH_A_PROBE and parts[0].dependency is None:
            # The links within one batch are a lower bound that needs no pass over a large catalogue.
            for batch in source.converter.read(parts[0]):
                estimate(
                    Census.of_batch(batch, source.converter, source.source.rows),
                    batch.galaxies,
                    length(batch.galaxies),
                )
                break
        reading = read_catalogue(job, source, setting.tile_size)
        census = reading.census
        density = estimate(census, reading.sample, census.galaxies)
        write_tiles(
            job,
            store,
            source,
            reading,
            setting.tile_size or choose_tile_size(census.galaxies, job.workers, density),
        )
        return setting.space(census)
