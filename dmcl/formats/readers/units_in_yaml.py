"""Units from the YAML header that Astropy puts in ECSV, Parquet and HDF5 files."""

import re
from typing import Any


def columns_in_yaml(text: str) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """The column descriptions and the whole header. Every value stays a string, and no tag is run."""
    if not text.strip():
        return [], {}
    import yaml

    try:
        header = yaml.load(text, yaml.BaseLoader)
        columns = header.get("datatype", [])
        if all(
            isinstance(column["name"], str) and isinstance(column.get("unit", ""), str) for column in columns
        ):
            return list(columns), header
    except (yaml.YAMLError, AttributeError, TypeError, RecursionError):
        pass
    raise ValueError("its YAML header is malformed")


def unit_with_h(unit: object, description: object) -> str:
    """Standard units cannot carry h, so dmcl's own tables have it in their descriptions."""
    stated = re.search(r"In (\S+): the value is for h = 1", str(description or ""))
    return stated[1] if stated and stated[1].startswith(f"{unit}/h") else "" if unit is None else str(unit)


def units_of_columns(columns: list[dict[str, Any]]) -> dict[str, str]:
    return {c["name"]: unit_with_h(c["unit"], c.get("description")) for c in columns if "unit" in c}


def units_in_yaml(text: str) -> dict[str, str]:
    return units_of_columns(columns_in_yaml(text)[0])
