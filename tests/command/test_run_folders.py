import json
import pickle
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from raycal.errors import InputError, RunFailed


@pytest.mark.parametrize("simulated", ["out.csv", "out*.csv"])
def test_an_old_output_does_not_pass_for_a_new_one(model, simulated):
    (model.folder / "out.csv").write_text("link,volume\na,2\nb,4\n")
    with pytest.raises(RunFailed, match="the command wrote no out"):
        model.run(model.study("pass", target={"simulated": simulated}))


def test_a_retry_does_not_see_the_failed_attempts_output(model):
    study = model.study("if p['x'] == 1: write(); sys.exit(1)")
    with pytest.raises(RunFailed, match="exit status 1"):
        model.run(study)
    with pytest.raises(RunFailed, match="wrote no out"):
        model.run(study, x=2.0)


def test_runs_at_once_have_their_own_folders_and_leave_the_users_alone(model):
    (model.folder / "state.txt").write_text("clean")
    study = model.study("write(); open('state.txt', 'a').write(str(p['x']))")
    before = model.snapshot()
    with ThreadPoolExecutor() as pool:
        outputs = list(pool.map(lambda run: model.run(study, run, x=float(run)), range(3)))
    assert [list(each.values) for each in outputs] == [[0, 0], [1, 2], [2, 4]]
    assert (model.runs / "0002" / "state.txt").read_text() == "clean2.0"
    assert model.snapshot() == before


def test_a_symbolic_link_in_the_model_does_not_lead_a_run_back_to_the_users_file(model):
    (model.home / "mine.txt").write_text("mine")
    (model.folder / "state.txt").symlink_to(model.home / "mine.txt")
    model.run(model.study("write(); open('state.txt', 'w').write('changed')"))
    assert (model.home / "mine.txt").read_text() == "mine"


def test_big_inputs_are_shared_and_new_files_beside_them_are_private(model):
    (model.folder / "data").mkdir()
    (model.folder / "data" / "skims.bin").write_text("big")
    model.run(model.study("write(); open('data/cache', 'w')", link="data"))
    assert (model.runs / "0000/data/skims.bin").samefile(model.folder / "data/skims.bin")
    assert not (model.folder / "data/cache").exists()


def test_a_model_that_writes_into_a_shared_file_is_caught(model):
    (model.folder / "skims.bin").write_text("big")
    with pytest.raises(RunFailed, match=r"the shared file skims\.bin was changed"):
        model.run(model.study("write(); open('skims.bin', 'a').write('!')", link="skims.bin"))


def test_ignored_files_environments_and_results_are_not_copied(model):
    for name in ("old/a.txt", "venv/pyvenv.cfg", "first/study.json", "first/observed.parquet"):
        (model.folder / name).parent.mkdir(exist_ok=True)
        (model.folder / name).touch()
    model.run(model.study(ignore="old"))
    assert not [path for path in (model.runs / "0000").iterdir() if path.is_dir()]


def test_a_worker_runs_from_its_own_copy_of_the_study_and_from_absolute_paths(model, tmp_path):
    (tmp_path / "skims.txt").write_text("3")
    study = model.study("p['x'] *= int(open('skims.txt').read()); write()", link=str(tmp_path / "skims.txt"))
    study.simulator = pickle.loads(pickle.dumps(study.simulator))
    study.simulator.folder = shutil.move(model.home, tmp_path / "node")
    assert list(model.run(study).values) == [3, 6]


def test_the_model_may_lie_outside_the_study(model, tmp_path):
    model.folder = shutil.move(model.folder, tmp_path / "elsewhere")
    for folder in (model.folder, Path("../elsewhere")):
        study = model.study(folder=str(folder))
        assert list(model.run(study).values) == [1, 2]
        # As written: a relative path is shipped to a cluster's nodes, and an absolute one is expected there.
        assert list(study.simulator.input_files()) == [model.home / folder / "run.py"]


@pytest.mark.parametrize(
    ("keep", "left"),
    [({}, [1, 2]), ({"keep": "all"}, [0, 1, 2]), ({"keep": "none"}, []), ({"keep": "failed"}, [2])],
)
def test_the_best_and_the_failed_folders_are_kept_by_default(model, keep, left):
    for run in range(4):
        (model.runs / f"{run:04d}").mkdir(parents=True)
    model.study(**keep).simulator.tidy(model.runs, {0: True, 1: True, 2: False}, {1})
    assert sorted(int(path.name) for path in model.runs.iterdir()) == [*left, 3]  # run 3 is in flight


def test_steps_run_in_order_with_their_placeholders_and_environment(model):
    record = "import json, os, sys; json.dump([*sys.argv[1:], os.environ['LEVEL']], open('seen.json', 'w'))"
    first = ["{python}", "-c", record, "{seed}", "--x={x}", "{run_dir}", "{study_dir}", "a; rm x", "$HOME"]
    study = model.study("open('seen.json'); write()", command=[first, "{python} run.py"], env={"LEVEL": "run {run}"})
    model.run(study, 3, x=0.25)
    seen = json.loads((model.runs / "0003/seen.json").read_text())
    assert seen == ["7", "--x=0.25", str(model.runs / "0003"), str(model.home), "a; rm x", "$HOME", "run 3"]


def test_a_failed_step_ends_the_run_and_its_log_is_told(model):
    study = model.study("sys.exit('no licence')", command=[["{python}", "run.py", "{x}"], ["{python}", "-V"]])
    with pytest.raises(RunFailed, match="exit status 1") as failure:
        model.run(study)
    assert failure.value.log.strip() == "no licence"


def test_the_value_as_written_is_the_value_told_and_a_vanished_step_is_warned_of(model):
    (model.folder / "in.tpl").write_text("ptf ~\n~ x~\n")
    study = model.study("p['x'] = float(open('in.txt').read()); write()", templates={"in.tpl": "in.txt"})
    coarse, lost = model.run(study, x=1.23456), model.run(study, x=1.0004)
    assert (coarse.parameters, coarse.values[0], coarse.warnings) == ({"x": 1.23}, 1.23, ())
    assert "A step in 'x' vanished" in lost.warnings[0]


def test_a_model_that_changes_during_the_search_is_warned_of(model):
    study = model.study()
    with (model.folder / "run.py").open("a") as script:
        script.write("\n# edited")
    assert "The model changed during the search (run.py)" in model.run(study).warnings[0]


def test_another_way_of_reading_the_output_counts_as_a_changed_study(model):
    scaled = model.study(target={"simulated": {"file": "out.csv", "scale": 10}})
    assert scaled.simulator.describe() != model.study().simulator.describe()


def test_rows_are_matched_by_key_in_any_order_and_spelling(model):
    (model.home / "counts.csv").write_text("link,volume\n1,2\n2,4\n3,6\n")
    study = model.study(r"write('Volume;LINK\n30;3.0\n99;9\n10,5; 1\n20;02\n')")
    assert list(model.run(study).values) == [10.5, 20, 30]


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ("link,volume\na,1\n", "no finite value for the key 'b'"),
        ("link,volume\na,nan\nb,1\n", "no finite value for the key 'a'"),
        ("link,volume\na,1\nb,1\nb,2\n", "'b' occurs more than once"),
        ("link,volume\na,1\nb,****\n", "line 3.*not a number"),
        ("link,flow\na,1\nb,1\n", "no column 'volume'"),
        ("\n", "empty"),
    ],
)
def test_a_run_is_never_scored_on_a_faulty_output(model, output, message):
    with pytest.raises(RunFailed, match=message):
        model.run(model.study(f"write({output!r})"))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"command": "{python} run.py"}, "'x' would never reach the model"),
        ({"command": "{python} run.py {parms}"}, "Did you mean 'params'"),
        ({"command": "no-such-program {x}"}, "not on the PATH"),
        ({"command": "run.py {x}"}, "Put its interpreter first"),
        ({"command": "{python} run.py {x} > out.csv"}, "needs a shell"),
        ({"templates": {"in.tpl": "in.txt"}}, "line 1: unknown parameter 'xx'. Did you mean 'x'"),
        ({"templates": {"in.tpl": "../in.txt"}}, "not inside the run's folder"),
        ({"target": {"simulated": "/data/out.csv"}}, "not inside the run's folder"),
        ({"target": {"simulated": None}}, "simulated is missing"),
        ({"folder": "modle"}, "there is no folder"),
        ({"link": "run.pi"}, "Did you mean 'run.py'"),
        ({"keep": "bets"}, "simulator.keep"),
    ],
)
def test_what_cannot_work_is_refused_before_any_run(model, settings, message):
    (model.folder / "in.tpl").write_text("{{ xx }}")
    with pytest.raises(InputError, match=message):
        model.study(**settings)


def test_477_parameters_need_no_typing(model):
    (model.folder / "m.lua").write_text("".join(f"local beta_{at} = {at + 1}\n" for at in range(477)))
    edit = {"file": "m.lua", "pick": "beta_*", "bounds": "×2"}
    space = model.study(edit=edit, parameters={"beta_0": {"fixed": True}}).space
    assert (space.size, space.low[-1], space.high[-1]) == (476, 238.5, 954)
