import numpy as np
import pandas as pd
import pytest
from report.folders import before_and_after

import raycal


def counts(path, observed, after, report=None, **more):
    columns = {name: more.pop(name) for name in ("line", "out") if name in more}
    table = {"link": range(len(observed)), "count": observed, "before": np.zeros(len(observed)), "after": after}
    target = {"observed": table | columns, "keys": ["link"], "value": "count", **more}
    return before_and_after(path, {"counts": target}, report=report or {}).tables


def outcomes(tables):
    return tables.acceptance.set_index("test")


def test_geh_flow_bands_and_their_union_are_counted_link_by_link(tmp_path):
    # GEH:   7.1  4.6  4.9  5.7  6.2  0
    # band:  in   in   out  in   out  in
    observed, after = [150, 1000, 800, 4700, 4000, 0], [250, 1150, 945, 5100, 4401, 0]
    tests = outcomes(counts(tmp_path, observed, after))["after"]
    assert tests["Counts with GEH below 5"] == pytest.approx(3 / 6)
    assert tests["Counts within their flow band"] == pytest.approx(4 / 6)
    assert tests["Counts that meet GEH or flow band"] == pytest.approx(5 / 6)


@pytest.mark.parametrize(("bad", "passed"), [(2, True), (3, False)])
def test_exactly_85_percent_of_links_is_not_enough(tmp_path, bad, passed):
    tests = outcomes(counts(tmp_path, [1000] * 20, [2000] * bad + [1000] * (20 - bad)))
    assert tests.loc["Counts with GEH below 5", "passed"] == passed


def test_counts_over_several_hours_are_tested_as_hourly_flows(tmp_path):
    tables = counts(tmp_path, [4000], [4400], hours=4)  # GEH 6.2 on the counts, 3.1 on the flows
    assert tables.rows["geh"][0] == pytest.approx(np.sqrt(2 * 100**2 / 2100))
    assert tables.measures.set_index("measure").loc["geh", "after"] == pytest.approx(np.sqrt(2 * 100**2 / 2100))
    assert outcomes(tables).loc["Counts with GEH below 5", "passed"]


@pytest.mark.parametrize(("hours", "observed", "limit"), [(1, 1000, 250), (24, 10_000, 2500)])
def test_sqv_takes_the_hourly_or_the_daily_factor(tmp_path, hours, observed, limit):
    tables = counts(tmp_path, [observed] * 2, [observed + limit - 1, observed + limit + 1], hours=hours)
    assert outcomes(tables).loc["Counts with SQV of 0.8 or more", "after"] == 0.5


def test_thresholds_come_from_the_report_table(tmp_path):
    tests = outcomes(counts(tmp_path, [1000, 1000], [1200, 1500], report={"geh": 7, "share_of_links": 0.4}))
    assert tests.loc["Counts with GEH below 7", ["after", "required", "passed"]].tolist() == [0.5, "over 40%", True]


def test_held_out_counts_are_tested_apart(tmp_path):
    tests = counts(tmp_path, [900] * 4, [900, 900, 900, 90], out=[False, False, True, True], holdout="out").acceptance
    shares = tests[tests["test"] == "Counts with GEH below 5"].set_index("rows")["after"]
    assert shares.to_dict() == {"calibration": 1.0, "held out": 0.5}


def test_a_screenline_is_judged_by_its_total(tmp_path):
    tables = counts(
        tmp_path, [500] * 5, [900, 140, 560, 500, 0], line=["river", "river", "rail", "rail", ""], screenline="line"
    )
    lines = tables.screenlines.set_index("screenline")
    assert lines["relative"].to_dict() == pytest.approx({"river": 0.04, "rail": 0.06})
    assert lines["passed"].tolist() == [True, False]
    assert not outcomes(tables).loc["Screenlines within 5%", "passed"]


def test_percent_rmse_is_held_to_each_volume_groups_limit(tmp_path):
    report = {"volume_groups": [[0, 50], [5000, 10]]}
    groups = counts(tmp_path, [100, 300, 1000], [130, 260, 1200], report=report).volume_groups
    assert groups["after"].tolist() == pytest.approx([100 * np.sqrt((30**2 + 40**2) / 2) / 200, 20])
    assert groups["passed"].tolist() == [True, False]


def test_the_coincidence_ratio_is_given_in_all_and_for_each_mode(tmp_path):
    table = {"mode": ["car", "car", "bus", "bus"], "km": [1, 2, 1, 2], "value": [50, 50, 50, 50]}
    table |= {"before": [9, 1, 9, 1], "after": [80, 20, 20, 80]}
    tests = outcomes(before_and_after(tmp_path, {"trips": {"observed": table, "keys": ["mode", "km"]}}).tables)
    assert tests["after"].tolist() == pytest.approx([1, 0.7 / 1.3, 0.7 / 1.3])
    assert tests["before"].iloc[0] == pytest.approx(0.6 / 1.4)
    assert tests["passed"].tolist() == [True, False, False]


@pytest.mark.parametrize(
    "report", [{"low_flow": 3000}, {"volume_groups": [[500, 10]]}, {"volume_groups": [[0, 9], [0, 5]]}]
)
def test_thresholds_that_contradict_each_other_are_refused(tmp_path, report):
    with pytest.raises(raycal.InputError, match="report: "):
        counts(tmp_path, [1], [1], report=report)


def test_a_targets_kind_is_inferred_from_its_names(tmp_path):
    cases = {
        "counts": (["link"], "volume", {}, "counts"),
        "screen": (["link_id", "hour"], "nVehContrib", {}, "counts"),
        "flows": (["from_node", "to_node"], "value", {}, "counts"),
        "link_counts": (["key"], "value", {}, "counts"),
        "speeds": (["link"], "speed", {}, "totals"),
        "households": (["size"], "count", {}, "totals"),
        "trips": (["origin", "destination"], "flow", {}, "od"),
        "demand": (["FromZone", "ToZone"], "trips", {}, "od"),
        "lengths": (["mode", "distance_band"], "count", {}, "distribution"),
        "starts": (["hour"], "count", {}, "profile"),
        "modes": (["mode"], "share", {}, "shares"),
        "purposes": (["purpose"], "trips", {"normalize": "share"}, "shares"),
        "stated": (["link"], "volume", {"kind": "totals"}, "totals"),
    }
    targets = {
        name: {"observed": pd.DataFrame({**dict.fromkeys(keys, ("a", "b")), value: [3, 4], "before": 1, "after": 2})}
        | {"keys": keys, "value": value, **more}
        for name, (keys, value, more, _) in cases.items()
    }
    kinds = before_and_after(tmp_path, targets).tables.fit.set_index("target")["kind"]
    assert kinds.to_dict() == {name: case[-1] for name, case in cases.items()}
