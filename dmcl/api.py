"""The functions of the Python API. `dmcl.__all__` lists what is public."""

from collections.abc import Mapping, Sequence
from typing import Any

from dmcl.catalogue.labels import tidy_array
from dmcl.core.checks import checked_inflation
from dmcl.core.tables import Array
from dmcl.errors import warn
from dmcl.formats.writers.tables import Location
from dmcl.links.base import LinkModel
from dmcl.links.registry import ModelChoice, bind
from dmcl.pipeline.result import Result
from dmcl.pipeline.run import plan_run, run_plan
from dmcl.runtime.execution import Origin, execute
from dmcl.runtime.job import Job
from dmcl.runtime.options import OPTION_NAMES, Options
from dmcl.runtime.resources import Resources
from dmcl.sample.selection import UNSTATED_OMEGA_M
from dmcl.scoring.scores import Scores, score_arrays, separate_field
from dmcl.stages.linking import link
from dmcl.stages.matrices import as_sparse, cluster_matrix, to_dask_matrix
from dmcl.stages.measure import haloes_for, measure
from dmcl.store.store import Store


def find_groups(
    catalogue: object,
    links: LinkModel | None = None,
    *,
    inflation: float | None = None,
    box: float | Sequence[float] | str | None = None,
    columns: Mapping[str, str | int | None] | None = None,
    truth: object = None,
    field_label: str | int | None = None,
    table: str | int | None = None,
    length_unit: str | None = None,
    little_h: float | None = None,
    area: float | None = None,
    number_density: object = None,
    omega_m: float = UNSTATED_OMEGA_M,
    workers: int | None = None,
    tile_size: int | None = None,
    memory_limit: int | str | None = None,
    output: Location | None = None,
    overwrite: bool = False,
    masses: bool = False,
    keep: Sequence[str | int] = (),
    true_mass: str | int | None = None,
    true_central: str | int | None = None,
    footprint: object = None,
    angle_unit: str | None = None,
    box_redshift: float | None = None,
    where: str | None = None,
    redshift_where: str | None = None,
    join: Sequence[object] = (),
    pdfs: object = None,
    missing_redshifts: str = "single",
) -> Result:
    """Link galaxies, and cluster the links into groups. An active Dask client is used if there is one.

    Parameters
    ----------
    catalogue
        A file, glob, folder or ingested store; an (N, 3) array; an Astropy or Arrow table; a pandas
        or Dask data frame; or a dictionary of columns.
    links
        The link model. By default density links in a box, and on the sky cylinder links, or
        probabilistic ones if there are redshift errors. Without a mock to tune on, choose `HaloLinks()`.
    inflation
        1 is friends-of-friends; higher values split more. By default it suits the model's defaults.
    box
        The side of a periodic box in Mpc/h, or its three sides. By default that of a simulation code's
        header, or else none; "open" is an open volume.
    columns
        Column names, or numbers from 1, by role, where the usual names do not settle them.
    truth, field_label
        A column of true halo labels, or the labels themselves; and the label, if any, that marks
        galaxies that are each alone in a halo.
    table
        The extension or path of the table, in a file that has several.
    length_unit, little_h
        The unit of positions (Mpc/h, kpc/h, Mpc or kpc), and h for the last two.
    area, number_density, omega_m
        On the sky: the area in square degrees, to estimate n(z), which by default is measured from the
        positions; or n itself in (h/Mpc)^3, as a number, a pair (redshifts, densities) or a two-column
        file; and the matter density of flat LCDM. A box's masses use its header's, unless one is given.
    workers, tile_size, memory_limit
        Local threads, galaxies per tile, and memory such as "4GiB". None of them changes the groups.
    output, overwrite
        A Zarr store to write the result to, and whether to replace a finished one. An interrupted run
        resumes from it.
    masses
        Add halo masses, centrals and their probabilities to both tables. Halo links always do.
    keep
        Columns of the catalogue to copy into the members table.
    true_mass, true_central
        A mock's columns of halo mass (Msun/h, or log10 of that) and of central flags, to score those against.
    footprint
        The surveyed sky: a file with a MOC, a HEALPix map of completeness or a table of randoms; a
        `mocpy.MOC`; or a table of randoms in memory. By default it is measured from the positions.
    angle_unit
        "deg", "rad", or "hour" for RA in hours and Dec in degrees. It overrides the file's.
    box_redshift
        The redshift of a box, for its masses. By default that of the file's header, or else 0.
    where, redshift_where
        Conditions on any columns, such as "class == 'GALAXY' and mag < 19.5". The first says which rows are
        galaxies of the sample; the others stay as flagged singles. The second says which redshifts to
        trust; the others count as missing.
    join
        Files or tables in memory with more columns for the same rows, in the same order. "FILE[NAME]" is
        one table of a file, and "NAME" alone one of the catalogue's own file.
    pdfs
        Redshift PDFs for the same rows: a file of qp or LePhare, a vector column's name, "FILE[COLUMN]", a
        qp ensemble, or a pair (grid, array). They serve for each galaxy that has no spectrum.
    missing_redshifts
        "single" leaves each galaxy without a redshift alone. With "infer", halo links may give it a group.

    Examples
    --------
    >>> result = dmcl.find_groups("mock.fits", box=125, truth="halo_id")
    >>> result.summary["purity"] > 0.8
    True

    Friends-of-friends on your own positions:

    >>> points = np.array([[1.0, 1, 1], [1.4, 1, 1], [1.8, 1, 1], [5.0, 5, 5]])
    >>> dmcl.find_groups(points, dmcl.FixedLinks(0.5), inflation=1).group_id.tolist()
    [0, 0, 0, 3]
    """
    options = Options.of(**{name: value for name, value in locals().items() if name in OPTION_NAMES})
    return run_plan(plan_run(catalogue, ModelChoice.of(links), inflation, options, masses), output, overwrite)


def link_matrix(catalogue: object, links: LinkModel | None = None, **options: Any) -> Any:
    """The symmetric linking matrix, as a Dask array of `sparse.COO` blocks.

    Rows and columns are in input order, and the diagonal is empty. `options` are those of `find_groups`,
    from `box` to `memory_limit`, and from `footprint` on.

    Examples
    --------
    >>> points = np.array([[1.0, 1, 1], [1.4, 1, 1], [1.8, 1, 1], [5.0, 5, 5]])
    >>> dmcl.link_matrix(points, dmcl.FixedLinks(0.5)).compute().todense().tolist()[1]
    [1.0, 0.0, 1.0, 0.0]
    """
    plan = plan_run(catalogue, ModelChoice.of(links), None, Options.of(**options))

    def work(job: Job, store: Store) -> object:
        space, warnings = plan.source.load(
            job, store, plan.model, plan.memory_factor, bool(plan.halo_weights)
        )
        haloes = haloes_for(job, store, space, plan.model)
        linker = bind(plan.model, space, haloes.model if haloes else None)
        linked = link(job, measure(job, store, space, linker, haloes), keep_links=True)
        warn(*warnings, *linked.warnings)
        return to_dask_matrix(job, linked.margins, linked.graph, store.tables["rows"].counts)

    return execute(work, plan.source.origin, plan.source.options.resources, memory_factor=plan.memory_factor)[
        0
    ]


def markov_cluster(
    matrix: Any,
    inflation: float = 2.0,
    *,
    workers: int | None = None,
    tile_size: int | None = None,
    memory_limit: int | str | None = None,
) -> Array:
    """Cluster a graph, and return for each node the lowest node of its cluster.

    `matrix` is square and holds weights of 0 or more: a SciPy, `sparse` or NumPy matrix, or a Dask array
    of those. A pair given more than once, in either direction, keeps its largest weight. The diagonal is
    ignored: each node gets a self-loop as heavy as its heaviest link.

    Examples
    --------
    Two triangles with one link between them:

    >>> weights = np.zeros((6, 6))
    >>> weights[[0, 0, 1, 2, 3, 3, 4], [1, 2, 2, 3, 4, 5, 5]] = 1
    >>> dmcl.markov_cluster(weights).tolist()
    [0, 0, 0, 3, 3, 3]
    >>> dmcl.markov_cluster(weights, inflation=1).tolist()
    [0, 0, 0, 0, 0, 0]
    """
    inflation, matrix = checked_inflation(inflation), as_sparse(matrix)
    resources = Resources(workers=workers, tile_size=tile_size, memory_limit=memory_limit)

    def work(job: Job, store: Store) -> Array:
        labels, warnings = cluster_matrix(job, matrix, inflation, resources.tile_size)
        warn(*warnings)
        return labels

    return execute(work, Origin(int(matrix.shape[0])), resources)[0]


def score(found: object, truth: object, *, field_label: str | int | None = None) -> Scores:
    """Compare two labellings of the same galaxies. Labels are whole numbers or text.

    Each galaxy that has `field_label`, in either labelling, counts as a single.

    Examples
    --------
    Merging two equal haloes costs ln 2:

    >>> round(dmcl.score([0, 0, 0, 0], ["a", "a", "b", "b"]).vi, 3)
    0.693
    """
    field = None if field_label is None else str(field_label)
    groups = separate_field(tidy_array("found", found), field, what="found")
    return score_arrays(groups, tidy_array("truth", truth), field)
