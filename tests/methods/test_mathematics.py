"""Each method's steps against closed forms, and the papers' run counts."""

import numpy as np
import pytest
from methods.driving import Driver, vector_study
from scipy import stats

from raycal.search.setup import make_method
from raycal.searchers.rf_bo import expected_improvement

PAPER = {"preset": "paper"}


def bowl(x):
    return x - 0.6


def searched(method, runs, options, start=(1.0, 3.0), residuals=bowl, low=-10.0, high=10.0, **driving):
    study = vector_study(residuals, start, low, high, method=method, runs=runs, options=options)
    return Driver(study, **driving).run()


@pytest.mark.parametrize(("method", "runs"), [("spsa", 150 * 3 + 1), ("pso", 60 * 21), ("adam", 60 * 33)])
def test_a_preset_spends_the_runs_of_the_paper_on_16_parameters(method, runs):
    done = searched(method, 5000, PAPER, start=[1.0] * 16, low=0.25, high=[2.0] * 3 + [1.0] * 13)
    assert len(done.runs) == runs  # SPSA's extra run is the start
    assert done.search.stop.reason == "iterations"
    assert done.best.score < 0.6 * done.runs[0].score


def test_spsa_follows_its_gain_sequences():
    values = searched("spsa", 12, PAPER).values
    for k in range(3):
        point, up, down, following = values[3 * k : 3 * k + 4]
        assert np.abs(up - point) == pytest.approx(0.1 / (k + 1) ** 0.1)
        assert down - point == pytest.approx(point - up)
        gradient = (np.sum(bowl(up) ** 2) - np.sum(bowl(down) ** 2)) / (up - down)
        assert following == pytest.approx(point - 0.005 / (k + 11) ** 0.5 * gradient)


def test_spsa_divides_by_the_clipped_difference():
    values = searched("spsa", 4, PAPER, start=[1.0], low=0.0, high=1.0).values
    slope = (0.4**2 - 0.3**2) / 0.1
    assert values[3] == pytest.approx(1 - 0.005 / 11**0.5 * slope)


def test_spsa_gives_free_workers_further_directions():
    search = Driver(vector_study(bowl, [1.0] * 20, method="spsa"), workers=8).search
    sides = np.array([proposal.point for _, proposal in iter(search.ask, None)])[1:]
    assert len(np.unique(sides, axis=0)) == 8


@pytest.mark.parametrize(("method", "together"), [("spsa", [1, 2]), ("spsa", [4, 5]), ("adam", [5, 6, 7, 8, 9])])
def test_runs_that_are_subtracted_share_a_seed_that_no_other_has(method, together):
    seeds = [seed for _, seed in searched(method, 15, PAPER).proposals]
    assert [run for run, seed in enumerate(seeds) if seed == seeds[together[0]]] == together


def test_adam_takes_the_steps_of_kingma_and_ba():
    centres = searched("adam", 25, PAPER).values[::5]
    point, mean, square = np.array([1.0, 3.0]), 0, 0
    for step, centre in enumerate(centres, start=1):
        assert centre == pytest.approx(point)
        gradient = 2 * bowl(point)  # central differences are exact on a quadratic
        mean, square = 0.9 * mean + 0.1 * gradient, 0.999 * square + 0.001 * gradient**2
        point = point - 0.15 * mean / (1 - 0.9**step) / (np.sqrt(square / (1 - 0.999**step)) + 1e-8)


def test_adam_by_default_spends_no_run_on_a_side_beyond_a_bound():
    values = searched("adam", 4, {}, start=[10.0, 10.0]).values
    assert values == pytest.approx(np.array([[10, 10], [9.6, 10], [10, 9.6], [8.6, 8.6]]))


def test_adam_uses_the_other_side_when_one_fails():
    values = searched("adam", 6, PAPER, fails=lambda run, params: run == 1).values
    assert values[5] == pytest.approx([0.85, 2.85])


def test_particles_keep_to_the_speed_limit_and_the_best_is_run_again():
    done = searched("pso", 63, PAPER)
    swarms = done.values.reshape(3, 21, 2)
    assert np.abs(np.diff(swarms[:, :20], axis=0)).max() == pytest.approx(0.1)
    assert swarms[0, 20] == pytest.approx(swarms[0, np.argmin([each.score for each in done.runs[:20]])])


def test_without_attraction_particles_coast_on_a_falling_inertia():
    options = {"particles": 2, "c1": 0, "c2": 0, "inertia_start": 1, "inertia_end": 0, "iterations": 4}
    moves = np.diff(searched("pso", 8, options).values[::2], axis=0)
    assert moves[1:] / moves[:-1] == pytest.approx(np.array([[0.5, 0.5], [0.25, 0.25]]))


def test_expected_improvement_is_the_integral_and_zero_without_spread():
    integral = stats.norm(1.5, 2).expect(lambda score: 1 - score, ub=1)
    assert expected_improvement(1, np.array([1.5, 0.0]), np.array([2.0, 0.0])) == pytest.approx([integral, 0])


def test_rf_bo_starts_with_a_latin_hypercube_and_never_repeats_a_point():
    values = searched("rf-bo", 26, PAPER | {"trees": 10, "initial_runs": 10}, low=0.0).values
    assert np.sort(values[1:11].astype(int), axis=0).T.tolist() == [list(range(10))] * 2
    assert len(np.unique(values, axis=0)) == 26


def test_a_key_beside_a_preset_overrides_it():
    options = make_method(vector_study(bowl, [1.0], method="rf-bo", options=PAPER | {"refit_every": 2})).options
    assert (options.trees, options.refit_every, options.difference_step) == (1000, 2, 0.5)


@pytest.mark.parametrize("method", ["spsa", "w-spsa", "pso", "adam", "optuna-cmaes"])
def test_the_defaults_do_not_depend_on_units(method):
    units = np.array([1e-6, 1e5])
    plain = searched(method, 30, {})
    scaled = searched(method, 30, {}, units * [1, 3], lambda x: 1e7 * bowl(x / units), -10 * units, 10 * units)
    assert scaled.values / units == pytest.approx(plain.values, abs=1e-6)


@pytest.mark.parametrize("method", ["spsa", "pso", "adam", "rf-bo", "optuna-cmaes", "optuna-tpe"])
def test_a_method_learns_to_keep_away_from_where_runs_fail(method):
    options = {"trees": 10} if method == "rf-bo" else {}
    done = searched(method, 70, options, start=[7.0, 7.0], fails=lambda run, params: params["x0"] < -0.5)
    assert np.mean([each.ok for each in done.runs[35:]]) > 0.6
    assert done.best.score < 0.1 * done.runs[0].score


@pytest.mark.parametrize(
    ("stop", "reason"),
    [
        ({"objective": 0.5}, "target"),
        ({"objective_change": 1e-5}, "objective_change"),
        ({"parameter_change": 1e-3}, "parameter_change"),
    ],
)
def test_a_stop_rule_ends_the_search_once_the_fit_is_good(stop, reason):
    done = Driver(vector_study(bowl, [1.0, 3.0], method="adam", runs=2000, stop=stop)).run()
    assert done.search.stop.reason == reason
    assert len(done.runs) < 1000
    assert done.best.score <= 0.5
