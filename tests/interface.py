"""Everything that a program written against a release can rely on, as plain data.

`python tests/interface.py > tests/fixtures/interface.json` pins a release. It may replace the last pin only
while tests/test_releases.py passes, so the one file holds all that any release has offered.
"""

import contextlib
import inspect
import io
import json
import tempfile

import pandas as pd
import typer
from catalogues import box_table, clumpy_sky

import dmcl
from dmcl.cli.main import app

MOCK = "mock.csv --box 46.05 --truth halo_id"
COMMANDS = {
    "run in a box": "run box.csv --box 20 --truth halo -o box.zarr",
    "run on the sky": "run sky.csv --area 36 -o sky.zarr",
    "run the cylinder": "run sky.csv --area 36 --links cylinder -o cylinder.zarr",
    "info": "info box.zarr",
    "score": "score box.csv --found id --truth halo",
    "mock a box": "mock mock.csv --galaxies 1000",
    "mock a survey": "mock survey.csv --galaxies 100 --survey",
    "run halo links": "run sky.csv --links halo -o halo.zarr",
    "run a selection": "run sky.csv --links halo --where ra>178 --redshift-where dec<2 -o selection.zarr",
    "mock a flawed survey": "mock flawed.csv --galaxies 500 --survey --fibres desi --pdfs pdfs.hdf5",
    "run with PDFs": "run flawed.csv --links halo --pdfs pdfs.hdf5 --missing-redshifts infer",
    "run with masses": f"run {MOCK} --masses --true-mass log_halo_mass --true-central central -o masses.zarr",
    "survey": "survey sky.csv -o survey",
    "match": "match halo.zarr sky.csv -o matches.csv",
    "tune": f"tune {MOCK} --links fixed --inflation 1 -o tuned.toml",
    "compare": f"compare {MOCK} -o compared",
}


def arguments_of(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def python_names():
    """Each public name's arguments; None for what is not called."""
    names = {}
    for name in dmcl.__all__:
        thing = getattr(dmcl, name)
        is_made_by_users = inspect.isfunction(thing) or name.endswith("Links")
        names[name] = arguments_of(thing) if is_made_by_users else None
        if inspect.isclass(thing) and not issubclass(thing, BaseException):
            for member in sorted({*dir(thing), *getattr(thing, "__dataclass_fields__", ())}):
                if not member.startswith("_"):
                    value = getattr(thing, member, None)
                    names[f"{name}.{member}"] = arguments_of(value) if inspect.isfunction(value) else None
    return names


def flags():
    """Each command's flags and arguments, with whether they are required and their defaults."""
    return {
        name: {flag: [p.required, str(p.default)] for p in command.params for flag in p.opts}
        for name, command in typer.main.get_command(app).commands.items()
    }


def key_paths(value, prefix=""):
    if isinstance(value, list):
        return {path for item in value for path in key_paths(item, prefix)}
    if not isinstance(value, dict) or prefix.endswith(("halo_model.", "masses.")):
        return set()
    return {
        path for key, item in value.items() for path in (prefix + key, *key_paths(item, f"{prefix}{key}."))
    }


def outputs():
    """The JSON keys of each command, and the columns of each table with their types and units."""
    keys, columns = {}, {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        pd.DataFrame(box_table()).to_csv("box.csv", index=False)
        pd.DataFrame(clumpy_sky(0)).to_csv("sky.csv", index=False)
        for name, command in COMMANDS.items():
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                app([*command.split(), "--json"], standalone_mode=False)
            keys[name] = sorted(key_paths(json.loads(printed.getvalue())))
        for name in ("box", "sky", "cylinder", "halo", "masses", "selection"):
            result = dmcl.open_result(f"{name}.zarr")
            for table in ("members", "groups"):
                columns[f"{name} {table}"] = [
                    f"{c.name} {c.dtype} {c.unit or ''}".strip() for c in getattr(result, table).itercols()
                ]
        columns["trials"] = list(pd.read_csv("tuned.trials.csv"))
        for name in ("mock", "survey"):
            columns[name] = list(pd.read_csv(f"{name}.csv"))
    return {"keys": keys, "columns": columns}


if __name__ == "__main__":
    parts = {"python": python_names(), "flags": flags(), **outputs()}
    sections = (
        f'"{part}": {{\n' + ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in items.items()) + "\n}"
        for part, items in parts.items()
    )
    print("{" + ",\n".join(sections) + "}")
