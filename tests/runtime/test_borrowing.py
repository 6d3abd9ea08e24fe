import platform
import resource
import time

import numpy as np
import pytest

from dmcl.runtime import borrowing
from dmcl.runtime.resources import Resources
from dmcl.runtime.workers import start_workers

pytestmark = pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the setting is glibc's")


def faults_in_again():
    """Whether an array that was freed has to be fetched from the system anew."""

    def probe():
        np.ones(400_000)
        before = resource.getrusage(resource.RUSAGE_THREAD).ru_minflt
        for _ in range(20):
            np.ones(400_000)
        return resource.getrusage(resource.RUSAGE_THREAD).ru_minflt - before > 2000

    return probe  # nested, so that it travels by value


def test_workers_keep_freed_memory_during_a_run_even_if_they_join_late_and_not_after(client):
    probe = faults_in_again()
    assert all(client.run(probe).values())
    with start_workers(Resources()) as workers:
        assert workers.run("probe", [probe] * 4) == [False] * 4
        client.restart()
        assert workers.run("probe", [probe] * 4) == [False] * 4
    assert all(client.run(probe).values())


def test_a_worker_is_put_back_by_itself_if_the_client_dies(client):
    probe, worker = faults_in_again(), min(client.nthreads())
    client.run(lambda: setattr(borrowing, "_LINGER", 0.1))
    assert not client.submit(borrowing.on_borrowed_worker, probe, workers=worker).result()
    deadline = time.monotonic() + 60
    while not client.run(probe)[worker]:
        assert time.monotonic() < deadline
