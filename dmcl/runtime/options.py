"""The keyword options that the API's functions share, sorted into what they are about."""

from dataclasses import dataclass, fields
from typing import Any

from dmcl.catalogue.auxiliary.density_table import read_number_density
from dmcl.catalogue.read_options import ReadOptions
from dmcl.runtime.resources import Resources
from dmcl.sample.selection import Selection

OPTION_NAMES = [field.name for part in (ReadOptions, Selection, Resources) for field in fields(part)]


@dataclass(frozen=True)
class Options:
    reading: ReadOptions
    selection: Selection
    resources: Resources

    @classmethod
    def of(cls, **given: Any) -> "Options":
        if unknown := [name for name in given if name not in OPTION_NAMES]:
            raise TypeError(f"There is no option {unknown[0]!r}. The options are: {', '.join(OPTION_NAMES)}.")
        given["number_density"] = read_number_density(given.get("number_density"))
        reading, selection, resources = (
            {field.name: given[field.name] for field in fields(part) if field.name in given}
            for part in (ReadOptions, Selection, Resources)
        )
        return cls(ReadOptions(**reading), Selection(**selection), Resources(**resources))
