"""What exported tables say of their columns, and of how they were made."""

from pathlib import PurePath

from dmcl.store.record import Record

_SHARED = {
    "group_id": "The group's name: the lowest input row, from 0, among its members",
    "multiplicity": "The group's number of members",
    "log_m200": "log10 of the halo mass in Msun/h, at 200 times the mean density",
}
DESCRIPTIONS = {
    "members": _SHARED
    | {
        "id": "The catalogue's own id",
        "no_redshift": "1 if the redshift or the position was unusable",
        "excluded": "1 if the row is outside the sample that was selected",
        "strength": "From 0 to 1; low values mark likely interlopers",
        "is_central": "1 for the central of each group",
        "p_central": "The chance that it is its halo's central",
        "p_member": "The chance that it shares a halo with its group's central",
        "ra": "Right ascension",
        "dec": "Declination",
        "redshift": "The redshift used; NaN if it was unusable",
        **dict.fromkeys("xyz", "Comoving position"),
    },
    "groups": _SHARED
    | {
        **dict.fromkeys("xyz", "The members' mean position"),
        "ra": "Right ascension of the flux-weighted centre",
        "dec": "Declination of the flux-weighted centre",
        "iterative_ra": "Right ascension of the iterative centre",
        "iterative_dec": "Declination of the iterative centre",
        "iterative_row": "The input row, from 0, of the member at the iterative centre",
        "brightest_row": "The input row, from 0, of the brightest member",
        "redshift": "The members' median redshift",
        "velocity_dispersion": "Gapper estimate in the rest frame, less the redshift errors",
        **{
            f"r{share}": f"Comoving radius holding {share}% of members; on the sky, projected"
            for share in (50, 68, 100)
        },
        "mass_proxy": "Uncalibrated r50 sigma^2 / G",
        "luminosity": "Members' sum, no K-correction",
        "log_m200_error": "The 68% half-width of log_m200, in dex",
        "r200": "The halo's comoving radius",
        "central_row": "The input row, from 0, of the central",
        "coverage": "The share of the r200 disc that is inside the footprint",
        "log_m200_matched": "log10 M200m in Msun/h, by abundance matching on total light",
        "log_m200_dynamical": "log10 M200m in Msun/h, from the velocity dispersion alone",
        "p_real": "The chance that over half of the members share one halo",
        "redshift_error": "The standard error of the group's redshift",
    },
}
# The IVOA's content descriptors, by which TOPCAT and the like find the positions.
UCDS = {
    "id": "meta.id;meta.main",
    "group_id": "meta.id.assoc",
    "multiplicity": "meta.number",
    "ra": "pos.eq.ra;meta.main",
    "dec": "pos.eq.dec;meta.main",
    "iterative_ra": "pos.eq.ra",
    "iterative_dec": "pos.eq.dec",
    "redshift": "src.redshift",
    "redshift_error": "stat.error;src.redshift",
    "velocity_dispersion": "phys.veloc.dispersion",
    "luminosity": "phys.luminosity",
    "log_m200_error": "stat.error;phys.mass",
    **{axis: f"pos.cartesian.{axis}" for axis in "xyz"},
    **dict.fromkeys(("r50", "r68", "r100", "r200"), "phys.size.radius"),
    **dict.fromkeys(("mass_proxy", "log_m200", "log_m200_matched", "log_m200_dynamical"), "phys.mass"),
    **dict.fromkeys(("p_central", "p_member", "p_real"), "stat.probability"),
    **dict.fromkeys(("no_redshift", "excluded", "is_central"), "meta.code"),
    **dict.fromkeys(("iterative_row", "brightest_row", "central_row"), "meta.record"),
}


def keywords_of(record: Record) -> dict[str, object]:
    """Fit for a FITS header: short names, and text in printable ASCII."""
    run, stats = record.finished_run(), record.stats
    links, selection = run.parameters.links, run.parameters.selection
    numbers, snapshot = run.parameters.halo_weights, run.parameters.snapshot
    keywords = {
        "CREATOR": f"dmcl {record.dmcl_version}",
        "REFERENC": "Stothert, Norberg & Baugh 2019, MNRAS 485, L126",
        "CATALOG": _ascii(PurePath(record.provenance.name).name),
        "LINKS": links["model"],
        "INFLATN": run.parameters.inflation,
        "OMEGA_M": run.parameters.omega_m if stats.sky or numbers else None,
        "BOX_Z": snapshot.redshift if snapshot else None,
        "SAT_A": run.audit.satellite_abundance if run.audit else None,
        "OVERDENS": run.audit.overdensity if run.audit else None,
        "AREA": selection.area or stats.area,
    }
    history = [
        f"Link parameter {name} = {value:g}" for name, value in links.items() if isinstance(value, float)
    ]
    if isinstance(numbers, dict):
        history.append(f"Halo model version {numbers['version']}, fitted on {numbers.get('fitted_on')}")
    if stats.box:
        history.append(f"Periodic box of {stats.box} Mpc/h")
    if footprint := record.provenance.footprint:
        history.append(f"Footprint from {PurePath(footprint['name']).name}")
    if selection.number_density is not None:
        history.append("The number density was given")
    for joined in record.provenance.joined or ():
        history.append(f"Joined {PurePath(joined['name']).name} {joined['table'] or ''}".rstrip())
    if record.provenance.where is not None:
        history.append(f"Galaxies are the rows where {record.provenance.where}")
    if record.provenance.redshift_where is not None:
        history.append(f"Redshifts are trusted where {record.provenance.redshift_where}")
    history += [f"Read {role} from the column {name}" for role, name in record.provenance.columns.items()]
    known = {name: value for name, value in keywords.items() if value is not None}
    return known | {"HISTORY": list(map(_ascii, history))}


def _ascii(text: str) -> str:
    return text.encode("unicode_escape").decode()
