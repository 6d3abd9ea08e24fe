"""Connecting to a Dask scheduler, or starting a local cluster with a dashboard."""

import logging
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import distributed
from dask.system import CPU_COUNT
from distributed.system import MEMORY_LIMIT

from dmcl.core.checks import checked_count
from dmcl.errors import DmclError, ResumableError
from dmcl.runtime.limits import allowed_memory
from dmcl.runtime.resources import checked_bytes

LOOPBACK = "127.0.0.1"
_DASHBOARD_PORT = 8787
_CLIENT_BYTES = 400 << 20  # the client and the scheduler share this process

log = logging.getLogger("dmcl")


@contextmanager
def connect(scheduler: str) -> Iterator[distributed.Client]:
    """`scheduler` is an address or a scheduler file. TLS comes from Dask's own configuration."""
    is_file = Path(scheduler).is_file()
    if not is_file and ":" not in scheduler:
        raise DmclError(
            f"The scheduler file {scheduler} does not exist. Give one that does, "
            "or an address such as tcp://host:8786."
        )
    try:
        # A default client that fails to connect would stay the default.
        client = distributed.Client(
            set_as_default=False, **{"scheduler_file" if is_file else "address": scheduler}
        )
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise DmclError(
            f"Cannot connect to the scheduler {scheduler}: {str(error).rstrip('.')}. Check that it runs, "
            "and for tls:// that Dask's distributed.comm.tls settings are set."
        ) from None
    with _without_tracebacks(), client, client.as_current():
        log.info("Dashboard: %s", client.dashboard_link)
        try:
            yield client
        except Exception:
            comm = client.scheduler_comm
            if client.status == "running" and comm is not None and not comm.closed():
                raise
            raise ResumableError(
                f"The scheduler {scheduler} is gone. Start it again, then run the same command: with -o, it "
                "goes on from here."
            ) from None


@contextmanager
def _without_tracebacks() -> Iterator[None]:
    """A client logs one for each of its parts when it loses its scheduler. The error reaches us anyway."""
    loggers = [
        logging.getLogger(name)
        for name in ("distributed", "distributed.client", "tornado.application", "asyncio")
    ]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


@contextmanager
def local_cluster(
    workers: int | None, memory_limit: str | None, dashboard_address: str | None
) -> Iterator[distributed.Client]:
    """One single-threaded process per worker. `memory_limit` covers them all, and this process."""
    count = CPU_COUNT if workers is None else checked_count("workers", workers)
    if (
        memory_limit is None and (allowed := allowed_memory()) and allowed < MEMORY_LIMIT
    ):  # Slurm's, which Dask misses
        memory_limit = f"{allowed >> 20}MiB"
    each = "auto" if memory_limit is None else (checked_bytes(memory_limit) - _CLIENT_BYTES) // count
    if isinstance(each, int) and each < 500 << 20:
        raise DmclError(
            f"--memory-limit {memory_limit} leaves under 500MiB for each of {count} worker processes. "
            "Raise it, or lower --workers."
        )
    with ExitStack() as stack:
        try:
            cluster = distributed.LocalCluster(
                n_workers=count,
                threads_per_worker=1,
                memory_limit=each,
                host=LOOPBACK,
                dashboard_address=dashboard_address or f"{LOOPBACK}:{_free_port()}",
                worker_dashboard_address=f"{LOOPBACK}:0",
                silence_logs=logging.ERROR,
            )
        except (RuntimeError, ValueError, OSError) as error:
            raise DmclError(
                f"Cannot start a local cluster: {str(error).rstrip('.')}. "
                "Check --dashboard-address (HOST:PORT)."
            ) from None
        client = stack.enter_context(distributed.Client(stack.enter_context(cluster)))
        log.info("Dashboard: %s", client.dashboard_link)
        yield client


def _free_port() -> int:
    """Dask's usual port, or any other if that is taken."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((LOOPBACK, _DASHBOARD_PORT))
        except OSError:
            return 0
    return _DASHBOARD_PORT
