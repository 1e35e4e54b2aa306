"""One calibration of the command starter on Ray, with an edit, a multiplier and a template."""

import json
import shutil

import pandas as pd
import pytest

import raycal
from raycal.cli.init import init

FURTHER = {
    "simulator.templates": {"note.tpl": "notes/note.txt"},
    "simulator.edit": [
        {"file": "coefficients.csv", "pick": ["asc_transit", "asc_bike"], "bounds": "±2"},
        {"file": "coefficients.csv", "multiply": {"=time": "beta_time"}},
    ],
    "parameters": {"=time": {"start": 1.0, "low": 0.5, "high": 4.0}},
}
INPUTS = ("coefficients.csv", "notes/note.txt")


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("command") / "my städy"
    init(home, "command")
    (home / "model/note.tpl").write_text("{{ asc_bike:.2f }} {{ seed }}")
    script = home / "model/run.py"
    script.write_text(script.read_text() + "\nif Path.cwd().name == '0002':\n    sys.exit('no licence')\n")
    return home


@pytest.fixture(scope="module")
def result(home, shared_ray):
    settings = {"method": "random", "runs": 8, "parallel": 2, "overrides": FURTHER, "report": False}
    return raycal.calibrate(home, out=home / "results", **settings)


@pytest.fixture
def moved(home, result, tmp_path):
    return shutil.copytree(home, tmp_path / "moved")


def test_the_search_goes_on_after_a_failure_and_keeps_the_best_and_the_failed_folder(result):
    assert (result.runs, result.failed) == (8, 1)
    assert {int(path.name) for path in (result.folder / "runs").iterdir()} == {result.best_run, 2}


def test_the_stored_value_is_the_value_as_written(result):
    stored = result.trials.query("status == 'ok'")["param.asc_bike"]
    assert stored.nunique() > 2
    assert (stored == stored.round(2)).all()


def test_the_export_is_byte_for_byte_what_the_best_run_read(cli, result):
    assert cli("export", result.folder)[0] == 0
    exported, ran = result.folder / "export", result.folder / "runs" / f"{result.best_run:04d}"
    assert [(exported / name).read_bytes() for name in INPUTS] == [(ran / name).read_bytes() for name in INPUTS]
    assert json.loads((exported / "parameters.json").read_text()) == result.parameters


def test_any_run_can_be_exported_and_names_stay_text(cli, result, tmp_path):
    assert cli("export", result.folder, "--run", 5, "--out", "five")[0] == 0
    multiplier = result.trials.set_index("run").loc[5, "param.=time"]
    assert pd.read_csv(tmp_path / "five/parameters.csv", index_col=0).value["'=time"] == pytest.approx(multiplier)
    coefficients = pd.read_csv(tmp_path / "five/coefficients.csv", index_col=0)
    assert coefficients.value["beta_time"] == pytest.approx(-0.03 * multiplier)
    status, said = cli("export", result.folder, "--run", 8)
    assert (status, "Choose from 0 to 7" in said) == (2, True)


def test_the_model_is_overwritten_only_by_force_and_never_multiplied_twice(cli, result, moved):
    command = ("export", result.folder, "--run", 5, "--study", moved, "--out", moved / "model")
    status, said = cli(*command)
    assert (status, "would overwrite coefficients.csv" in said) == (2, True)
    assert cli(*command, "--force")[0] == 0
    status, said = cli(*command, "--force")
    assert (status, "it changed after the runs" in said) == (2, True)


def test_resuming_is_refused_after_the_model_changed(result, moved):
    with (moved / "model/run.py").open("a") as script:
        script.write("# edited")
    with pytest.raises(raycal.InputError, match=r"model/run\.py changed"):
        raycal.calibrate(moved, out=moved / "results", method="random", runs=9, overrides=FURTHER)


def test_a_function_study_exports_its_parameters(cli, tmp_path, shared_ray):
    cli("init", "s")
    result = raycal.calibrate("s", out="r", method="random", runs=2, parallel=1, report=False)
    assert cli("export", "r")[0] == 0
    assert sorted(path.name for path in (tmp_path / "r/export").iterdir()) == ["parameters.csv", "parameters.json"]
    assert json.loads((tmp_path / "r/export/parameters.json").read_text()) == result.parameters
