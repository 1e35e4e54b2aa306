"""A search driven by hand, without Ray or files."""

import numpy as np

import raycal
from raycal.search.search import Search
from raycal.search.setup import make_method
from raycal.study.alignment import align_outputs

MINUTES = np.array([[10.0, 25, 40], [20, 30, 90], [8, 20, 12]])  # [market, mode]
MODES = ("car", "bus", "walk")


def logit(params, seed=0):
    minutes = MINUTES + np.array([0, 30 / params.get("buses", 4), 0])
    weights = np.exp([0, params["asc_bus"], params["asc_walk"]] - params.get("time", 0.05) * minutes)
    shares = weights / weights.sum(axis=1, keepdims=True)
    return {"modes": dict(zip(MODES, shares.mean(axis=0), strict=True)), "markets": shares.ravel()}


def logit_study(**search):
    """One parameter of each kind, of which one starts on a bound."""
    observed = logit({"asc_bus": 1.0, "asc_walk": -0.5, "time": 0.07, "buses": 6})
    return raycal.Study(
        simulator=logit,
        parameters={
            "asc_bus": {"start": -1.0, "low": -1, "high": 3},
            "asc_walk": {"start": 0.3, "low": -2, "high": 2},
            "time": {"start": 0.05, "low": 0.01, "high": 0.2, "log": True},
            "buses": {"start": 4, "low": 1, "high": 12, "integer": True},
            "wait": {"tied": "time", "ratio": 2},
            "fare": {"start": 1.5, "fixed": True},
        },
        targets={
            "modes": {"observed": observed["modes"]},
            "markets": {"observed": dict(enumerate(observed["markets"]))},
        },
        search=search,
    )


def vector_study(residuals, start, low=-10.0, high=10.0, **search):
    """The objective is the sum of squares of `residuals(x)`."""
    ranges = zip(*np.broadcast_arrays(start, low, high), strict=True)
    return raycal.Study(
        simulator=lambda params, seed: {"y": residuals(np.array(list(params.values())))},
        parameters={f"x{at}": dict(zip(("start", "low", "high"), each, strict=True)) for at, each in enumerate(ranges)},
        targets={"y": {"observed": dict.fromkeys(range(len(residuals(np.array(start)))), 0.0), "sigma": 1.0}},
        search=search,
    )


class Driver:
    def __init__(self, study, *, workers=1, synchronous=True, events=(), fails=None):
        self.study, self.workers, self.fails, self.events = study, workers, fails, list(events)
        self.search = Search(make_method(study), study.search.stop, self.events.append)
        self.search.replay(events)
        self.search.resize(study.search.runs, workers, synchronous)

    def run(self, finishing=lambda count: 0, until=np.inf):
        """`finishing` picks which of the running runs ends next."""
        running = []
        while len(self.search.finished) < until:
            while len(running) < self.workers and (asked := self.search.ask()):
                running.append(asked)
            if not running:
                break
            self._finish(*running.pop(finishing(len(running))))
        return self

    def _finish(self, run, proposal):
        space, objective = self.study.space, self.study.objective
        values = space.values(proposal.point)
        if self.fails and self.fails(run, space.named(values)):
            self.search.tell(run, space.point(values), np.nan, None)
            return
        outputs = self.study.tables["simulator"]["function"](space.named(values), proposal.seed)
        residuals = objective.residuals(align_outputs(outputs, self.study.aligners))
        self.search.tell(run, space.point(values), objective(residuals), residuals)

    @property
    def runs(self):
        return [each for _, each in sorted(self.search.finished.items())]

    @property
    def values(self):
        return np.array([self.study.space.values(each.point) for each in self.runs])

    @property
    def proposals(self):
        return [(each.proposal.point.round(9).tolist(), each.proposal.seed) for each in self.runs]

    @property
    def best(self):
        return self.search.finished[self.search.answer()]
