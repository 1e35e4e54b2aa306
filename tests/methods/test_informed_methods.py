"""w-spsa and constants, which are told what each parameter moves."""

import numpy as np
import pytest
from methods.driving import Driver, logit_study, vector_study

from raycal import InputError, Study
from raycal.search.setup import make_method


def separable(method, size, runs, **options):
    study = vector_study(lambda x: x - np.arange(size) % 5, [-3.0] * size, method=method, runs=runs, options=options)
    return Driver(study).run()


def test_w_spsa_without_weights_is_spsa():
    assert separable("w-spsa", 4, 20).proposals == separable("spsa", 4, 20).proposals


@pytest.mark.parametrize(
    "told", [{"weights": np.eye(3).tolist()}, {"affects": {f"x{i}": [f"y/{i}"] for i in range(3)}}]
)
def test_w_spsa_finds_the_exact_gradient_of_a_separable_problem_in_two_runs(told):
    values = separable("w-spsa", 3, 4, preset="paper", **told).values
    assert values[3] == pytest.approx(-3 - 0.005 / 11**0.5 * 2 * (-3 - np.arange(3)))


def test_w_spsa_beats_spsa_where_each_parameter_has_its_own_outputs():
    weighted = separable("w-spsa", 60, 60, weights=np.eye(60).tolist())
    assert weighted.best.score < 0.2 * separable("spsa", 60, 60).best.score


def shares_study(observed, constants, **options):
    """A plain logit whose only utilities are the constants."""

    def simulate(params, seed):
        weights = {mode: np.exp(params.get(f"asc_{mode}", 0)) for mode in observed}
        return {"shares": {mode: weight / sum(weights.values()) for mode, weight in weights.items()}}

    parameters = {f"asc_{mode}": {"start": 0, "low": -8, "high": 8} for mode in constants}
    search = {"method": "constants", "options": options}
    return Study(simulator=simulate, parameters=parameters, targets={"shares": {"observed": observed}}, search=search)


def test_one_undamped_step_solves_a_plain_logit():
    done = Driver(shares_study({"car": 0.5, "car_pool": 0.1, "bus": 0.4}, ["car_pool", "bus"], damping=1)).run()
    assert done.values == pytest.approx(np.log([[1, 1], [0.1 / 0.5, 0.4 / 0.5]]))
    assert done.search.stop.reason == "converged"


def test_the_reference_alternative_keeps_its_constant():
    study = shares_study({"car": 0.8, "bus": 0.2}, ["car", "bus"], reference={"shares": "car"})
    assert Driver(study).run().values[-1] == pytest.approx([0, np.log(0.25)], abs=1e-3)


def test_an_alternative_that_nobody_chose_is_driven_to_its_bound():
    done = Driver(shares_study({"car": 0.7, "bus": 0.3, "tram": 0.0}, ["bus", "tram"])).run()
    assert done.values[done.search.answer()] == pytest.approx([np.log(3 / 7), -8], abs=0.01)


def test_constants_match_the_shares_in_about_ten_runs_and_move_nothing_else():
    done = Driver(logit_study(method="constants", runs=10)).run()
    assert np.abs(done.runs[-1].residuals[:3]).max() < 1e-3
    assert np.ptp(done.values[:, 2:], axis=0) == pytest.approx(0)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("w-spsa", {"affects": {"asc_buss": ["modes"]}}, "matches no parameter. Did you mean 'asc_bus'"),
        ("w-spsa", {"affects": {"asc_*": ["modes/tram"]}}, "'modes/tram' matches no fitted row"),
        ("w-spsa", {"weights": [[1.0, 0.0]]}, "a row per free parameter"),
        ("constants", {"constants": {"asc_buss": ["modes", "bus"]}}, "Did you mean 'asc_bus'"),
        ("constants", {"constants": {"asc_bus": ["mode", "bus"]}}, "Did you mean 'modes'"),
        ("constants", {"constants": {"asc_bus": ["modes", "buss"]}}, "no fitted key 'buss'"),
        ("constants", {"constants": {"fare": ["modes", "bus"]}}, "no constant is named"),
        ("constants", {"reference": {"mode": "car"}}, "Did you mean 'modes'"),
    ],
)
def test_a_hint_that_names_nothing_is_refused_before_any_run(method, options, message):
    with pytest.raises(InputError, match=message):
        make_method(logit_study(method=method, options=options))
