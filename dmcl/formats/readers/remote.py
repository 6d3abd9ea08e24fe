"""The Parquet files of a catalogue in a bucket, read by ranges."""

import io
import re
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any

from dmcl.core.buckets import ask, describe_object, list_objects, split_url
from dmcl.errors import DmclError
from dmcl.formats.readers.folders import choose_tables, is_note
from dmcl.formats.readers.source import natural_order


@dataclass(frozen=True)
class RemoteFile:
    url: str
    size: int
    tag: str | None  # changes with the content

    def __str__(self) -> str:
        return self.url

    def identity(self) -> dict[str, str | int]:
        return {"name": self.url.rpartition("/")[2], "bytes": self.size, "etag": self.tag or ""}

    def read(self, start: int, end: int) -> bytes:
        bucket, key = split_url(self.url)

        def fetch(objects: Any) -> bytes:
            found = objects.get(key, options={"range": (start, end)})
            if found.meta["e_tag"] != self.tag:
                raise DmclError(f"{self.url} changed while it was being read. Run the command again.")
            return bytes(found.bytes())

        return ask(bucket, fetch, self.url)

    def open(self) -> io.RawIOBase:
        return _Reader(self)


class _Reader(io.RawIOBase):
    def __init__(self, file: RemoteFile) -> None:
        self._file, self._at = file, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._at = offset + (0, self._at, self._file.size)[whence]
        return self._at

    def read(self, size: int = -1) -> bytes:
        start, self._at = self._at, self._file.size if size < 0 else min(self._at + size, self._file.size)
        return self._file.read(start, self._at) if start < self._at else b""


def find_remote_files(url: str) -> list[RemoteFile]:
    """One object, those that match a pattern, or the tables under a prefix; in natural order."""
    bucket, key = split_url(url.rstrip("/"))
    found = ask(bucket, lambda objects: describe_object(objects, key), url) if key else {}
    if found.get("size") and not url.endswith("/"):
        return [RemoteFile(url, found["size"], found["e_tag"])]
    folder = re.split(r"[*?]", key)[0].rpartition("/")[0] if re.search(r"[*?]", key) else key
    listed = {PurePosixPath(item["path"]): item for item in list_objects(bucket, folder, url)}
    for marker in {parent for path in listed for parent in path.parents} & listed.keys():
        if not listed[marker]["size"]:  # of a folder, which may have a name such as cat.parquet
            del listed[marker]
    if folder == key:
        chosen = _tables_under(url, PurePosixPath(key), list(listed))
    else:
        chosen = [path for path in listed if _as_regex(key).fullmatch(str(path))]
    if not chosen:
        raise DmclError(f"{url} does not exist, or holds no catalogue files. Check the path.")
    return [
        RemoteFile(f"{bucket}/{path}", listed[path]["size"], listed[path]["e_tag"])
        for path in sorted(chosen, key=natural_order)
    ]


def _as_regex(pattern: str) -> re.Pattern[str]:
    meanings = {"**/": "(.*/)?", "*": "[^/]*", "?": "[^/]"}
    pieces = re.split(r"(\*\*/|\*|\?)", pattern)
    return re.compile("".join(meanings.get(piece) or re.escape(piece) for piece in pieces))


def _tables_under(url: str, folder: PurePosixPath, paths: list[PurePosixPath]) -> list[PurePosixPath]:
    # A HATS collection's margins and indices repeat the rows of its catalogue.
    hats = {path.parent for path in paths if path.name in ("properties", "hats.properties")}
    if hats - {folder}:
        raise DmclError(f"{url} holds HATS catalogues. Give the folder of the main one, without its margins.")
    folder = folder / "dataset" if hats else folder
    inside = [path for path in paths if path.is_relative_to(folder) and not is_note(path)]
    shown = [path for path in inside if not any(part[0] in "._" for part in path.relative_to(folder).parts)]
    return choose_tables(url, shown)
