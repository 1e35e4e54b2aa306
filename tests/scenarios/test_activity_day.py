import numpy as np
import pandas as pd
import pytest

import raycal
from raycal.scenarios.activity_day import build, schedule
from raycal.scenarios.activity_day.city import INCOMES, STATUSES
from raycal.scenarios.activity_day.generator import generate_city
from raycal.search.setup import make_method
from raycal.study.alignment import align_outputs

SMALL = {"size": "small", "sampled": True}


def flat(outputs):
    return np.concatenate(list(outputs.values()))


@pytest.fixture(scope="module")
def study():
    return raycal.load_study("activity-day", {"simulator.options": SMALL})


@pytest.fixture(scope="module")
def start(study):
    return study.space.named(study.space.values(study.space.start))


@pytest.fixture(scope="module")
def day():
    return schedule(seed=3, **SMALL)


def test_the_default_city_has_the_size_of_the_papers():
    city = generate_city(0, 616, 82, 40_000)
    assert (len(city.zones), city.zones["district"].nunique(), len(city.persons) * city.expansion) == (616, 82, 400_000)


def test_each_of_the_477_coefficients_has_an_effect_of_its_own(study, start):
    base = flat(study.scenario.expected(start))
    moved = [flat(study.scenario.expected(start | {name: each.high})) for name, each in study.space.parameters.items()]
    effects = (np.array(moved) - base) / np.maximum(base, 1)
    assert len(effects) == 477
    assert np.isfinite(effects).all()
    assert [name for name, effect in zip(start, effects, strict=True) if np.abs(effect).max() < 1e-4] == []
    assert len(np.unique(effects.round(8), axis=0)) == 477


def test_the_levels_are_linked_so_that_slower_travel_keeps_people_at_home(study, start):
    slower = start | {name: 1.5 * start[name] for name in start if name.startswith("mode_") and name.endswith("_time")}
    assert (study.scenario.expected(slower)["travellers"] < study.scenario.expected(start)["travellers"]).all()


def test_sampled_days_scatter_round_the_expected_values(study):
    runs = np.array([flat(study.scenario.simulate(study.truth, seed)) for seed in range(60)])
    expected, varies = flat(study.scenario.expected(study.truth)), runs.std(axis=0) > 0
    z = (runs.mean(axis=0) - expected)[varies] / runs.std(axis=0, ddof=1)[varies] * np.sqrt(len(runs))
    assert varies.mean() > 0.95
    assert 0.6 < np.mean(z**2) < 1.6
    assert np.abs(z).max() < 5


@pytest.mark.parametrize("corner", [0, 1])
def test_outputs_are_finite_at_the_bounds(study, corner):
    params = study.space.named(study.space.values(np.full(477, corner)))
    assert np.isfinite([flat(study.scenario.expected(params)), flat(study.scenario.simulate(params, 0))]).all()


def test_the_objective_is_the_papers_product(study, start):
    outputs = study.scenario.simulate(start, 0)
    od, shares = (outputs[name] - study.targets[name].observed for name in ("od", "mode_shares"))
    product = (
        np.linalg.norm(od) / np.sqrt(12) / 100 * (1 + np.linalg.norm(shares)) * (2 - outputs["workers_covered"][0])
    )
    assert study.objective(study.objective.residuals(align_outputs(outputs, study.aligners))) == pytest.approx(product)
    assert len(study.criteria) == 6


@pytest.mark.parametrize("method", ["w-spsa", "constants"])
def test_the_scenario_tells_the_methods_that_need_it_what_each_coefficient_moves(method):
    options = make_method(
        raycal.load_study("activity-day", {"simulator.options": SMALL, "search.method": method})
    ).options
    assert options.affects if method == "w-spsa" else len(options.constants) == 12


def test_the_schedule_holds_the_legs_that_the_same_seed_counts(study, start, day):
    outputs = study.scenario.simulate(start, 3)
    assert list(day) == [
        *("person", "tour", "tour_type", "stop", "stop_type", "zone", "mode", "primary"),
        *("arrival", "departure", "previous_zone", "previous_departure"),
    ]
    assert len(day) * 400_000 / 5000 == outputs["total_legs"][0]
    shares = day["mode"].value_counts(normalize=True)[["pt", "car", "walk", "other"]]
    assert shares.to_numpy() == pytest.approx(outputs["mode_shares"])


def test_a_day_is_a_chain_of_tours_from_home_that_never_overlaps_itself(day):
    tours, before = day.groupby(["person", "tour"]), day.groupby("person").shift().dropna()
    assert (tours["primary"].sum() == 1).all()
    assert (tours["stop_type"].last() == "home").all()
    assert (tours["zone"].last() == tours["previous_zone"].first()).all()
    assert (before["zone"] == day["previous_zone"][before.index]).all()
    assert (before["departure"] == day["previous_departure"][before.index]).all()
    assert ((day["previous_departure"] < day["arrival"]) & (day["arrival"] <= day["departure"])).all()
    assert 3 <= day["previous_departure"].min() < day["departure"].max() == 27


@pytest.fixture
def own_city(tmp_path):
    """The small generated city, written out as a user's tables."""
    city = generate_city(0, 48, 12, 5000)
    zones = city.zones["zone"].to_numpy()
    labels = {"zone": zones, "status": np.array(STATUSES), "income": np.array(INCOMES)}
    pairs = pd.MultiIndex.from_product([zones, zones], names=["origin", "destination"])
    tables = {
        "zone_table": city.zones.assign(district=np.array(city.districts)[city.zones["district"]]),
        "person_table": city.persons.assign(**{name: known[city.persons[name]] for name, known in labels.items()}),
        "skim_table": pd.DataFrame({name: skim.ravel() for name, skim in city.skims.items()}, pairs).reset_index()[
            ::-1
        ],
    }
    for name, table in tables.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    return {name: tmp_path / f"{name}.csv" for name in tables}


def test_own_tables_of_the_generated_city_give_its_outputs(study, start, own_city):
    own, generated = build(**own_city, expansion=80).simulate(start, 0), study.scenario.expected(start)
    for name, values in generated.items():
        assert np.sort(own[name]) == pytest.approx(np.sort(values))  # the districts come in another order


@pytest.mark.parametrize(
    ("table", "change", "message"),
    [
        ("zone_table", lambda rows: rows.assign(x_km=1000 * rows["x_km"]), "coordinates in kilometres"),
        ("zone_table", lambda rows: rows.assign(schools=0), "nowhere to go"),
        ("person_table", lambda rows: rows.replace("retired", "retird"), "Did you mean 'retired'"),
        ("skim_table", lambda rows: rows[1:], "no row from '48' to '48'"),
    ],
)
def test_a_faulty_table_is_refused(own_city, table, change, message):
    change(pd.read_csv(own_city[table])).to_csv(own_city[table], index=False)
    with pytest.raises(raycal.InputError, match=message):
        build(**own_city)


def test_own_observations_replace_all_synthetic_ones(tmp_path, study, start):
    (tmp_path / "modes.csv").write_text("mode,share\nwalk,0.2\npt,0.4\n")
    observed = {"mode_shares": tmp_path / "modes.csv"}
    scenario = build(size="small", objective="squares", observed=observed)
    assert (list(scenario.targets), scenario.truth) == (["mode_shares"], None)
    assert flat(scenario.simulate(start, 0)) == pytest.approx(study.scenario.expected(start)["mode_shares"][[2, 0]])
    with pytest.raises(raycal.InputError, match="the product objective needs observed od"):
        build(size="small", observed=observed)
