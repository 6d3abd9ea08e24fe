"""How a catalogue would be read, without finding groups: what `dmcl info` says of one."""

from typing import Any

from dmcl.catalogue.needs import Needs
from dmcl.catalogue.roles import converted
from dmcl.catalogue.sanity import gap_warnings
from dmcl.errors import warn
from dmcl.report.summary import describe_errors, describe_geometry, describe_selection
from dmcl.runtime.execution import execute
from dmcl.runtime.job import Job
from dmcl.runtime.options import Options
from dmcl.sample.outline import UnmeasurableError
from dmcl.stages.inputs import open_input
from dmcl.stages.ranges import measure_ranges
from dmcl.store.record import Record
from dmcl.store.store import Store


def describe_catalogue(catalogue: object, options: Options) -> dict[str, Any]:
    source = open_input(catalogue, options, Needs())

    def work(job: Job, store: Store) -> dict[str, Any]:
        try:
            warnings = source.load(job, store).warnings
        except UnmeasurableError as error:
            warnings = [str(error)]
        record = store.record
        warnings += gap_warnings(record.stats.counts)
        warn(*warnings)
        return {
            "input": record.provenance.as_data(),
            "geometry": describe_geometry(record.stats),
            "galaxies": record.stats.rows,
            "files": len(record.provenance.files or ()),
            "roles": _roles(record, source.units(), measure_ranges(job, store.tables["tiles"])),
            **({"area": options.selection.area or record.stats.area} if record.stats.sky else {}),
            **describe_selection(record),
            **describe_errors(record),
            "warnings": warnings,
        }

    return execute(work, source.origin, options.resources)[0]


def _roles(record: Record, units: dict[str, str], ranges: dict[str, Any]) -> dict[str, dict[str, object]]:
    roles: dict[str, dict[str, object]] = {}
    for role, column in record.provenance.columns.items():
        roles[role] = {"column": column}
        if (name := converted(role)) in ranges:
            roles[role] |= {"unit": units[role], "range_of": name}
            roles[role] |= dict(zip(("low", "high", "missing"), ranges[name], strict=True))
    return roles
