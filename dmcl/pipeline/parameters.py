"""Parameter files: a link model and an inflation, as versioned TOML. See docs/formats.md."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path

from dmcl.core.checks import checked_inflation
from dmcl.errors import DmclError
from dmcl.links.base import LinkModel
from dmcl.links.registry import ModelChoice, describe_model, kind_named
from dmcl.version import __version__

FORMAT_VERSION = 1

_KEYS = ("format_version", "dmcl_version", "inflation", "links", "tuning")


def load_parameters(path: str | os.PathLike[str]) -> tuple[LinkModel, float]:
    """The link model and the inflation in a parameter file, such as `dmcl tune` writes.

    Examples
    --------
    >>> dmcl.tune("mock.fits", "fixed", truth="halo_id", box=125, inflation=1).save("fof.toml")
    >>> links, inflation = dmcl.load_parameters("fof.toml")
    >>> type(links).__name__, inflation
    ('FixedLinks', 1.0)
    """
    from dmcl.formats.readers.text_layout import decode_file

    try:
        content = tomllib.loads(decode_file(Path(path).read_bytes()))
    except OSError as error:
        raise DmclError(f"Cannot read the parameter file {path}: {error.strerror}. Check the path.") from None
    except ValueError as error:
        raise DmclError(
            f"{path} is not valid TOML: {error}. Correct it, or write it again with dmcl tune."
        ) from None
    version = content.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise DmclError(
            f"{path} has parameter format {version}, and dmcl {__version__} reads formats up to "
            f"{FORMAT_VERSION}. Upgrade dmcl."
        )
    links = content.get("links")
    if (
        version != FORMAT_VERSION
        or "inflation" not in content
        or not isinstance(links, dict)
        or "model" not in links
    ):
        raise DmclError(
            f"{path} is not a whole dmcl parameter file. It needs format_version = {FORMAT_VERSION}, "
            "an inflation, and a [links] table with a model."
        )
    if unknown := [key for key in content if key not in _KEYS]:
        raise DmclError(f"{path} has an unknown key {unknown[0]!r}. Remove it, or move it under [links].")
    if links["model"] == "halo" and "halo_model" not in links:
        links.setdefault("version", 1)  # so that the file keeps its groups when there are later ones
    try:
        return kind_named(links.pop("model")).make(links), checked_inflation(content["inflation"])
    except DmclError as error:
        raise DmclError(f"In {path}: {error}") from None


def format_parameters(links: LinkModel, inflation: float, tuning: Mapping[str, object]) -> str:
    content = {"format_version": FORMAT_VERSION, "dmcl_version": __version__, "inflation": inflation}
    return as_toml(content | ({"tuning": tuning} if tuning else {}) | {"links": describe_model(links)})


def as_toml(content: Mapping[str, object]) -> str:
    import tomli_w

    text = tomli_w.dumps(content)
    # A row of numbers reads best on one line.
    return re.sub(r"\[\n((?: +[-+.\de]+,\n)+)\]", lambda row: f"[{' '.join(row[1].split())[:-1]}]", text)


def choose_model(
    path: Path | None, name: str | None, parameters: dict[str, float], inflation: float | None
) -> tuple[ModelChoice, float | None]:
    """The model of a command line, where options override a parameter file."""
    if path is None:
        return ModelChoice(None if name is None else kind_named(name), parameters), inflation
    links, stored = load_parameters(path)
    if name not in (None, links.name):
        raise DmclError(f"{path} is for {links.name} links, not {name}. Leave out --links.")
    choice = ModelChoice.of(links)
    overridden = ModelChoice(choice.kind, {**choice.parameters, **parameters})
    return overridden, stored if inflation is None else inflation
