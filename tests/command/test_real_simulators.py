import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from support import ROOT, shared_data

import raycal
from raycal.simulators.base import RunRequest

pytestmark = pytest.mark.slow


def prepared(name, tmp_path, python, *arguments):
    home = shutil.copytree(ROOT / "examples" / name, tmp_path / name, ignore=shutil.ignore_patterns("model", "venv"))
    subprocess.run([python, home / "prepare.py", *arguments], check=True, capture_output=True)
    return home


def test_sumo_gives_the_benchmarks_counts_and_is_calibrated_by_study_file_alone(tmp_path, cli, shared_ray):
    pytest.importorskip("sumo")
    bo4mob = shared_data("bo4mob")
    home = prepared("sumo", tmp_path, sys.executable, bo4mob)
    example = pd.read_csv(bo4mob / "od_for_single_run/od_2corridor.csv")
    flows = {f"{row.fromTaz}-{row.toTaz}.number": row.flow for row in example.itertuples()}
    counts = raycal.load_study(home).simulator.run(RunRequest(0, flows, 0, tmp_path / "runs")).values[:5]
    assert counts == pytest.approx([3537, 4394, 1989, 6038, 3657], rel=0.01)  # by the benchmark's own procedure

    result = raycal.calibrate(home, out="result", method="random", runs=4, parallel=2, report=False)
    assert result.failed == 0
    assert result.start_objective**0.5 == pytest.approx(0.353, abs=0.02)
    assert result.trials.objective.nunique() == 4
    assert cli("export", "result")[0] == 0
    ran = tmp_path / f"result/runs/{result.best_run:04d}/flows.xml"
    assert (tmp_path / "result/export/flows.xml").read_bytes() == ran.read_bytes()


def test_activitysim_resumes_from_its_checkpoint_and_responds_to_its_constants(tmp_path, shared_ray):
    python = os.environ.get("RAYCAL_ACTIVITYSIM_PYTHON") or pytest.skip("RAYCAL_ACTIVITYSIM_PYTHON is not set")
    home = prepared("activitysim", tmp_path, python)
    (home / "venv").symlink_to(Path(python).absolute().parents[1])
    result = raycal.calibrate(home, out=tmp_path / "result", runs=2, parallel=2, report=False)
    assert result.failed == 0
    assert result.trials.objective.nunique() == 2

    study, record = raycal.load_study(home), result.record
    full_run = pd.read_csv(home / "model/output/final_tours.csv").tour_mode
    walk = study.targets["mode_shares"].labels.index("walk")
    assert record.simulated(record.start)[walk] == pytest.approx((full_run == "WALK").mean())
    # The target shares were made with these offsets.
    truth = {"shared_ride": 0.7, "walk": -1.0, "bike": 0.4, "transit": 0.3, "ride_hail": -0.8}
    tours = study.simulator.run(RunRequest(0, truth, 0, tmp_path / "runs")).values
    assert tours / tours.sum() == pytest.approx(study.targets.observed, abs=0.002)
