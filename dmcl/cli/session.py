"""From command-line options to the API's arguments, and the cluster that they ask for."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from dmcl.cli.options import LINK_PARAMETERS
from dmcl.cli.output import messages
from dmcl.errors import DmclError
from dmcl.runtime.allocator import keep_freed_memory


def link_parameters(options: dict[str, Any]) -> dict[str, float]:
    return {name: value for name in LINK_PARAMETERS if (value := options.pop(name)) is not None}


@contextmanager
def session(options: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Show messages and progress, start any cluster, and give the options as the API takes them."""
    given = {name: value for name, value in options.items() if value is not None}
    if "column" in given:
        given["columns"] = _columns(given.pop("column"))
    for name in given.keys() & {"where", "redshift_where"}:  # given several times, all must hold
        given[name] = " and ".join(f"({text})" if given[name][1:] else text for text in given[name])
    if "number_density" in given:
        given["number_density"] = _number_or_path(given["number_density"])
    keep_freed_memory()
    with messages(), _cluster(given):
        yield given


def _columns(pairs: list[str]) -> dict[str, str]:
    columns: dict[str, str] = {}
    for pair in pairs:
        role, equals, name = pair.partition("=")
        role = role.strip().lower()
        if not equals or role in columns:
            raise DmclError(
                f"--column {pair} is {'a repeat' if equals else 'incomplete'}. "
                "Give ROLE=NAME once per role, such as x=pos_x."
            )
        columns[role] = name
    return columns


def _number_or_path(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _cluster(given: dict[str, Any]) -> AbstractContextManager[Any]:
    scheduler, address = given.pop("scheduler", None), given.pop("dashboard_address", None)
    dashboard = given.pop("dashboard", False) or address
    if not (scheduler or dashboard):
        return nullcontext()
    from dmcl.runtime.schedulers import connect, local_cluster

    if not scheduler:
        return local_cluster(given.get("workers"), given.pop("memory_limit", None), address)
    if dashboard:
        raise DmclError(
            "--dashboard starts a cluster here, and --scheduler uses one that has its own dashboard. "
            "Give one."
        )
    return connect(scheduler)
