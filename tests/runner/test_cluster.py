"""A head and workers that share no disk, one of which is lost in mid-run."""

import json
import re
from contextlib import closing
from types import SimpleNamespace

import pytest
from runner.helpers import STUDY, Command, journalled, run_here, runs_of, study_at, write_study
from runner.nodes import ADDRESS, Cluster, can_make_nodes

import raycal

pytestmark = pytest.mark.slow

PROGRAM = """
import json, os, socket, sys, time
from pathlib import Path

a, b = json.loads(Path(sys.argv[1]).read_text()).values()
disk, began = Path(os.environ["TMPDIR"]), time.time()
(disk / "running").touch()
while (disk / "hold").exists():
    time.sleep(0.05)
time.sleep(0.2)
Path("out").mkdir()
facts = {"node": socket.gethostname(), "gpus": os.environ.get("CUDA_VISIBLE_DEVICES"), "study": sys.argv[3]}
Path("out/facts.json").write_text(json.dumps(facts))
with (disk / "spans").open("a") as spans:
    spans.write(f"{began} {time.time()} {sys.argv[3]}\\n")
if sys.argv[2] == "3":
    sys.exit("run three never converges")
scale = float(Path("data/scale.txt").read_text())
Path("out/y.csv").write_text(f"key,value\\n1,{a}\\n2,{b}\\n3,{a * b * scale}\\n")
"""
SIMULATOR = """command = ["{python}", "-S", "program.py", "{params}", "{run}", "{study_dir}"]
folder = "../model"
retries = 0
gpus = 1
memory = "100MB"
resources = { seat = 1 }"""
NODE = ("--num-cpus=4", "--num-gpus=2", '--resources={"seat": 1}')


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    if not can_make_nodes():
        pytest.skip("needs root on Linux, with unshare, nsenter and ip")
    home = tmp_path_factory.mktemp("head")
    with closing(Cluster(hidden_from_workers=home)) as cluster:
        cluster.start_head()
        cluster.add_worker("one", *NODE)
        cluster.add_worker("two", *NODE)
        yield SimpleNamespace(cluster=cluster, home=home)


def on_head(site, *arguments):
    return Command(*arguments, "--address", ADDRESS, before=site.cluster.on("head"))


@pytest.fixture(scope="module")
def search(site):
    cluster, out, file = site.cluster, site.home / "out", write_study(site.home / "study")
    study = STUDY.replace('function = "model.py:simulate"', SIMULATOR)
    file.write_text(study.replace('keys = ["key"]', 'keys = ["key"]\nsimulated = "out/y.csv"'))
    (site.home / "model/data").mkdir(parents=True)
    for name, text in {"program.py": PROGRAM, ".gitignore": "data/", "data/scale.txt": "1"}.items():
        (site.home / "model" / name).write_text(text)
    (cluster.disk("two") / "hold").touch()
    with on_head(site, "run", file, "--out", out, "--runs", 30, "--method", "pso") as command:
        command.wait_until(lambda: (cluster.disk("two") / "running").exists() and journalled(out))
        (cluster.disk("one") / "hold").touch()
        cluster.kill("two")
        cluster.add_worker("three", *NODE)
        command.wait_until((cluster.disk("three") / "running").exists)
        (cluster.disk("one") / "hold").unlink()
        assert command.finish() == 0, command.err
    return SimpleNamespace(out=out, err=command.err, printed=command.out, result=raycal.Result(out))


def test_a_run_lost_with_its_node_is_repeated_and_not_held_against_the_parameters(search):
    trials = search.result.trials
    assert trials["run"].tolist() == list(range(30))
    assert trials[trials["status"] != "ok"]["run"].tolist() == [3]
    assert set(trials["node"]) == {"one", "three"}
    assert re.search(r"Run \d+ was lost with its worker", search.err)


def test_only_our_own_lines_are_printed(search):
    assert all(re.match("Calibrating |run |Run |Waiting ", line) for line in search.err.splitlines()), search.err
    assert search.printed.startswith("small, by pso: 30 of 30 runs")


def test_the_failed_runs_log_and_the_best_runs_files_come_back_and_no_others(search):
    assert "run three never converges" in (search.out / "logs/run-3.log").read_text()
    best = search.result.record.best
    assert {path.name for path in (search.out / "runs").iterdir()} == {"0003", f"{best.run:04d}"}
    assert f"1,{best.values[0]}\n" in (search.out / f"runs/{best.run:04d}/out/y.csv").read_text()
    facts = json.loads((search.out / f"runs/{best.run:04d}/out/facts.json").read_text())
    assert facts["node"] == best.node
    assert facts["gpus"] in ("0", "1")


@pytest.mark.parametrize("node", ["one", "three"])
def test_a_node_gets_one_copy_runs_no_more_than_its_seats_and_is_cleared_up(site, search, node):
    spans = [line.split() for line in (site.cluster.disk(node) / "spans").read_text().splitlines()]
    assert len({study for *_, study in spans}) == 1
    times = [float(time) for *span, _ in spans for time in span]
    assert times == sorted(times)
    assert list(site.cluster.disk(node).glob("raycal*")) == []


def test_a_request_that_no_node_can_meet_is_said_at_once(site):
    file = write_study(site.home / "greedy")
    with on_head(site, "run", file, "--out", site.home / "o2", "--set", "simulator.resources.seat=2") as command:
        assert command.finish() == 2
    assert re.search("a run asks for 2 .seat., and no node has more than 1.*wait_for_nodes", command.err)


def test_a_comparison_of_a_function_runs_side_by_side_and_gives_the_answers_of_one_machine(site, search, tmp_path):
    file, out = write_study(site.home / "function"), site.home / "compared"
    file.with_name("beside.py").write_text(file.with_name("model.py").read_text())
    file.with_name("model.py").write_text("from beside import simulate")
    flags = ("--methods", "spsa,random", "--seeds", 1, "--parallel", 2, "--out", out)
    with on_head(site, "compare", file, *flags) as command:
        assert command.finish() == 0, command.err
    folders = [path.parent for path in out.glob("*/journal.jsonl")]
    assert len(folders) == 2
    for folder in folders:
        run_here(study_at(file, method=raycal.Result(folder).method, parallel=2), tmp_path / folder.name)
        assert runs_of(folder) == runs_of(tmp_path / folder.name)


def test_a_model_too_big_to_ship_is_named_by_its_path_on_the_nodes(site, search):
    file = write_study(site.home / "big")
    with file.with_name("skims.bin").open("wb") as skims:
        skims.truncate(3 * 2**30)  # takes no room
    run = ("run", file, "--out", site.home / "o3", "--runs", 3, "--parallel", 1)
    with on_head(site, *run) as command:
        assert command.finish() == 2
    assert re.search(r"simulator\.node_folder: .* is too large to send", command.err)
    for node in ("one", "three"):
        write_study(site.cluster.disk(node) / "big")
    with on_head(site, *run, "--set", "simulator.node_folder=/mnt/big") as command:
        assert command.finish() == 0, command.err
    assert [run["status"] for run in journalled(site.home / "o3")] == ["ok"] * 3
