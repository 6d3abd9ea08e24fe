"""Weighted graphs: edge lists as `mcl --abc` reads them, Matrix Market and SciPy's .npz; clusters out."""

import io
import re
import tokenize
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from dmcl.core.tables import Array
from dmcl.errors import DmclError
from dmcl.formats.readers.files import open_bytes
from dmcl.formats.readers.opening import explained_read_errors
from dmcl.formats.readers.text_layout import decode_file, is_latin_1
from dmcl.formats.readers.text_values import is_number

_MOST_LONE_NODES = 10**7


def read_graph(path: Path) -> tuple[object, list[bytes]]:
    """A SciPy matrix, and its nodes' labels. Matrix Market numbers nodes from 1, and .npz from 0."""

    if not path.is_file():
        raise DmclError(f"{path} does not exist. Check the path.")
    with explained_read_errors(path), open_bytes(path) as file:
        start = file.read(14)
        file.seek(0)
        if start.lower() == b"%%matrixmarket":
            matrix, first = _read_matrix_market(file.read()), 1
        elif start.startswith(b"PK\x03\x04"):
            matrix, first = _read_npz(file), 0
        else:
            content = file.read()
            return _read_edge_list(path, decode_file(content), "latin-1" if is_latin_1(content) else "utf-8")
    if not matrix.shape or matrix.shape[0] > _MOST_LONE_NODES + 2 * matrix.size:
        raise DmclError(f"{path} has shape {matrix.shape} and only {matrix.size:,} links. Check its header.")
    return matrix, [b"%d" % (node + first) for node in range(matrix.shape[0])]


def _read_matrix_market(content: bytes) -> Any:
    """SciPy's parser trusts the header's sizes, and ends the process on some faults in a real file."""
    import scipy.io

    content = content.replace(b"\0", b"?") + b"\n"
    try:
        rows, columns, entries, form, *_ = scipy.io.mminfo(io.BytesIO(content))
        if max(entries, rows * columns * (form == "array")) > 2 * len(content):
            raise ValueError(f"its header promises {entries:,} entries")
        return scipy.io.mmread(io.BytesIO(content))
    except OverflowError as error:
        raise ValueError(error) from None


def _read_npz(file: IO[bytes]) -> Any:
    import scipy.sparse

    try:
        matrix = scipy.sparse.load_npz(file)
    except (zipfile.BadZipFile, RuntimeError, SyntaxError, TypeError, tokenize.TokenError) as error:
        raise ValueError(error) from None
    getattr(matrix, "check_format", lambda: None)()
    return matrix


def _read_edge_list(path: Path, text: str, encoding: str) -> tuple[object, list[bytes]]:
    import array

    import scipy.sparse

    number: dict[str, int] = {}
    ends, weights = array.array("q"), array.array("d")
    for line_number, line in enumerate(text.replace("\r\n", "\n").replace("\r", "\n").split("\n"), 1):
        line = line.strip(" \t\x1a")
        if not line or line[0] == "#":
            continue
        fields = (line.split("\t") if "\t" in line else re.split(" +", line))[
            :3
        ]  # with tabs, labels may hold blanks
        fields[2:] = filter(None, [weight.partition("#")[0].strip() for weight in fields[2:]])
        if len(fields) < 2 or (len(fields) == 2 and any(f.endswith((",", ";")) for f in fields)):
            raise DmclError(
                f"{path}, line {line_number:,}: {line[:60]!r} is not 'label label weight'. "
                "Separate the two labels and the optional weight with tabs or blanks."
            )
        weights.append(_weight(path, line_number, fields[2]) if len(fields) == 3 else 1.0)
        ends.append(number.setdefault(fields[0].strip(" "), len(number)))
        ends.append(number.setdefault(fields[1].strip(" "), len(number)))
    pairs = np.array(ends, np.int64).reshape(-1, 2).T
    return scipy.sparse.coo_array((np.array(weights), tuple(pairs)), shape=(len(number), len(number))), [
        label.encode(encoding) for label in number
    ]


def _weight(path: Path, line_number: int, text: str) -> float:
    try:
        weight = float(text)
    except ValueError:
        weight = (
            float(text.lower().replace("d", "e"))
            if is_number(text) and text.isascii() and "," not in text
            else -1.0
        )
    if not 0 <= weight < np.inf:
        raise DmclError(
            f"{path}, line {line_number:,}: the weight is {text!r}. Weights must be finite numbers, "
            "not negative, with a decimal point. Correct it, or start the line with # if it is a header."
        )
    return weight


def write_clusters(file: IO[bytes], cluster: Array, labels: list[bytes]) -> int:
    """One cluster a line, tab-separated, largest first. Returns how many there are."""
    size = np.bincount(cluster, minlength=len(cluster))
    order = np.lexsort((cluster, -size[cluster]))
    ends_line = np.append(cluster[order][1:] != cluster[order][:-1], True)
    ends = (b"\n" if last else b"\t" for last in ends_line.tolist())
    file.writelines(labels[node] + end for node, end in zip(order.tolist(), ends, strict=False))
    return int(np.count_nonzero(size))
