"""Units from the YAML header that Astropy puts in ECSV, Parquet and HDF5 files."""

from typing import Any


def columns_in_yaml(text: str) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """The column descriptions and the whole header. Every value stays a string, and no tag is run."""
    if not text.strip():
        return [], {}
    import yaml

    header = yaml.load(text, yaml.BaseLoader)
    return header.get("datatype", []), header


def units_in_yaml(text: str) -> dict[str, str]:
    return {column["name"]: column["unit"] for column in columns_in_yaml(text)[0] if "unit" in column}
