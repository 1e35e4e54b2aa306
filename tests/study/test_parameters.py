"""Parameters of every kind, and their map to the unit cube."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import raycal
from raycal.search.setup import problem_of
from raycal.study.parameters import parse_parameters
from raycal.study.space import Space

SPACE = Space(
    parse_parameters(
        {
            "time": {"start": -0.1, "low": -0.3, "high": 0.1},
            "scale": {"start": 3, "low": 0.01, "high": 100, "log": True},
            "lanes": {"start": 2, "low": 0.5, "high": 5.5, "integer": True},
            "fare": {"start": 1.5, "fixed": True},
            "walk": {"tied": "wait", "ratio": 1.5},
            "wait": {"tied": "time", "ratio": 2},
        },
        None,
    )
)


def test_the_middle_of_a_log_range_is_its_geometric_mean_and_ties_follow_in_a_chain():
    named = SPACE.named(SPACE.values(np.array([0.25, 0.5, 0.45])))
    assert named == pytest.approx({"time": -0.2, "scale": 1, "lanes": 3, "fare": 1.5, "walk": -0.6, "wait": -0.4})
    assert isinstance(named["lanes"], int)


def test_the_start_and_the_bounds_reach_the_model_exactly_as_written():
    assert SPACE.values(SPACE.start)[:3].tolist() == [-0.1, 3, 2]
    assert SPACE.values(np.ones(3))[:3].tolist() == [0.1, 100, 5]
    assert SPACE.on_bound(SPACE.values(np.array([0, 0.5, 1]))) == ["time", "lanes"]


@settings(derandomize=True, max_examples=60, database=None)
@given(st.lists(st.floats(-1, 2), min_size=3, max_size=3))
def test_any_point_gives_values_within_the_bounds_that_map_back_to_it(point):
    values = SPACE.values(np.array(point))
    assert ((values[:3] >= SPACE.low) & (values[:3] <= SPACE.high)).all()
    assert SPACE.point(values) == pytest.approx(SPACE.snap(np.array(point)), abs=1e-9)


def test_a_table_from_a_spreadsheet_gives_every_kind(load, tmp_path):
    rows = "Name;Start;Low;High;Log;Fixed;Tied;Ratio;Prior SD;Note\nb;1,5;0,5;2;x;;;;0,1;hi\nc;3;;;;yes\nd;;;;;;b;0,5\n"
    (tmp_path / "p.csv").write_text(rows)
    space = load(parameters="p.csv").space
    assert space.named(space.values(space.start)) == {"b": 1.5, "c": 3, "d": 0.75}
    assert (space.free_names, space.parameters["b"].log, space.parameters["b"].prior_sd) == (["b"], True, 0.1)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("name,start,low,high\nb,1,0,2\nb,1,0,2\n", "line 3: 'b' is named twice"),
        ("name,start,low,high\nb,3,0,2\n", "line 2, b: start 3.0 is above high"),
        ("name,start,low,high\nb,one,0,2\n", "line 2, column 'start': 'one' is not a number"),
        ("name,start,low,high,fixd\nb,1,0,2,yes\n", "Did you mean 'fixed'"),
    ],
)
def test_a_mistake_in_a_table_is_refused_with_its_line(load, tmp_path, rows, message):
    (tmp_path / "p.csv").write_text(rows)
    with pytest.raises(raycal.InputError, match=message):
        load(parameters="p.csv")


def test_the_study_can_say_how_to_read_the_table_and_change_its_rows(load, tmp_path):
    (tmp_path / "p.csv").write_text("Model 7, final\nname,start,low,high\nвремя,1,0,2\n", encoding="cp1251")
    space = load("# parameter", 'file = "p.csv"\nencoding = "cp1251"\n"время" = { high = 5 }').space
    assert (space.names, space.high.tolist()) == (["время", "beta"], [5, 2])
    (tmp_path / "p.csv").write_text("name,start,low,high\nb,1,0,2\n")
    assert load(parameters="p.csv", **{"parameters.b.low": -1}).space.low.tolist() == [-1]


def test_a_tie_that_overrules_a_start_or_bounds_is_pointed_out(load):
    assert load("# parameter", 'wait = { tied = "beta", ratio = 2, start = 7, high = 3 }').notices == [
        "parameters.wait: tied to 'beta', it starts at 2, not at 7.",
        "parameters.wait: tied to 'beta', it ranges from 0.5 to 4, beyond its own bounds.",
    ]


def test_with_sigmas_a_prior_adds_its_squared_z_score(load):
    study = load("# target", "sigma = 10", **{"parameters.beta.prior_sd": 0.25})
    assert problem_of(study).score(7.0, study.space.point(np.array([1.5]))) == pytest.approx(7 + 2**2)


def test_without_sigmas_a_prior_pulls_alike_at_any_scale_of_the_objective(load):
    study = load(**{"parameters.beta.prior_sd": 0.25})
    point = study.space.point(np.array([1.5]))
    for objective in (1e-6, 1e6):
        assert problem_of(study).score(objective, point) == pytest.approx(objective * np.exp(2**2 / 3))
