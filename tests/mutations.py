"""Seeded mutations of the files whose parsers we wrote, under caps on time and memory.

    python tests/mutations.py FOLDER text|graph|parameters|record COUNT

Each gives a DmclError, or what an independent reading of the mutated file gives. Prints how many were read.
"""

import faulthandler
import io
import json
import random
import re
import resource
import shutil
import sys
import tomllib
import warnings
from pathlib import Path

import numpy as np
import psutil
import scipy.io
import scipy.sparse
import zarr

import dmcl
from dmcl.catalogue.catalogue import open_catalogue
from dmcl.catalogue.needs import Needs
from dmcl.catalogue.read_options import ReadOptions
from dmcl.core.tables import concatenate
from dmcl.formats.graphs import read_graph
from dmcl.report.summary import describe_store
from dmcl.sample.selection import Selection

FIXTURES = Path(__file__).parent / "fixtures"
SECONDS, SPARE_BYTES = 20, 3 << 30
TOKENS = [
    *(bytes([byte]) for byte in b'\0\t\n\r "#%,-.09:;=[\\]e{|}\xff'),
    b"nan",
    b"1e999",
    b"9" * 12,
    b"\xef\xbb\xbf",
]


def mutated(chance, content):
    for _ in range(chance.choice([1, 1, 2])):
        at = chance.randrange(min(len(content), chance.choice([80, len(content)])) + 1)
        end = at + chance.choice([0, 1, 1, 5, 40])
        pieces = [b"", chance.choice(TOKENS), chance.choice(TOKENS), content[at:end] * 2]
        content = (
            content[:at] if chance.random() < 0.05 else content[:at] + chance.choice(pieces) + content[end:]
        )
    return content


def text(chance, path):
    """Every row that the mutation left alone is read as it was written, in its own columns."""
    values = np.random.default_rng(0).uniform(1, 99, (30, 3)).round(3)
    head, separator = chance.choice(
        [
            ("x,y,z", ","),
            ("A title\n\nx;y;z\nMpc/h;Mpc/h;Mpc/h", ";"),
            ("#X Y Z\n#a remark\n#on it", " "),
            ("# 1 X Across\n# 2 Y Along\n# 3 Z Up", " "),
            ("#Table\tt:\n\nx\ty\tz\nMpc/h\tMpc/h\tMpc/h\n---\t---\t---", "\t"),
            (
                "# %ECSV 1.0\n# ---\n# datatype:\n"
                + "".join(f"# - {{name: {a}, datatype: float64}}\n" for a in "xyz")
                + "x y z",
                " ",
            ),
        ]
    )
    rows = {separator.join(map(str, row)).encode(): tuple(row) for row in values.tolist()}
    path.write_bytes(content := mutated(chance, b"\n".join([head.encode(), *rows, b""])))
    opened = open_catalogue(path, ReadOptions(), Selection(), Needs(()))
    batches = [
        opened.converter.empty(),
        *(b for part in opened.source.parts for b in opened.converter.read(part)),
    ]
    if set(opened.converter.factors.values()) != {1}:  # Mpc/h became pc/h
        return
    table = concatenate([batch.galaxies for batch in batches])
    found = list(zip(*(table[axis].tolist() for axis in "xyz"), strict=True))
    intact = [rows[line] for line in content.splitlines() if line in rows]
    assert [row for row in found if row in intact] in (intact, found) and set(intact) <= set(found), found
    assert len(found) <= len(intact) + 4


def graph(chance, path):
    lines = [f"n{k} n{k + 1} 0.{k + 1}".encode() for k in range(20)]
    if chance.random() < 0.4:
        matrix, file = scipy.sparse.random_array((9, 9), density=0.3, rng=0), io.BytesIO()
        scipy.sparse.save_npz(
            file, matrix.tocsr(), compressed=False
        ) if chance.random() < 0.5 else scipy.io.mmwrite(file, matrix)
        path.write_bytes(mutated(chance, file.getvalue()))
        found, labels = read_graph(path)
        assert found.shape[0] == len(labels)
        return
    path.write_bytes(content := mutated(chance, b"\n".join(lines)))
    matrix, labels = read_graph(path)
    found = {(labels[i], labels[j], w) for i, j, w in zip(matrix.row, matrix.col, matrix.data, strict=True)}
    intact = [line.split() for line in content.splitlines() if line in lines]
    assert {(first, second, float(weight)) for first, second, weight in intact} <= found


def parameters(chance, path):
    fixture = FIXTURES / chance.choice(["density-v1.toml", "calibrated-v1.toml", "halo-v1.toml"])
    content = fixture.read_bytes()
    if chance.random() < 0.5:
        content = mutated(chance, content)
    else:  # still TOML, with a value of another type
        line = chance.choice(list(re.finditer(rb"(?m)= .*[^\[\n]$", content)))
        value = chance.choice(
            [b"[]", b"[[1]]", b"{}", b'"a"', b"true", b"-1", b"nan", b"[1, 2]", b"1979-05-27"]
        )
        content = content[: line.start()] + b"= " + value + content[line.end() :]
    path.write_bytes(content)
    links, inflation = dmcl.load_parameters(path)
    expected = tomllib.loads(content.decode("latin-1").removeprefix("\xef\xbb\xbf"))
    assert (inflation, links.name) == (expected["inflation"], expected["links"].pop("model"))
    assert all(
        getattr(links, name) == value for name, value in expected["links"].items() if isinstance(value, float)
    )


def record(chance, path):
    """Of today's format, which has a checksum, or of the first release's."""
    store = path.with_name(chance.choice(["old.zarr", "new.zarr"]))
    if not store.exists():
        first = FIXTURES / "store-v1.zarr"
        shutil.copytree(first, store) if store.name == "old.zarr" else dmcl.find_groups(
            first, area=36, output=store
        )
        shutil.copy(store / "zarr.json", store / "whole.json")
    shutil.copy(store / "whole.json", store / "zarr.json")
    expected, summary = (
        zarr.open_array(store / "members/group_id", mode="r")[:],
        dmcl.open_result(store).summary,
    )
    content = (store / "zarr.json").read_bytes()
    if chance.random() < 0.4:
        content = mutated(chance, content)
    else:  # still JSON
        node = root = json.loads(content)
        while isinstance(node, dict | list) and node and (node is root or chance.random() < 0.85):
            parent, key = (
                node,
                chance.choice(
                    list(node)[::-1][: 1 if node is root else None]
                    if isinstance(node, dict)
                    else range(len(node))
                ),
            )
            key = "attributes" if node is root else key
            node = parent[key]
        parent[key] = chance.choice([None, -1, 7, 10**15, 1.5, "a", [], {}, [[1]]])
        content = json.dumps(root).encode()
    (store / "zarr.json").unlink()
    (store / "zarr.json").write_bytes(content)
    json.dumps(describe_store(str(store)))
    result = dmcl.open_result(store)
    assert np.array_equal(result.members["group_id"], expected)
    assert len(result.groups) == len(set(expected))
    assert store.name == "old.zarr" or result.summary == summary


def run(folder, kind, count):
    warnings.simplefilter("ignore")
    limit = psutil.Process().memory_info().vms + SPARE_BYTES
    resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
    read = 0
    for seed in range(int(count)):
        faulthandler.dump_traceback_later(
            SECONDS if seed > 9 else 30 * SECONDS, exit=True
        )  # the first compile
        try:
            globals()[kind](random.Random(seed), Path(folder, f"mutant-{seed}"))
            read += 1
        except dmcl.DmclError:
            pass
        except BaseException as error:
            error.add_note(f"Seed {seed}")
            raise
        Path(folder, f"mutant-{seed}").unlink(missing_ok=True)
    print(read)


if __name__ == "__main__":
    run(*sys.argv[1:])
