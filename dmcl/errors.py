"""What dmcl raises and warns. Every message gives the cause and the remedy."""

import errno
import logging
import re
import shlex
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Value = TypeVar("Value")

_PAUSES = (0.1, 1.0)  # seconds

# Set for a run that dmcl makes for itself, whose notes and warnings are not about the user's catalogue.
is_quiet: ContextVar[bool] = ContextVar("is_quiet", default=False)
logging.getLogger("dmcl").addFilter(lambda _: not is_quiet.get())


class DmclError(ValueError):
    """A problem that the user can put right: bad input, bad parameters or an unusable store.

    Examples
    --------
    >>> try:
    ...     dmcl.FixedLinks(link_length=-1)
    ... except dmcl.DmclError as error:
    ...     print("link_length" in str(error))
    True
    """


class Question(DmclError):
    """Only the user can say. `answer` is the likeliest one, as flags to add to the command.

    `without` are options to take out: ("--masses",) for any such, or ("--column", "redshift") for one.
    """

    def __init__(
        self, message: str, answer: Sequence[str] = (), without: Sequence[tuple[str, ...]] = ()
    ) -> None:
        super().__init__(message)
        self.answer, self.without = list(answer), list(without)


def quoted(word: str) -> str:
    """For a shell, in double quotes where those read better."""
    return f'"{word}"' if "'" in word and not re.search(r'["$`\\!]', word) else shlex.quote(word)


class DamagedStoreError(DmclError):
    """Stored data is missing or fails its checksum."""


class ResumableError(DmclError):
    """The surroundings failed (a full disk, lost workers). Completed work is kept."""


class TransientError(ResumableError):
    """The disk or the network failed in a way that often passes."""


def retried(action: Callable[[], Value]) -> Value:
    for pause in _PAUSES:
        try:
            return action()
        except TransientError:
            time.sleep(pause)
    return action()


def machine_fault(verb: str, location: object, error: OSError) -> ResumableError:
    kind = TransientError if error.errno in (errno.ESTALE, errno.ETIMEDOUT, errno.EAGAIN) else ResumableError
    return kind(
        f"Cannot {verb} {location}: {error.strerror or error}. That is a fault of the disk or the network, "
        "so finished work is kept. Run the same command again."
    )


class DmclWarning(UserWarning):
    """The result is valid, but something about it deserves a look.

    Examples
    --------
    To stop at the first one:

    >>> import warnings
    >>> warnings.simplefilter("error", dmcl.DmclWarning)
    """


def warn(*messages: str) -> None:
    for message in () if is_quiet.get() else messages:
        warnings.warn(message, DmclWarning, stacklevel=2)


@contextmanager
def explained_write_errors(location: object) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise ResumableError(
                f"No space left on the disk for {location} ({error.strerror}). "
                "Free some and run the same command again, or write elsewhere."
            ) from None
        if error.errno in (errno.EACCES, errno.EROFS, errno.EPERM, errno.ENOTDIR, errno.EEXIST, errno.EISDIR):
            raise DmclError(f"Cannot write {location}: {error.strerror}. Choose another place.") from None
        raise machine_fault("write", location, error) from None


class BadValueError(Exception):
    """A value that cannot be used. Whoever reads the part adds where it is."""

    def __init__(self, column: object, row: int, problem: str) -> None:
        self.column, self.row, self.problem = str(column), int(row), problem

    def located(self, place: str) -> DmclError:
        return DmclError(f"{place}: column {self.column!r} {self.problem}.")
