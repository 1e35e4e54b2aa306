"""The examples on their public data."""

import pytest
from support import ROOT, shared_data

from raycal import network


def test_portlands_totals_are_those_of_its_source(tmp_path, table):
    data = shared_data("loops_portland")
    files = {"files": data / "freeway_loopdata_OneHour.csv", "lookup": data / "freeway_detectors.csv"}
    network.run(network.load_config(ROOT / "examples/portland/network.toml", detectors=files), tmp_path / "out")
    report = table("detectors_cleaning").set_index("outcome")
    assert (report["records"].sum(), report["vehicles"].sum()) == (12_420, 14_405)
    assert report.loc["deficient: no volume", "records"] == 13
    assert table("counts")["link"].nunique() == 17
    assert table("counts")["counted"].sum() == report.filter(like="kept", axis=0)["vehicles"].sum()


@pytest.mark.slow
def test_portos_traces_are_matched_and_their_paths_explained_better_than_by_chance(tmp_path, table):
    data = shared_data("gps_porto")
    files = {
        "network": {"nodes": data / "nodes.csv", "links": data / "edges.csv"},
        "gps": {"files": data / "train-1000.csv"},
    }
    network.run(network.load_config(ROOT / "examples/porto/network.toml", **files), tmp_path / "out")
    points = table("points")
    assert len(points) == 47_328
    assert (points.loc[points["status"] != "off the map", "status"] == "matched").mean() > 0.9
    equal, length, both = table("path_models")["held_out_log_likelihood"]
    assert min(length, both) > equal + 0.1
