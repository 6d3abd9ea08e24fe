"""The survey that a twin copies: all of a result's galaxies, or those in a few patches of a large one."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from dmcl.catalogue.auxiliary.footprints import GivenFootprint
from dmcl.catalogue.roles import BRIGHTNESS
from dmcl.core.tables import AXES, Array, Table, distinct, has_position, pick, take
from dmcl.cosmology.distances import Cosmology
from dmcl.errors import DmclError
from dmcl.groups.properties import angles
from dmcl.haloes.common.observables import brightness_role
from dmcl.haloes.versions import version_of
from dmcl.kernels.healpix import FINEST, centres_of
from dmcl.links.registry import ModelChoice, kind_named
from dmcl.pipeline.result import Result
from dmcl.pipeline.run import plan_run, run_inside_task
from dmcl.pipeline.selection import require_footprint
from dmcl.runtime.job import Job
from dmcl.runtime.options import Options
from dmcl.runtime.shuffle import Task, TaskResult
from dmcl.sample.footprint import CELL_RADIUS, Footprint
from dmcl.sample.number_density import FULL_SKY
from dmcl.sample.outline import as_directions
from dmcl.sample.redshifts import usable_redshifts
from dmcl.stages.footprint import footprint_of
from dmcl.stages.nearby import tiles_near
from dmcl.store.chunked import ChunkedTable
from dmcl.store.record import Parameters
from dmcl.store.store import Store

MOST_GALAXIES = 100_000  # that are twinned whole. Chosen: more would not lessen the errors
FEWEST_GALAXIES = 1000  # with a redshift. Chosen: fewer have almost no groups of five to fit

_PATCHES = 4  # about
_ROLES = ("redshift", "redshift_error", *BRIGHTNESS, "completeness")


@dataclass(frozen=True)
class Survey:
    galaxies: Table  # x, y, z and the roles, in an order that follows from their values
    sky: GivenFootprint  # without grades, and with the area that n(z) takes
    patches: int  # 0 if it is whole
    role: str  # the brightness that ranks them
    parameters: Parameters  # of the run

    @property
    def cosmology(self) -> Cosmology:
        return Cosmology(self.parameters.selection.omega_m)

    def find_groups(self, galaxies: Table) -> Result:
        """Among the survey's galaxies or a twin's, as the user's run did."""
        given, selection, links = self.parameters, self.parameters.selection, dict(self.parameters.links)
        model = kind_named(str(links.pop("model"))).make(links)
        catalogue = as_catalogue(pick(galaxies, (*AXES, *_ROLES)))
        options = Options.of(
            columns={name: name for name in catalogue},
            angle_unit="deg",
            footprint=self.sky,
            number_density=selection.number_density,
            omega_m=selection.omega_m,
            missing_redshifts=selection.missing_redshifts,
        )
        version = version_of(given.halo_weights)
        return run_inside_task(
            lambda: plan_run(catalogue, ModelChoice.of(model), given.inflation, options, True, version)
        )


def as_catalogue(galaxies: Table) -> Table:
    ra, dec = angles(*(galaxies[axis] for axis in AXES))
    return {"ra": ra, "dec": dec} | {name: column for name, column in galaxies.items() if name not in AXES}


def read_survey(job: Job, store: Store) -> Survey:
    record, tiles = store.record, store.tables["tiles"]
    parameters, whole = record.finished_run().parameters, require_footprint(footprint_of(job, store))
    footprint, among, patches = whole.without_grades(), list(range(len(tiles.counts))), 0
    if record.stats.placed > MOST_GALAXIES:
        cells, order = _choose_patches(footprint, record.stats.placed)
        footprint, patches = footprint.within(cells, order), len(cells)
        centres = KDTree(footprint.from_frame(centres_of(cells, order)))
        among = tiles_near(store, centres, np.full(patches, CELL_RADIUS / 2**order))
    names = [name for name in (*AXES, *_ROLES) if name in tiles.dtypes]
    read = job.map(_read_inside, among, tiles, names, footprint)
    galaxies = {name: read.joined(name) if among else np.empty(0) for name in names}
    galaxies = take(galaxies, np.lexsort(list(galaxies.values())[::-1]))
    if (count := np.count_nonzero(galaxies["redshift"] > 0)) < FEWEST_GALAXIES:
        raise DmclError(
            f"A twin needs {FEWEST_GALAXIES:,} galaxies with a redshift inside the footprint, and there are "
            f"{count:,}. The manual's page on how far to trust each column has figures for any survey."
        )
    area = (parameters.selection.area or record.stats.area or whole.area) * footprint.area / whole.area
    sky = GivenFootprint(
        footprint, "the survey's", area, is_measured=not record.provenance.has_given_footprint
    )
    return Survey(
        galaxies, sky, patches, brightness_role(parameters.selection.space(record.stats)), parameters
    )


def _choose_patches(footprint: Footprint, galaxies: int) -> tuple[Array, int]:
    """Nested cells and their order, from the footprint alone. They are drawn from the better covered half."""
    wanted = footprint.area * MOST_GALAXIES / galaxies
    order = max(0, math.ceil(math.log(FULL_SKY / 12 / (wanted / _PATCHES), 4)))
    random = np.random.default_rng(0)
    cells = distinct(footprint.cells_at(footprint.draw(random, 1000)) >> 2 * (FINEST - order))
    shares = footprint.shares_of_cells(cells, order)
    chosen = random.permutation(np.flatnonzero(shares >= np.median(shares) * 0.99))
    areas = np.cumsum(shares[chosen]) * FULL_SKY / (12 * 4**order)
    return np.sort(cells[chosen[: max(1, int(np.searchsorted(areas, wanted)))]]), order


def _read_inside(task: Task, tiles: ChunkedTable, names: list[str], footprint: Footprint) -> TaskResult:
    galaxies = tiles.read(task.index, names)
    galaxies["redshift"] = usable_redshifts(galaxies["redshift"])
    return take(galaxies, has_position(galaxies) & (footprint.completeness_at(as_directions(galaxies)) > 0))
