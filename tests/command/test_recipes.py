"""The studies in docs/recipes.md, with a stand-in for the program: it writes a given output."""

import re
import shutil
import tomllib

import pytest
from support import ROOT, shared_data

from raycal import Study
from raycal.simulators.base import RunRequest


def rehearse(home, heading, outputs, **values):
    """The recipe's study, its aligned outputs, and the run's folder."""
    section = (ROOT / "docs/recipes.md").read_text(encoding="utf-8").split(f"\n## {heading}\n")[1]
    tables = tomllib.loads(re.search(r"```toml\n(.*?)```", section, re.DOTALL)[1])
    script = f"import os; os.mkdir('output')\nfor name, text in {outputs!r}.items(): open(name, 'w').write(text)"
    tables["simulator"]["command"] = ["{python}", "-c", script, "{params}"]
    study = Study(folder=home, **tables)
    start = study.space.named(study.space.values(study.space.start))
    output = study.simulator.run(RunRequest(0, start | values, 0, home / "runs"))
    return study, list(output.values), home / "runs/0000"


def write(home, files):
    for name, text in files.items():
        (home / name).parent.mkdir(parents=True, exist_ok=True)
        (home / name).write_text(text)


def test_the_matsim_recipe_fits_the_berlin_configuration(tmp_path):
    write(tmp_path, {"scenario/matsim.jar": "", "scenario/net.xml.gz": "", "mode-shares.csv": "mode,share\npt,1\n"})
    shutil.copyfile(shared_data("formats/matsim") / "berlin-v6.3.config.xml", tmp_path / "scenario/config.xml")
    statistics = {"output/berlin.modestats.csv": "iteration;car;pt\n0;0.5;0.5\n1;0.75;0.25\n"}
    study, values, ran = rehearse(tmp_path, "MATSim", statistics, **{"scoring.pt.constant": 1.125})
    assert values == [0.25]
    assert "scoring.walk.constant" not in study.space.names
    assert 'name="constant" value="1.125"' in (ran / "config.xml").read_text()


def test_the_simmobility_recipe_tells_namesakes_apart(tmp_path):
    lua = dict.fromkeys(["simmobility/lua/tmw.lua", "simmobility/lua/tme.lua"], "local beta_cons_bus= -1 \n")
    write(tmp_path, lua | {"mode-shares.csv": "mode,share\nBus,0.6\nCar,0.4\n"})
    schedule = {"schedule.csv": "person,stop_mode\n1,Bus\n2,Bus\n"}
    _, values, ran = rehearse(tmp_path, "SimMobility", schedule, **{"work.beta_cons_bus": 0.5})
    assert values == [2, 0]
    assert [(ran / f"lua/{name}.lua").read_text().split()[-1] for name in ("tmw", "tme")] == ["0.5", "-1"]


def test_the_visum_recipe_matches_com_floats_with_an_attribute_file(tmp_path):
    write(tmp_path, {"model/model.ver": "", "counts.att": "$VISION\n$LINK:NO;FROMNODENO;COUNT\n4;1;900\n4;2;\n"})
    volumes = {"volumes.csv": "no,fromnodeno,volume\n4.0,2.0,5.5\n4.0,1.0,880.25\n"}
    assert rehearse(tmp_path, "Visum", volumes)[1] == [880.25]


def test_the_pest_recipe_runs_a_real_case(tmp_path):
    case = shared_data("formats/pest/10par_xsec")
    names = {"case.pst": "*.pst", "input.tpl": "k.tpl", "start.tpl": "strt*.tpl", "output.ins": "*.ins"}
    write(tmp_path, {f"model/{name}": next(case.glob(pattern)).read_text() for name, pattern in names.items()})
    study, _, ran = rehearse(tmp_path, "From PEST", {"output.dat": next(case.glob("*.hds")).read_text()}, k_02=3.5)
    assert list(study.targets["heads"].sigma) == [0.1, 0.1]  # those with weight
    assert study.space.parameters["k_02"].log
    assert float((ran / "input.dat").read_text().split()[1]) == pytest.approx(3.5)
