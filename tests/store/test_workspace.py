import numpy as np
import pytest

from dmcl.runtime.shuffle import Stage, Task
from dmcl.store.folder import Folder
from dmcl.store.workspace import StoredWorkspace

RANDOM = np.random.default_rng(0)
SINGLE = RANDOM.random(500, "float32").astype(float)
ARRAYS = {
    "fits float32": SINGLE,
    "all but the last": np.append(SINGLE, 0.1),
    "special floats": np.append(SINGLE, [np.nan, -0.0, np.inf]),
    "beyond float32": np.append(SINGLE, [1e300, 1e-320]),
    "mostly zeros": SINGLE * (SINGLE > 0.9),
    "fits uint32": np.arange(500) + (2**32 - 500),
    "just too large": np.arange(500) + (2**32 - 499),
    "negative": np.arange(500) - 1,
    "strided matrix": RANDOM.integers(9, size=(500, 4))[:, ::2],
    "text": np.array([b"a", b"", b"caf\xc3\xa9"] * 200),
    "flags": SINGLE > 0.5,
    "empty": np.empty((0, 3)),
}


@pytest.mark.parametrize("name", ARRAYS)
def test_an_array_comes_back_bit_for_bit(tmp_path, name):
    workspace, sent = StoredWorkspace(Folder(str(tmp_path)), "run"), ARRAYS[name]
    task = Task(workspace, "stage", 0)
    task.keep("topic", {"before": SINGLE, name: sent})
    received = Stage(workspace, "stage", {0: task.receipts}).shuffle("topic").read()[name]
    assert (received.dtype, received.shape, received.tobytes()) == (sent.dtype, sent.shape, sent.tobytes())
    assert received.flags.writeable


def test_senders_need_not_agree_on_what_is_narrow(tmp_path):
    workspace = StoredWorkspace(Folder(str(tmp_path)), "run")
    tasks = [Task(workspace, "stage", index) for index in range(2)]
    for task, number, value in zip(tasks, (2**32 - 1, -(2**62)), (0.5, 0.1), strict=True):
        task.post("topic", {"number": np.array([number]), "value": np.array([value])}, np.array([0]))
    received = (
        Stage(workspace, "stage", {task.index: task.receipts for task in tasks}).shuffle("topic").read()
    )
    assert (received["number"].tolist(), received["value"].tolist()) == ([2**32 - 1, -(2**62)], [0.5, 0.1])
