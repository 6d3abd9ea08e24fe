"""How tasks hand tables to the tasks of later stages.

Data goes through the workspace. Only its addresses pass through the client and the scheduler.
"""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from dmcl.core.tables import Array, Table, distinct, length, take
from dmcl.kernels.routing import bucket_order
from dmcl.store.compression import narrowed
from dmcl.store.workspace import Workspace

TaskResult = Mapping[str, ArrayLike]  # the small results that a task returns

_NARROW, _TOTAL = "~", "+"  # marks on names
_RECIPIENT, _FIRST_LEG = "recipient", "-relay"
_MOST_DIRECT = 32  # recipients of one task. Chosen


def as_totals(result: TaskResult) -> dict[str, ArrayLike]:
    """Mark results that are only ever summed over a stage, so that the workers may sum them."""
    return {_TOTAL + name: value for name, value in result.items()}


def merged(parts: Iterable[dict[int, Table]]) -> dict[int, Table]:
    """Tasks' results by index, with all their totals summed into those of the first."""
    results = {index: dict(result) for part in parts for index, result in part.items()}
    totals: Table = {}
    for result in results.values():
        for name in [name for name in result if name.startswith(_TOTAL)]:
            totals[name] = np.asarray(totals.get(name, 0) + result.pop(name))
    if totals:
        results[min(results)] |= totals
    return results


class PerTask:
    """A dataclass given to a stage, of which each task receives only its own share."""

    def for_task(self, index: int) -> object:
        shares = {name: share_of(value, index) for name, value in vars(self).items()}
        return dataclasses.replace(self, **shares)  # type: ignore[type-var]


def share_of(value: object, index: int) -> object:
    if isinstance(value, tuple) and value and isinstance(value[0], PerTask):
        return tuple(item.for_task(index) for item in value)
    return value.for_task(index) if isinstance(value, PerTask) else value


def common_parts(value: object) -> Iterator[object]:
    """The objects that every task's share of it holds."""
    if isinstance(value, Shuffle):
        yield from (value.workspace, value.blank, *common_parts(value.relayed))
    elif isinstance(value, PerTask) and not isinstance(value, Each):
        for part in vars(value).values():
            yield from common_parts(part)
    elif isinstance(value, tuple) and value and isinstance(value[0], PerTask):
        for part in value:
            yield from common_parts(part)
    elif not isinstance(value, Each | None):
        yield value


@dataclass
class Each(PerTask):
    values: Sequence[object] | Mapping[int, object]

    def for_task(self, index: int) -> object:
        return self.values[index]


@dataclass
class Shuffle(PerTask):
    """What one stage sent on one topic."""

    workspace: Workspace
    folder: str
    blank: Table  # the columns, without rows
    addresses: Array  # recipient, sender, offset and end; sorted by recipient, then sender
    relayed: "Shuffle | None" = None  # more of it, which came by way of other tasks

    def for_task(self, index: int) -> Self:
        first, end = np.searchsorted(self.addresses[0], [index, index + 1])
        relayed = self.relayed and self.relayed.for_task(index)
        return dataclasses.replace(self, addresses=self.addresses[:, first:end].copy(), relayed=relayed)

    def _sections(self) -> list[Table]:
        addresses = self.addresses[1:].T.tolist()
        keys = [(f"{self.folder}/{sender}", at, end) for sender, at, end in addresses]
        return self.workspace.read_each(keys) + (self.relayed._sections() if self.relayed else [])  # noqa: SLF001

    def by_sender(self) -> dict[int, Table]:
        sections = zip(self.addresses[1].tolist(), self._sections(), strict=True)
        return {sender: _widened([section]) for sender, section in sections}

    def read(self) -> Table:
        """What one task was sent, in the order of its senders."""
        filled = [section for section in self._sections() if length(section)]
        return _widened(filled or [self.blank])


class FarShuffle(NamedTuple):
    """What `Task.post_far` sent. `Job.deliver` makes a Shuffle of it."""

    direct: Shuffle
    first_leg: Shuffle  # addressed to the relays


def relay(task: "Task", first_legs: tuple[Shuffle, ...]) -> None:
    for number, inbox in enumerate(first_legs):
        if table := inbox.read():
            recipient = table.pop(_RECIPIENT)
            task.post(str(number), table, recipient)


def _narrowed(table: Table) -> Table:
    """Columns that fit in four bytes travel so, with a mark on their names."""
    columns = ((name, column, narrowed(column)) for name, column in table.items())
    return {name if small is column else name + _NARROW: small for name, column, small in columns}


def _widened(sections: Sequence[Table]) -> Table:
    """The sections joined, with their columns' own types."""
    table = {}
    for name in (name.removesuffix(_NARROW) for name in sections[0]):
        parts = [section[name] if name in section else section[name + _NARROW] for section in sections]
        if all(name in section for section in sections):
            table[name] = parts[0] if len(parts) == 1 else np.concatenate(parts)
        else:
            table[name] = np.concatenate(parts, dtype=np.float64 if parts[0].dtype.kind == "f" else np.int64)
    return table


def discard(*shuffles: Shuffle | None) -> None:
    """Remove what no later stage reads."""
    if spent := [leg for each in shuffles if each for leg in (each, each.relayed) if leg]:
        spent[0].workspace.remove(
            {shuffle.folder: distinct(shuffle.addresses[1]).tolist() for shuffle in spent}
        )


@dataclass
class Task:
    """A running task's index, and its means of sending."""

    workspace: Workspace
    stage: str
    index: int
    receipts: Table = field(default_factory=dict)

    def send(self, topic: str, tables: Mapping[int, Table], blank: Table | None = None) -> None:
        addresses = np.empty((4, len(tables)), np.int64)
        if tables:
            bounds = self.workspace.write(f"{self.stage}/{topic}/{self.index}", list(tables.values()))
            addresses[0], addresses[1], addresses[2], addresses[3] = (
                list(tables),
                self.index,
                bounds[:-1],
                bounds[1:],
            )
        self.receipts[f"@{topic}"] = addresses
        self.receipts |= {f"@{topic}@{name}": column[:0].copy() for name, column in (blank or {}).items()}

    def post(self, topic: str, table: Table, recipient: Array) -> None:
        """Send each row to its recipient, keeping the rows' order."""
        tables = {}
        if length(table):
            order, bounds = bucket_order(recipient.astype(np.int64, copy=False), int(recipient.max()) + 1)
            recipients = np.flatnonzero(np.diff(bounds)).tolist()
            ordered = take(self._packed(table), order) if len(recipients) > 1 else self._packed(table)
            tables = {to: take(ordered, slice(bounds[to], bounds[to + 1])) for to in recipients}
        self.send(topic, tables, table)

    def post_far(self, topic: str, table: Table, recipient: Array) -> None:
        """`post`, for rows that may go from every task to every other.

        A task with many recipients sends to one relay for each block of about the root of their number. So
        N tasks exchange 2 N^1.5 messages, and not N^2.
        """
        counts = np.bincount(recipient)
        width = 1 << (len(counts).bit_length() // 2)
        if np.count_nonzero(counts) <= max(_MOST_DIRECT, 2 * width):
            self.post(topic, table, recipient)
            return
        self.send(topic, {}, table)
        relays = recipient // width * width + self.index % width
        self.post(topic + _FIRST_LEG, table | {_RECIPIENT: recipient}, relays)

    def keep(self, topic: str, table: Table) -> None:
        """Send to the task of a later stage that has this index."""
        self.send(topic, {self.index: self._packed(table)}, table)

    def _packed(self, table: Table) -> Table:
        return _narrowed(table) if self.workspace.durable else table


@dataclass
class Stage:
    """The small results of a finished stage, by task."""

    workspace: Workspace
    name: str
    results: dict[int, Table]

    def shuffle(self, topic: str, sender: int | None = None) -> Shuffle:
        key = f"@{topic}"
        sent = [r for r in (self.results.values() if sender is None else [self.results[sender]]) if key in r]
        addresses = np.concatenate([np.empty((4, 0), np.int64), *(result[key] for result in sent)], axis=1)
        blank = {
            name.removeprefix(key + "@"): column
            for result in sent[:1]
            for name, column in result.items()
            if name.startswith(key + "@")
        }
        ordered = np.ascontiguousarray(addresses[:, np.argsort(addresses[0], kind="stable")])
        return Shuffle(self.workspace, f"{self.name}/{topic}", blank, ordered)

    def far_shuffle(self, topic: str) -> FarShuffle:
        return FarShuffle(self.shuffle(topic), self.shuffle(topic + _FIRST_LEG))

    def stack(self, name: str) -> Array:
        return np.stack([result[name] for result in self.results.values()])

    def total(self, name: str) -> Array:
        first = self.results[min(self.results)] if self.results else {}
        if _TOTAL + name in first:
            return first[_TOTAL + name]
        return np.asarray(sum(result[name] for result in self.results.values()))

    def totals(self) -> Table:
        """All that the tasks returned `as_totals`."""
        first = self.results[min(self.results)]
        return {name.removeprefix(_TOTAL): total for name, total in first.items() if name.startswith(_TOTAL)}

    def joined(self, name: str) -> Array:
        return np.concatenate([result[name] for result in self.results.values()])

    def discard(self, *topics: str) -> None:
        tasks = self.results.items()
        senders = {topic: [task for task, sent in tasks if f"@{topic}" in sent] for topic in topics}
        self.workspace.remove({f"{self.name}/{topic}": numbers for topic, numbers in senders.items()})

    def bytes_sent(self) -> int:
        receipts = (a for r in self.results.values() for name, a in r.items() if name.count("@") == 1)
        return sum(int((addresses[3] - addresses[2]).sum()) for addresses in receipts)
