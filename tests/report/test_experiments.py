import json

import pandas as pd
import pytest
from typer.testing import CliRunner

import raycal
from raycal.cli import app
from raycal.cli.sweep import grid_from

STUDY = """
[simulator]
function = "model.py:simulate"

[parameters]
x = { start = 0.0, low = -2.0, high = 2.0 }
y = { start = 0.0, low = -2.0, high = 2.0 }

[targets.t]
observed = { a = 1.0, b = 0.5 }

[search]
method = "spsa"
options = { c = 0.07 }
"""


@pytest.fixture
def study(tmp_path):
    (tmp_path / "model.py").write_text("def simulate(p, seed):\n    return {'t': {'a': p['x'], 'b': p['y']}}\n")
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).output


def options_in(out):
    return {path.parent.name: json.loads(path.read_text())["search"]["options"] for path in out.glob("*/study.json")}


@pytest.mark.usefixtures("shared_ray")
def test_compare_runs_each_method_on_each_seed_with_its_own_options(study, tmp_path):
    out = tmp_path / "out"
    flags = ["--seeds", 2, "--seed", 5, "--runs", 4, "--parallel", 1, "--out", out]
    printed = command("compare", study, "--methods", "spsa,spsa:paper,random", *flags)
    own = {"spsa": {"c": 0.07}, "spsa-paper": {"preset": "paper"}, "random": {}}
    assert options_in(out) == {f"{name}-seed{seed}": options for name, options in own.items() for seed in (5, 6)}
    assert "spsa:paper" in printed
    assert "4 runs" in printed
    assert "flatters" not in printed
    assert all((out / name).exists() for name in ("report.html", "convergence.png", "summary.parquet"))
    lowest = raycal.load(out).groupby("folder")["objective"].min()
    assert pd.read_csv(out / "searches.csv").set_index("folder")["lowest_objective"].to_dict() == pytest.approx(
        lowest.to_dict()
    )


@pytest.mark.slow
@pytest.mark.usefixtures("shared_ray")
def test_a_comparison_can_be_rerun_and_extended(study, tmp_path):
    out = tmp_path / "out"
    raycal.compare(study, ["random", "spsa"], seeds=2, seed=5, runs=4, parallel=1, out=out)
    first = raycal.load(out)

    printed = command("rerun", out, "--seeds", 2, "--parallel", 1)
    assert "on fresh seeds" in printed
    searches = pd.read_parquet(out / "searches.parquet")
    assert searches["rerun_objective"].tolist() == pytest.approx(searches["answer_objective"].tolist())

    again = raycal.compare(study, ["random"], seeds=2, seed=5, runs=6, parallel=1, out=out)
    assert again.tables.searches["runs"].tolist() == [6, 6]
    pd.testing.assert_frame_equal(raycal.load(out).query("run < 4").reset_index(drop=True), first)


@pytest.mark.slow
@pytest.mark.usefixtures("shared_ray")
def test_sweep_runs_each_combination(study, tmp_path):
    out = tmp_path / "out"
    printed = command(
        "sweep", study, "--method", "pso", "--grid", "c1=0.5,1.5", "c2=1,2", "--runs", 2, "--parallel", 1, "--out", out
    )
    assert sorted(tuple(each.values()) for each in options_in(out).values()) == [(0.5, 1), (0.5, 2), (1.5, 1), (1.5, 2)]
    assert "pso c1=1.5 c2=2" in printed


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["compare", "--methods", "spsa,psso"], "Did you mean 'pso'"),
        (["compare", "--methods", "spsa:papre"], "Did you mean 'paper'"),
        (["compare", "--methods", "spsa,spsa"], "asked for twice"),
        (["compare", "--methods", ","], "no method is named"),
        (["compare", "--methods", "spsa", "--seeds", "0"], "too few"),
        (["compare", "--methods", "spsa", "--seeds", "5000"], "limit of 1,000"),
        (["compare", "--methods", "spsa", "--budgets", "ten"], "--budgets"),
        (["compare", "--methods", "spsa", "--budgets", "0"], "whole number of runs"),
        (["compare", "--methods", "spsa,random", "--set", "search.options.c=0.2"], "unknown key 'c'"),
        (["sweep", "--grid", "c"], "is not NAME=V,V"),
        (["sweep", "--grid", "alpah=0.5"], "Did you mean 'alpha'"),
        (["sweep", "--grid", "c=0.1,much"], "search.options.c"),
    ],
)
def test_a_slip_is_refused_before_anything_is_written(study, tmp_path, arguments, said):
    with pytest.raises(raycal.InputError, match=said):
        command(arguments[0], study, *arguments[1:], "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("name", "said"), [("summary.csv", "would overwrite"), ("study.json", "a single search")])
def test_other_files_in_the_out_folder_are_not_overwritten(study, tmp_path, name, said):
    (tmp_path / name).write_text("mine")
    with pytest.raises(raycal.InputError, match=said):
        raycal.compare(study, ["spsa"], out=tmp_path)
    assert (tmp_path / name).read_text() == "mine"


def test_grid_values_are_numbers_words_or_lists():
    grid = grid_from(["a=.5,1e-3", "b=true, fast", "c=[1,2],[3]", "a=2"])
    assert grid == {"a": [0.5, 0.001, 2], "b": [True, "fast"], "c": [[1, 2], [3]]}
