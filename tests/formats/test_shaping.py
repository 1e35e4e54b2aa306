import numpy as np
import pandas as pd
import pytest

from raycal.errors import InputError
from raycal.formats import Source, load_source

TRIPS = "from,to,mode,km,weight\n1,2,sov,0.5,10\n2,3,hov,1,20\n3,1,walk,4.9,30\n03,3.0,walk,12,40\n"


@pytest.fixture
def load(tmp_path):
    (tmp_path / "trips.csv").write_text(TRIPS)
    (tmp_path / "districts.csv").write_text("zone;district\n1;west\n2;west\n3;east\n")

    def load(keys, value="trips", **source):
        table = load_source(Source.parse({"file": "trips.csv", **source}), tmp_path, keys, value)
        labels = ["/".join(key) for key in zip(*map(table.text, keys), strict=True)]
        return dict(zip(labels, table.numbers(value), strict=True))

    return load


def test_a_trip_list_becomes_mode_counts(load):
    assert load(["mode"], aggregate="count", map={"mode": {"car": ["SOV", "hov"]}}, scale=10) == {"car": 20, "walk": 20}


def test_a_trip_list_becomes_a_weighted_length_distribution(load):
    source = {"columns": {"trips": "weight"}, "aggregate": "sum"}
    assert load(["km"], bins={"km": [0, 1, 5]}, **source) == {"0-1": 10, "1-5": 50, "5+": 40}
    assert load(["km"], bins={"km": {"edges": [0, 5], "labels": ["short", "long"]}}, **source) == {
        "short": 60,
        "long": 40,
    }


def test_a_trip_list_becomes_a_district_matrix(load):
    cells = load(["from", "to"], aggregate="count", map={"from": "districts.csv", "to": "districts.csv"})
    assert cells == {"west/west": 1, "west/east": 1, "east/west": 1, "east/east": 1}


def test_spellings_of_one_number_are_one_group(load):
    assert load(["from"], aggregate="count") == {"1": 1, "2": 1, "3": 2}


@pytest.mark.parametrize(
    ("where", "weight"),
    [
        ({"mode": "Walk"}, 70),
        ({"mode": ["sov", "hov"]}, 30),
        ({"mode": {"not": "walk"}}, 30),
        ({"mode": {"like": "?ov"}}, 30),
        ({"from": 3}, 70),
        ({"km": {"min": 1, "below": 12}}, 50),
        ({"km": {"max": 1}, "to": 3}, 20),
        ({"km": 4.9}, 30),
    ],
)
def test_filters(load, where, weight):
    assert sum(load(["mode"], "weight", where=where, aggregate="sum").values()) == weight


def test_a_square_table_is_unpivoted(load, tmp_path):
    (tmp_path / "od.csv").write_text(",1,2\n1,5,6\n2,7,8\n")
    assert load(["o", "d"], file="od.csv", wide="d") == {"1/1": 5, "1/2": 6, "2/1": 7, "2/2": 8}


def test_columns_can_be_added_up(load):
    assert load(["km"], columns={"trips": ["km", "weight"]})["0.5"] == 10.5


def test_a_sum_with_an_empty_cell_is_empty(load, tmp_path):
    (tmp_path / "a.csv").write_text("link,trips\na,1\na,\nb,2\n")
    assert load(["link"], file="a.csv", aggregate="sum") == pytest.approx({"a": np.nan, "b": 2}, nan_ok=True)


def test_means_by_group_match_pandas(load, tmp_path):
    random = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"a": random.integers(9, size=999), "b": random.integers(7, size=999), "v": random.random(999)}
    )
    frame.to_csv(tmp_path / "a.csv", index=False)
    expected = {f"{a}/{b}": mean for (a, b), mean in frame.groupby(["a", "b"]).v.mean().items()}
    assert load(["a", "b"], "v", file="a.csv", aggregate="mean") == pytest.approx(expected)


@pytest.mark.parametrize(
    ("keys", "source", "message"),
    [
        (["mode"], {"where": {"mode": "wlak"}}, "no row meets the condition.*sov, hov, walk"),
        (["km"], {"bins": {"km": [1, 5]}}, "line 2: km '0.5' is in no class"),
        (["km"], {"bins": {"km": [5, 1]}}, "edges do not rise"),
        (["km"], {"map": {"km": "districts.csv"}}, "line 2: districts.csv does not list the km '0.5'"),
        (["mode"], {"map": {"mode": {"a": ["sov"], "b": ["sov"]}}}, "mapped to both"),
        (["mode"], {"bins": {"km": [0]}}, "is no key"),
        (["mode"], {"were": {}}, "Did you mean 'where'"),
    ],
)
def test_rows_are_never_dropped_in_silence(load, keys, source, message):
    with pytest.raises(InputError, match=message):
        load(keys, aggregate="count", **source)


def test_a_look_up_table_is_read_by_the_keys_name_in_any_column_order(load, tmp_path):
    (tmp_path / "groups.csv").write_text("group,Mode,\ncar,sov,\ncar,hov,\nfoot,walk,\n")
    assert load(["mode"], aggregate="count", map={"mode": "groups.csv"}) == {"car": 2, "foot": 2}
