"""format-1/ was written by the first release, and must never be written anew: users have such folders."""

import json
import shutil
from pathlib import Path

import pandas as pd
from runner.helpers import run_here, runs_of, study_at

import raycal

FORMAT_1 = Path(__file__).with_name("format-1")


def test_a_format_1_folder_reads_as_it_did():
    result, written = raycal.Result(FORMAT_1), json.loads((FORMAT_1 / "result.json").read_text())
    for key in ("parameters", "objective", "start_objective", "best_run", "runs", "failed", "stop_reason"):
        assert getattr(result, key) == written[key]
    then, now = pd.read_parquet(FORMAT_1 / "trials.parquet"), raycal.load(FORMAT_1)
    pd.testing.assert_frame_equal(now[then.columns], then, check_dtype=False, check_column_type=False)


def test_a_format_1_folder_resumes_and_keeps_its_keys_and_columns(file, tmp_path):
    out = shutil.copytree(FORMAT_1, tmp_path / "o")
    assert sorted(job.run for job in run_here(study_at(file, runs=9), out)) == [6, 7, 8]
    assert runs_of(out)[0][:6] == runs_of(FORMAT_1)[0]
    assert (
        json.loads((out / "result.json").read_text()).keys()
        >= json.loads((FORMAT_1 / "result.json").read_text()).keys()
    )
    for table in ("trials.parquet", "outputs.parquet", "observed.parquet"):
        assert set(pd.read_parquet(out / table)) >= set(pd.read_parquet(FORMAT_1 / table))
