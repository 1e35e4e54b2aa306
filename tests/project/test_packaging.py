import json
import os
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv

import pytest
from support import ROOT

SOURCES = ("raycal", "searchers", "scenarios")


def test_pyproject_lists_every_package():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["setuptools"]["packages"]
    folders = [path.parent.relative_to(ROOT) for top in SOURCES for path in (ROOT / top).rglob("__init__.py")]
    assert set(listed) == {"raycal." * (each.parts[0] != "raycal") + ".".join(each.parts) for each in folders}


def run(*command, cwd):
    done = subprocess.run([str(each) for each in command], cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt" or not shutil.which("git"), reason="needs git and a POSIX venv")
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_a_wheel_and_a_git_url_install_and_run_outside_the_checkout(source, tmp_path):
    copy, home = tmp_path / "source", tmp_path / "venv"
    for top in SOURCES:
        shutil.copytree(ROOT / top, copy / top)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    venv.create(home, with_pip=True)
    pip, raycal = (home / "bin/python", "-m", "pip"), home / "bin/raycal"
    if source == "wheel":
        run(*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, copy, cwd=tmp_path)
        package = next(tmp_path.glob("*.whl"))
    else:
        for step in (["init"], ["add", "."], ["-c", "user.name=test", "-c", "user.email=", "commit", "-m", "all"]):
            run("git", *step, cwd=copy)
        package = f"git+{copy.as_uri()}"
    run(*pip, "install", "--no-deps", package, cwd=tmp_path)
    shutil.rmtree(copy)
    # The dependencies are borrowed from this environment, which saves minutes. Its editable raycal does not come along.
    packages = home / f"lib/python{sys.version_info.major}.{sys.version_info.minor}/site-packages"
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))

    run(raycal, "init", "starter", "--from", "command", cwd=tmp_path)
    run(raycal, "run", "starter" if source == "git" else "nested-demand", "--runs", 12, "--out", "out", cwd=tmp_path)
    result = json.loads((tmp_path / "out/result.json").read_text())
    assert result["objective"] < result["start_objective"]
    assert (tmp_path / "out/report.html").exists()
    assert run(home / "bin/python", "-c", "import raycal; print(raycal.__file__)", cwd=tmp_path).startswith(str(home))
