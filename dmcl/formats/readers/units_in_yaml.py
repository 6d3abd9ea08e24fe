"""Units from the YAML header that Astropy puts in ECSV, Parquet and HDF5 files."""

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


def units_in_yaml(text: str) -> dict[str, str]:
    return {column["name"]: column["unit"] for column in columns_in_yaml(text)[0] if "unit" in column}
