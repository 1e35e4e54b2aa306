import pickle
import subprocess
import sys
import time

import psutil
import pytest

from raycal.errors import RunFailed

# One child stays in the run's process group; the other leaves it, as a daemon does.
SPAWN = """
import subprocess, time
sleeper = [sys.executable, "-S", "-c", "import time; time.sleep(120)"]
children = [subprocess.Popen(sleeper, start_new_session=leaves) for leaves in (False, True)]
json.dump([os.getpid(), *(child.pid for child in children)], open("draft", "w"))
os.rename("draft", "pids")
"""


def soon(condition):
    deadline = time.monotonic() + 60
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.05)
    return condition()


def has_ended(pid):
    try:
        return psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def all_end(model):
    pids = (model.runs / "0000/pids").read_text().strip("[]").split(",")
    return len(pids) == 3 and soon(lambda: all(map(has_ended, pids)))


def test_children_end_with_a_run_that_succeeds(model):
    model.run(model.study(SPAWN + "write()"))
    assert all_end(model)


def test_a_run_that_hangs_is_killed_at_the_time_out_with_its_children(model):
    with pytest.raises(RunFailed, match="time-out") as failure:
        model.run(model.study(SPAWN + "print('iteration 1', flush=True); time.sleep(120)", timeout=3))
    assert failure.value.timed_out
    assert "iteration 1" in failure.value.log
    assert all_end(model)


def test_children_end_when_the_worker_is_killed(model, tmp_path):
    (tmp_path / "job").write_bytes(pickle.dumps((model.study(SPAWN + "time.sleep(120)").simulator, model.runs)))
    code = (
        "import pickle, sys; from raycal.simulators.base import RunRequest\n"
        "simulator, runs = pickle.load(open(sys.argv[1], 'rb')); simulator.run(RunRequest(0, {'x': 1.0}, 0, runs))"
    )
    with subprocess.Popen([sys.executable, "-c", code, tmp_path / "job"]) as worker:
        started = soon((model.runs / "0000/pids").exists)
        worker.kill()
    assert started
    assert all_end(model)


def test_a_program_that_asks_for_input_fails_rather_than_waits(model):
    with pytest.raises(RunFailed) as failure:
        model.run(model.study("input('Press Enter')"))
    assert "EOFError" in failure.value.log


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no signals")
def test_a_crash_is_named(model):
    with pytest.raises(RunFailed, match="ended by a signal"):
        model.run(model.study("os.kill(os.getpid(), 9)"))
