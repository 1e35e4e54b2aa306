import numpy as np
import pandas as pd
import pytest

from raycal import network

BLOCK = 200.0


@pytest.fixture
def grid(tmp_path):
    """Settings for 5 × 5 nodes in metres, named by column and row (`00` to `44`), with links such as `00-10`."""
    nodes = [(f"{x}{y}", 1000 + BLOCK * x, 1000 + BLOCK * y) for x in range(5) for y in range(5)]
    links = [(f"{a}-{b}", a, b) for a, *p in nodes for b, *q in nodes if np.hypot(*np.subtract(p, q)) == BLOCK]
    pd.DataFrame(nodes, columns=["node_id", "x_coord", "y_coord"]).to_csv(tmp_path / "node.csv", index=False)
    pd.DataFrame(links, columns=["link_id", "from_node_id", "to_node_id"]).to_csv(tmp_path / "link.csv", index=False)
    return {"nodes": tmp_path / "node.csv", "links": tmp_path / "link.csv"}


@pytest.fixture
def drive():
    """Points every 50 m along the grid's nodes, such as "00 10 11"."""

    def points(nodes):
        corners = 1000 + BLOCK * np.array([[int(digit) for digit in node] for node in nodes.split()])
        steps = np.arange(4 * len(corners) - 3) / 4
        return np.column_stack([np.interp(steps, np.arange(len(corners)), axis) for axis in corners.T])

    return points


@pytest.fixture
def matched(tmp_path, grid):
    """Clean and match (vehicle, hour, points) traces with a point every 5 s, and give the settings."""

    def run(*traces, **settings):
        frames = [
            pd.DataFrame(xy, columns=["x", "y"]).assign(
                vehicle=vehicle,
                time=pd.Timestamp("2024-03-01") + pd.to_timedelta(3600 * hour + 5 * np.arange(len(xy)), "s"),
            )
            for vehicle, hour, xy in traces
        ]
        pd.concat(frames).to_csv(tmp_path / "gps.csv", index=False)
        config = network.load_config(network=grid, gps={"files": tmp_path / "gps.csv"}, **settings)
        network.clean(config, tmp_path / "out")
        network.match(config, tmp_path / "out")
        return config

    return run


@pytest.fixture
def table(tmp_path):
    return lambda name: pd.read_parquet(tmp_path / "out" / f"{name}.parquet")
