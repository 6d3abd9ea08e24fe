"""What dmcl raises and warns. Every message gives the cause and the remedy."""

import warnings


class DmclError(ValueError):
    """A problem that the user can put right: bad input, bad parameters or an unusable store."""


class DamagedStoreError(DmclError):
    """Stored data is missing or fails its checksum."""


class ResumableError(DmclError):
    """The surroundings failed (a full disk, lost workers). Completed work is kept."""


class DmclWarning(UserWarning):
    """The result is valid, but something about it deserves a look."""


def warn(message: str) -> None:
    warnings.warn(message, DmclWarning, stacklevel=2)
