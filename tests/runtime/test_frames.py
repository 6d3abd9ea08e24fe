import subprocess
import sys

# The collector lets go of the GIL, as Dask's own callback may, while a thread starts and ends others.
PROFILED = """
import faulthandler, gc, sys, threading, time
from dmcl.runtime.borrowing import give_back, on_borrowed_worker

def churn():
    while not ended.is_set():
        (brief := threading.Thread(target=int)).start()
        brief.join()

def pause(*_):
    if threading.current_thread() is threading.main_thread():
        time.sleep(1e-3)

def profile():
    for _ in range(4):
        threading.Thread(target=churn).start()
    gc.callbacks.append(pause)
    gc.set_threshold(1)
    frames = [sys._current_frames() for _ in range(200) if not pause()]
    gc.callbacks.clear()
    ended.set()
    return frames

faulthandler.dump_traceback_later(60, exit=True)
ended, plain = threading.Event(), sys._current_frames
assert threading.get_ident() in on_borrowed_worker(profile)[0]
give_back()
assert sys._current_frames is plain and gc.isenabled()
"""


def test_a_profiler_cannot_freeze_a_worker_whose_threads_come_and_go():
    finished = subprocess.run([sys.executable, "-c", PROFILED], capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr
