"""The files of a catalogue that is a file, a glob, a folder, or a HATS catalogue or collection."""

import glob
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePath
from typing import TypeVar

from dmcl.errors import DmclError
from dmcl.formats.readers.source import natural_order

File = TypeVar("File", bound=PurePath)

_COMPRESSED = r"(\.gz|\.bz2|\.xz)?"
# The second kinds count only in a folder that has none of the first, beside which they are often mere notes.
_TABLE_NAMES = [
    re.compile(rf".+\.({kinds}){_COMPRESSED}", re.IGNORECASE)
    for kinds in (
        "csv|tsv|txt|dat|ecsv|tbl|fits?|hdf5?|h5|parquet|parq|pq|npy|vot|xml",
        "list|ascii|ahf_halos|cat|mrt|feather|arrow|xlsx",
    )
]
_NOT_TABLES = ("readme", "license", "data_thumbnail", "partition_info")


def find_files(location: str | os.PathLike[str]) -> list[Path]:
    """Each once, in natural order: part-2 comes before part-10."""
    path = Path(location).expanduser()
    if path.is_file():
        return [path]
    if path.is_dir():
        files = choose_tables(
            location, list(_walk(hats / "dataset" if (hats := hats_catalogue(path)) else path, set()))
        )
    else:
        files = [Path(name) for name in glob.glob(str(path), recursive=True) if not Path(name).is_dir()]  # noqa: PTH207
    if not files:
        state = "holds no catalogue files" if path.is_dir() else "does not exist"
        raise DmclError(f"{location} {state}. Check the path.")
    seen: dict[Path, Path] = {}
    for file in sorted(files, key=natural_order):
        if not file.exists():
            raise DmclError(
                f"{file} is a link to a file that does not exist. Restore it, or remove the link."
            )
        seen.setdefault(file.resolve(), file)
    unpacked: dict[str, Path] = {}
    for file in seen.values():
        if (twin := unpacked.setdefault(re.sub(f"{_COMPRESSED}$", "", str(file)), file)) != file:
            raise DmclError(
                f"{twin} and {file.name} seem to hold the same rows. Remove one, or choose with a quoted "
                "pattern."
            )
    return list(seen.values())


def exists(location: str) -> bool:
    """Whether it is a file or a folder, or a pattern for some."""
    path = Path(location).expanduser()
    return path.exists() or (bool(re.search(r"[*?]", location)) and not location.endswith("]"))


def is_note(file: PurePath) -> bool:
    return file.name.lower().startswith(_NOT_TABLES)


def choose_tables(location: object, files: list[File]) -> list[File]:
    """Of the files in a folder, the pieces of its catalogue."""
    for pattern in _TABLE_NAMES:
        tables = {file: found[1].lower() for file in files if (found := pattern.fullmatch(file.name))}
        if len(kinds := sorted(set(tables.values()))) > 1:
            raise DmclError(
                f"{location} holds several kinds of file ({', '.join(kinds)}). "
                f"Choose with a quoted pattern, such as '{str(location).rstrip('/')}/*.{kinds[0]}'."
            )
        if tables:
            return list(tables)
    return []


def _walk(folder: Path, seen: set[Path]) -> Iterator[Path]:
    seen.add(folder.resolve())
    for entry in sorted(folder.iterdir(), key=natural_order):
        if entry.name.startswith((".", "_")):
            continue
        if entry.is_dir():
            if hats_catalogue(entry):
                raise DmclError(f"{folder} holds a HATS catalogue among other things. Give {entry} itself.")
            yield from () if entry.resolve() in seen else _walk(entry, seen)
        elif not entry.exists() and not entry.suffix:
            raise DmclError(
                f"{entry} is a link to a folder that does not exist. Restore it, or remove the link."
            )
        elif not is_note(entry):
            yield entry


def hats_properties(folder: Path) -> dict[str, str]:
    found: dict[str, str] = {}
    for name in ("properties", "hats.properties", "collection.properties"):
        if (folder / name).is_file():
            lines = re.findall(
                r"(?m)^\s*(\w+)\s*[=:]\s*(.*?)\s*$", (folder / name).read_text("utf-8", "replace")
            )
            found |= {key: value.replace("\\", "") for key, value in lines}
    return found


def hats_catalogue(folder: Path) -> Path | None:
    """The folder itself, or a collection's main catalogue: its margins and indices repeat rows of that."""
    if (folder / "collection.properties").is_file():
        folder = folder / hats_properties(folder).get("hats_primary_table_url", "")
        if not (folder / "dataset").is_dir():
            raise DmclError(f"The HATS collection lacks its main catalogue, {folder}. Fetch that too.")
    return folder if (folder / "dataset").is_dir() and any(folder.glob("*properties")) else None
