"""What exported tables say of how they were made."""

from pathlib import PurePath

from dmcl.store.record import Record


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
