import numpy as np
import pandas as pd
import pytest
from report.folders import visited

HOSTILE = (
    "<script>window.hacked=1</script>",
    '"><img src=x.png onerror=window.hacked=1>',
    "=1+1",
    "[red]{{ 7*7 }}",
)


@pytest.fixture(scope="session")
def hostile_names():
    return HOSTILE


@pytest.fixture(scope="session")
def everything(tmp_path_factory):
    """A result with every kind of target, a failed run, reruns and criteria, and hostile names in every place."""
    script, image, formula, markup = HOSTILE
    random = np.random.default_rng(0)
    links = [f"{image}{at}" for at in range(30)]
    tables = {
        script: {"link": links, "line": [markup] * 15 + [formula] * 15},
        "od": {"origin": np.repeat([script, "b", "c", "d"], 4), "destination": np.tile([script, "b", "c", "d"], 4)},
        formula: {image: list(HOSTILE)},
        "departures": {"hour": [markup, "7", "8"]},
        "lengths": {"mode": np.repeat([script, "bus"], 3), "km": ["0-1", "1-5", "5+"] * 2},
    }
    slopes = {name: random.uniform(100, 900, (len(next(iter(each.values()))), 3)) for name, each in tables.items()}

    def model(params, seed):
        a, b, c = params[script], params[image], params[formula]
        if a > 1.9:
            raise RuntimeError(script)
        noise = np.random.default_rng(seed)
        return {name: each @ [a, b + c, 1] + noise.normal(0, 0.01, len(each)) for name, each in slopes.items()}

    targets = {
        name: {"observed": pd.DataFrame({**columns, "count": slopes[name] @ [1.2, 1.5, 1]}), "value": "count"}
        | {"keys": [key for key in columns if key != "line"]}
        for name, columns in tables.items()
    }
    targets[script] |= {"holdout": 0.4, "screenline": "line"}
    targets[formula] |= {"normalize": "share"}
    study = {
        "name": script,
        "simulator": {"function": model},
        "parameters": {name: {"start": 0.2, "low": 0, "high": 2} for name in HOSTILE}
        | {"held": {"start": 3, "fixed": True}},
        "targets": targets,
        "criteria": {image: {"target": "od", "threshold": 0.5}, markup: {"target": formula, "measure": "r"}},
        "truth": {script: 1.2},
    }
    points = [[0.2] * 4, [2, 1, 1, 1], [1.2, 0.7, 0.8, 0.5], *random.uniform(0.2, 1.6, (27, 4))]
    reruns = [(run, seed) for run in (0, 2) for seed in (101, 102, 103)]
    path = tmp_path_factory.mktemp("everything") / "result"
    return visited(path, study, [[*point, 3] for point in points], reruns=reruns)
