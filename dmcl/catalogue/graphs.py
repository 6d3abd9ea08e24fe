"""Weighted graphs: edge lists as `mcl --abc` reads them, Matrix Market and SciPy's .npz; clusters out."""

from pathlib import Path

import numpy as np

from dmcl.catalogue.readers.files import open_bytes
from dmcl.catalogue.readers.formats import explained_read_errors
from dmcl.catalogue.readers.text_layout import decode_file
from dmcl.catalogue.readers.text_values import is_number
from dmcl.errors import DmclError
from dmcl.tables import Array


def read_graph(path: Path) -> tuple[object, list[str]]:
    """A SciPy matrix, and its nodes' labels. Matrix Market numbers nodes from 1, and .npz from 0."""
    import scipy.io
    import scipy.sparse

    if not path.is_file():
        raise DmclError(f"{path} does not exist. Check the path.")
    with explained_read_errors(path), open_bytes(path) as file:
        start = file.read(14)
        file.seek(0)
        if start.lower() == b"%%matrixmarket":
            matrix, first = scipy.io.mmread(file), 1
        elif start.startswith(b"PK\x03\x04"):
            matrix, first = scipy.sparse.load_npz(file), 0
        else:
            return _read_edge_list(path, decode_file(file.read()))
    return matrix, [str(node + first) for node in range(matrix.shape[0])]


def _read_edge_list(path: Path, text: str) -> tuple[object, list[str]]:
    import array

    import scipy.sparse

    number: dict[str, int] = {}
    ends, weights = array.array("q"), array.array("d")
    for line_number, line in enumerate(text.replace("\r\n", "\n").replace("\r", "\n").split("\n"), 1):
        line = line.strip()
        if not line or line[0] == "#":
            continue
        fields = line.split("\t") if "\t" in line else line.split()  # with tabs, labels may hold blanks
        if len(fields) not in (2, 3) or (len(fields) == 2 and any(f.endswith((",", ";")) for f in fields)):
            raise DmclError(
                f"{path}, line {line_number:,}: {line[:60]!r} is not 'label label weight'. "
                "Separate the two labels and the optional weight with tabs or blanks."
            )
        weights.append(_weight(path, line_number, fields[2]) if len(fields) == 3 else 1.0)
        ends.append(number.setdefault(fields[0].strip(), len(number)))
        ends.append(number.setdefault(fields[1].strip(), len(number)))
    pairs = np.array(ends, np.int64).reshape(-1, 2).T
    return scipy.sparse.coo_array((np.array(weights), tuple(pairs)), shape=(len(number), len(number))), list(
        number
    )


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


def write_clusters(path: Path, cluster: Array, labels: list[str]) -> int:
    """One cluster a line, tab-separated, largest first. Returns how many there are."""
    size = np.bincount(cluster, minlength=len(cluster))
    order = np.lexsort((cluster, -size[cluster]))
    ends_line = np.append(cluster[order][1:] != cluster[order][:-1], True)
    with path.open("w", encoding="utf-8", newline="") as file:
        file.writelines(
            labels[node] + "\t\n"[last]
            for node, last in zip(order.tolist(), ends_line.tolist(), strict=False)
        )
    return int(np.count_nonzero(size))
