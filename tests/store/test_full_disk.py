"""On a real, small file system."""

import shutil
import subprocess
from contextlib import suppress

import pytest
from runner.helpers import failure_of, journalled, outcome_of, run_here, runs_of, study_at

import raycal


@pytest.fixture
def disk(tmp_path):
    (tmp_path / "disk").mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", tmp_path / "disk"]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("mounting a small disk needs root on Linux")
    yield tmp_path / "disk"
    subprocess.run(["umount", "--lazy", tmp_path / "disk"], check=True)


def fill(disk):
    with suppress(OSError):
        (disk / "filler").write_bytes(bytes(2**21))


def test_every_finished_run_is_kept_and_the_same_command_goes_on(file, disk, tmp_path):
    study, finished = study_at(file, method="pso", runs=60, parallel=4), []

    def answer(job):
        finished.append(job.run)
        if len(finished) == 5:
            fill(disk)
        return outcome_of(job)

    with pytest.raises(raycal.RaycalError, match=r"No space left on device.*same command"):
        run_here(study, disk / "o", slots=4, answer=answer)
    assert 5 <= len(finished) < 60
    assert [record["run"] for record in journalled(disk / "o")] == finished
    (disk / "filler").unlink()
    assert len(run_here(study, disk / "o", slots=4)) == 60 - len(finished)
    run_here(study, tmp_path / "whole", slots=4)
    assert runs_of(disk / "o") == runs_of(tmp_path / "whole")


def test_a_run_that_fails_on_a_full_disk_is_not_held_against_its_parameters(file, disk):
    def answer(job):
        return outcome_of(job) if job.run < 3 else fill(disk) or failure_of(job)

    with pytest.raises(raycal.RaycalError, match="No space left on device"):
        run_here(study_at(file), disk / "o", slots=1, answer=answer)
    assert [record["status"] for record in journalled(disk / "o")] == ["ok"] * 3
