"""The whole method on a generated city, and the scenario that shares it."""

import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import raycal
from raycal.cli import app
from raycal.scenarios.network import build
from raycal.scenarios.network.scoring import coefficient_errors, route_accuracy

AGENTS = 20_000


def command(*words):
    return CliRunner().invoke(app, ["network", *map(str, words)], catch_exceptions=False).output


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    folder = tmp_path_factory.mktemp("network")
    command("city", folder / "city", "--set", f"agents={AGENTS}")
    printed = command("run", folder / "city" / "network.toml", "--out", folder / "out")
    return folder / "city", folder / "out", printed


def test_a_third_of_the_city_is_enough_to_come_near_the_truth(small):
    city, out, printed = small
    assert min(route_accuracy(city, out)) > 0.95
    assert coefficient_errors(city, out).filter(regex="alpha|beta").abs().max() < 0.2
    assert pd.read_parquet(out / "validation.parquet")["mapd"].max() < 0.15
    assert "γ cancels" in printed


def test_the_cleaned_counts_and_the_held_out_links_are_the_scenarios(small):
    observed = build(agents=AGENTS).targets["counts"]["observed"]
    both = observed.merge(pd.read_parquet(small[1] / "reproduced.parquet"), on=["interval", "link"])
    assert len(both) == 5 * 96
    assert both["count_y"].to_numpy() == pytest.approx(both["count_x"].to_numpy(), rel=0.03, abs=8)
    assert both["held_out_x"].tolist() == both["held_out_y"].tolist()
    assert both["held_out_x"].mean() == 0.5


def test_validation_has_the_papers_formulas(small):
    held = pd.read_parquet(small[1] / "reproduced.parquet").query("held_out and interval == '07:00-10:00'")
    error = held["reproduced"] - held["count"]
    wanted = [
        (error / held["count"]).abs().mean(),
        (error**2).mean() ** 0.5,
        ((error / held["count"]) ** 2).mean() ** 0.5,
    ]
    assert pd.read_parquet(small[1] / "validation.parquet").loc[1, ["mapd", "rmse", "rmspe"]].tolist() == pytest.approx(
        wanted
    )


def test_held_out_counts_do_not_touch_the_flows(small, tmp_path):
    out = shutil.copytree(small[1], tmp_path / "out")
    counts, links = pd.read_parquet(out / "counts.parquet"), pd.read_parquet(out / "link_flows.parquet")
    counts.loc[counts["link"].isin(links.loc[links["held_out"], "link"]), "count"] *= 3
    counts.to_parquet(out / "counts.parquet")
    command("complete", "--out", out)
    assert pd.read_parquet(out / "link_flows.parquet")["flow"].tolist() == links["flow"].tolist()
    with pytest.raises(raycal.InputError, match="other intervals"):
        command("complete", "--out", out, "--set", "intervals=[0, 12, 24]")


def test_cleaning_other_counts_keeps_the_matched_routes(small, tmp_path):
    out, counts = shutil.copytree(small[1], tmp_path / "out"), tmp_path / "counts.csv"
    counts.write_text("link,time,volume\na,2024-03-01 08:00,60\na,2024-03-01 09:00,50\n")
    command("clean", "--detectors", counts, "--out", out)
    assert (out / "trips.parquet").exists()
    assert not (out / "coefficients.parquet").exists()
    with pytest.raises(raycal.InputError, match="1 counted links are not in the network"):
        command("complete", "--out", out)


def test_matches_are_drawn(small, tmp_path):
    command("draw", "--out", small[1], "--image", tmp_path / "two.svg", "--count", 2)
    assert (tmp_path / "two.svg").read_text("utf-8").count(" km, ") == 2


def test_a_search_can_start_from_the_direct_fit(small):
    fitted = pd.read_parquet(small[1] / "coefficients.parquet").set_index("name")["value"].to_dict()
    parameters = build(agents=AGENTS, start=small[1] / "start.csv").parameters
    assert {name: each["start"] for name, each in parameters.items()} == pytest.approx(fitted | {"gamma": 0})


def test_the_city_has_the_papers_size(small):
    assert [len(pd.read_csv(small[0] / name)) for name in ("node.csv", "link.csv")] == [37, 112]


def test_sampled_days_average_to_the_expected_one_and_every_parameter_but_gamma_matters():
    scenario = build(sampled=True)
    expected = scenario.expected(scenario.truth, 0)["counts"]
    days = np.array([scenario.simulate(scenario.truth, seed)["counts"] for seed in (0, 0, 1, 2, 3, 4, 5, 6, 7)])
    assert (days[0] == days[1]).all()
    assert 0.7 < np.std((days[1:].mean(axis=0) - expected) / np.sqrt(expected / 8)) < 1.3
    for name, value in scenario.truth.items():
        moved = scenario.expected(scenario.truth | {name: value + 0.2}, 0)["counts"]
        assert np.allclose(moved, expected) == (name == "gamma")


def test_help_imports_nothing_heavy():
    script = (
        "import sys, raycal.cli.network; print({'numpy', 'pandas', 'pydantic', 'ray', 'duckdb'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
@pytest.mark.parametrize("delay", [0.05, 0.5, 1.5])
def test_ctrl_c_exits_with_130_and_keeps_the_old_tables(small, tmp_path, delay):
    out = shutil.copytree(small[1], tmp_path / "out")
    before = {file.name: file.read_bytes() for file in out.glob("*.parquet")}
    for copy in range(10):
        shutil.copy(small[0] / "gps.csv", tmp_path / f"gps{copy}.csv")
    words = [sys.executable, "-m", "raycal", "network", "clean", "--gps", tmp_path / "gps*.csv", "--out", out]
    with subprocess.Popen(
        words, stderr=subprocess.PIPE, text=True, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        while process.poll() is None and not any(each.is_dir() for each in out.iterdir()):
            time.sleep(0.02)
        time.sleep(delay)
        process.send_signal(signal.SIGINT)
        assert process.communicate()[1] == "Interrupted. The steps that finished are kept.\n"
    assert process.returncode in (130, -signal.SIGINT)  # interrupted in an import, Python ends by the signal: 130 too
    assert {file.name: file.read_bytes() for file in out.rglob("*.parquet")} == before


@pytest.mark.slow
def test_the_full_city_gives_alpha_and_beta_within_a_tenth(tmp_path):
    city, out = tmp_path / "city", tmp_path / "out"
    command("city", city)
    command("run", city / "network.toml", "--out", out, "--set", f"paths.familiarity='{city / 'familiarity.csv'}'")
    errors = coefficient_errors(city, out).abs()
    assert errors.filter(regex="alpha|beta").max() < 0.1
    assert errors.max() < 0.3
    assert pd.read_parquet(out / "validation.parquet")["mapd"].max() < 0.15


@pytest.mark.slow
def test_sixty_runs_cut_the_objective_to_a_quarter(shared_ray, tmp_path):
    result = raycal.calibrate("network", runs=60, out=tmp_path / "out", report=False)
    assert result.objective < result.start_objective / 4
