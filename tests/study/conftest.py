import pytest

import raycal

STUDY = """
[simulator]
function = "model.py:simulate"
# simulator

[parameters]
beta = { start = 1.0, low = 0.25, high = 2.0 }
# parameter

[targets.counts]
observed = "counts.csv"
keys = ["link"]
value = "volume"
# target
"""
MODEL = """
def simulate(params, seed): return {"counts": [100 * params["beta"], 200, 0]}
def no_seed(params): ...
def with_zones(params, seed, zones, *, year=2020): ...
def worst(simulated, observed): return (simulated["counts"] - observed["counts"]).abs().max()
def mistyped(simulated, observed): return simulated["count"].sum()
"""


@pytest.fixture
def load(tmp_path):
    """Loads a small study file, with one piece of its text replaced."""
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "counts.csv").write_text("link,volume,sd,spare\na,150,10,no\nb,180,20,yes\nc,0,5,no\n")

    def load(old="", new="", **overrides):
        assert old in STUDY
        (tmp_path / "study.toml").write_text(STUDY.replace(old, new), encoding="utf-8")
        return raycal.load_study(tmp_path / "study.toml", overrides)

    return load
