"""raycal's own method: learn how every output responds to the parameters, and minimise the objective on that model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import Field

from raycal.arrays import Floats
from raycal.emulation.kernel import Kernel
from raycal.emulation.knobs import K
from raycal.emulation.outlook import Outlook
from raycal.emulation.probing import reflect
from raycal.search.method import Method, Observation, Problem, Proposal, ReplayMismatch, Stop
from raycal.settings import Settings

_RUNS_BEFORE_REPEAT = 8
_NOISE_MARGIN = 0.1  # averaging sees through noise, so the gain left must be well below one run's
_NO_GAIN, _EXACT = 1e-5, 1e-22
_NOISE_SHARE = 0.02  # the noise is measured once the model puts this share of the objective down to it


class EmulatorOptions(Settings):
    first_step: float = Field(K["first"], gt=0, le=0.5)  # of the first probes, as a share of each range
    stop_early: bool = True


class Emulator(Method[EmulatorOptions]):
    """A Gaussian process of all outputs, on which the objective is minimised. The default, and needs fewest runs.

    Each run is a *step* to the model's best point, a *probe* where the model has most to learn, or a *repeat* on
    another seed, which measures the noise. Whatever a proposal changes is written in its note, so that resuming
    computes nothing. docs/emulator.md has the reasoning.
    """

    Options = EmulatorOptions
    needs_residuals = True

    def __init__(self, problem: Problem, options: EmulatorOptions) -> None:
        super().__init__(problem, options)
        self._told: list[Observation] = []
        self._pending: list[Proposal] = []
        self._kernel, self._kernel_runs = Kernel.initial(self.space.size), 0
        self._reference = 0  # in `_worked`: the run round which the model is built
        self._seen = 0  # how many results the kernel and the reference were settled on
        self._outlook: Outlook | None = None
        self._noisy = self._repeated = False
        self._tried: set[bytes] = set()
        self._last_step = self._extended_at = 0
        self._little_left = 0

    @property
    def _worked(self) -> list[Observation]:
        return [each for each in (*self.earlier, *self._told) if each.ok]

    def resize(self, budget: int, workers: int) -> None:
        if self.asked and budget > self.budget:
            self.stop, self._extended_at = None, self.asked
        super().resize(budget, workers)

    def tell(self, observation: Observation) -> None:
        self._pending.remove(observation.proposal)
        if observation.proposal.note.get("kind") == "repeat":
            self._measure_noise(observation)
        self._told.append(observation)
        self._outlook = None

    def propose(self) -> Proposal | None:
        if self.stop:
            return None
        if self.asked == 0:
            return self._remember(self.start_proposal())
        rng = np.random.default_rng([self.problem.seed, 2, self.asked])
        seed = int(rng.integers(2**31 - 1))
        if len(self._worked) <= min(K["init"], self.space.size + 1):
            return self._remember(Proposal(self._first_probe(rng), seed, {"kind": "probe"}))
        note: dict[str, Any] = {}
        outlook = self._look(note)
        choice = self._choose(outlook, rng, note)
        if isinstance(choice, Stop):
            self.stop, self._outlook = choice, None
            return None
        kind, point = choice
        note |= {"kind": kind} | ({"contender": True} if self._noisy and kind == "step" else {})
        return self._remember(Proposal(point, seed, note))

    def recall(self, recorded: Proposal) -> Proposal:
        if len(recorded.note.get("kernel", self._kernel.logs)) != len(self._kernel.logs):
            raise ReplayMismatch
        self._remember(recorded)
        self.asked += 1
        return recorded

    def answer(self) -> Observation | None:
        """On a noisy simulator, the run that the model expects to fit best, which is seldom the luckiest."""
        steps = [each for each in self._told if each.ok and each.proposal.note.get("contender")]
        if not self._noisy or not steps:
            return None
        rivals = [*steps, min((each for each in self._told if each.ok), key=lambda each: each.score)]
        return rivals[int(self._look({}).expected(np.array([each.point for each in rivals])).argmin())]

    def _remember(self, proposal: Proposal) -> Proposal:
        note: Mapping[str, Any] = proposal.note
        if "kernel" in note:
            self._kernel, self._kernel_runs = Kernel(np.array(note["kernel"])), len(self._worked)
        if "reference" in note:
            self._reference, self._seen = note["reference"], len(self._told)
        if "little_left" in note:
            self._little_left = self._little_left + 1 if note["little_left"] else 0
        if _is_step(proposal):
            self._last_step = self.asked
        self._repeated |= note.get("kind") == "repeat"
        self._tried.add(self.space.snap(proposal.point).tobytes())
        self._pending.append(proposal)
        return proposal

    def _measure_noise(self, repeat: Observation) -> None:
        twin = next((each for each in self._worked if np.allclose(each.point, repeat.point, 0, 1e-12)), None)
        if twin is None or twin.residuals is None or repeat.residuals is None:
            self._repeated = False
            return
        difference = np.linalg.norm(twin.residuals - repeat.residuals)
        self._noisy = bool(difference > 1e-9 * np.linalg.norm(twin.residuals))

    def _first_probe(self, rng: np.random.Generator) -> Floats:
        """Random signs round the best run. After failures, nearer to it; if nothing has worked, further out."""
        worked, failures = self._worked, sum(not each.ok for each in self._told)
        centre = np.clip(min(worked, key=lambda each: each.score).point, 0, 1) if worked else self.origin
        reach = self.options.first_step * (0.7 ** min(failures, 12) if worked else 2.0**failures)
        reach = np.maximum(min(reach, 0.5) * rng.uniform(0.5, 1.5, self.space.size), self.space.least_step(centre))
        return self.space.snap(reflect(centre + reach * rng.choice([-1.0, 1.0], self.space.size)))

    def _look(self, note: dict[str, Any]) -> Outlook:
        """The model of all results so far. A new reference run or kernel goes into the note, and not into self."""
        worked = self._worked
        if self._seen == len(self._told) and self._kernel_runs:
            self._outlook = self._outlook or self._outlook_round(worked[self._reference], self._kernel)
            return self._outlook
        reference = note["reference"] = self._next_reference()
        outlook = self._outlook_round(worked[reference], self._kernel)
        if len(worked) - self._kernel_runs > min(len(worked), 600) // 25:
            note["kernel"] = outlook.refit(12 if self._kernel_runs else 40).logs.tolist()
        self._outlook = outlook
        return outlook

    def _next_reference(self) -> int:
        worked = self._worked
        if self._noisy:
            steps = [at for at, each in enumerate(worked) if _is_step(each.proposal)]
            if steps:
                return steps[-1]
        return int(np.argmin([each.score + 1e300 * (np.abs(each.point - 0.5).max() > 0.500001) for each in worked]))

    def _outlook_round(self, reference: Observation, kernel: Kernel) -> Outlook:
        failed, just_failed = (
            [each.point for each in self._told[-max(runs, rounds * self.workers) :] if not each.ok]
            for runs, rounds in ((40, 4), (4, 2))
        )
        return Outlook(
            self.problem, self._worked, reference, kernel, noisy=self._noisy, failed=failed, just_failed=just_failed
        )

    def _choose(self, outlook: Outlook, rng: np.random.Generator, note: dict[str, Any]) -> tuple[str, Floats] | Stop:
        best = min([each for each in self._told if each.ok] or self._worked, key=lambda each: each.score)
        probe, worth = self._best_probe(outlook, rng)
        gain, level = self._gain_of_a_step(outlook, best)
        remaining = max(gain, 0) + outlook.prober.remaining_gain
        noise_rules = remaining < _NOISE_MARGIN * outlook.objective_noise
        note["little_left"] = bool(noise_rules if self._noisy else remaining < _NO_GAIN * level)
        stop = self._reason_to_stop(outlook, note["little_left"], exhausted=probe is None and gain <= 0)
        left, since_step = self.budget - self.asked, self.asked - self._last_step
        if K.get("debug"):
            k = outlook.kernel
            print(self.asked, f"best {best.score:.3g} last {self._told[-1].score:.3g} {self._told[-1].proposal.note.get('kind')} lev {level:.3g} gain {gain:.2g} worth {worth:.2g} rem {remaining:.2g} sd {outlook.objective_noise:.2g} r {np.sqrt(np.mean((probe-outlook.optimum)**2)):.2g} step {np.sqrt(np.mean((best.point-outlook.optimum)**2)):.2g} noise {outlook.model.noise:.2g}", k.logs[:4], k.logs[4:].std().round(2), outlook.optimum[-4:].round(2))
        suspect = outlook.model.noise > _NOISE_SHARE * outlook.prober.level or noise_rules
        if not self._repeated and left > 2 and (stop or (suspect and len(self._told) > _RUNS_BEFORE_REPEAT)):
            return "repeat", self.space.snap(best.point)
        if stop:
            # On a noisy simulator the answer should be the model's last word, confirmed by a run.
            return ("step", outlook.optimum) if self._noisy and since_step > self.workers else stop
        due = since_step > max(10, self.workers) or left <= 2 * self.workers
        if probe is None or (gain > 0 and (due or gain > K["step_c"] * worth or gain > K["rel"] * level)):
            return "step", outlook.optimum
        return "probe", probe

    def _best_probe(self, outlook: Outlook, rng: np.random.Generator) -> tuple[Floats | None, float]:
        candidates = np.array([self.space.snap(each) for each in outlook.prober.candidates(rng)])
        candidates = candidates[[self._noisy or each.tobytes() not in self._tried for each in candidates]]
        if not len(candidates):
            return None, 0.0
        pending = np.reshape([each.point for each in self._pending], (-1, self.space.size))
        worth, overshoot = outlook.prober.worth(candidates, pending), outlook.fences.overshoot(candidates).sum(axis=1)
        chosen = np.lexsort((worth, -overshoot))[-1]  # of equals the last, which is the furthest out
        return candidates[chosen], float(worth[chosen])

    def _gain_of_a_step(self, outlook: Outlook, best: Observation) -> tuple[float, float]:
        """Over the best that has been run or is running, and the expected objective of that."""
        rivals = [best.point, *(each.point for each in self._pending if _is_step(each))]
        if self._noisy:
            rivals += [each.point for each in self._told if each.ok and _is_step(each.proposal)][-3:]
        after, *now = outlook.expected(np.array([outlook.optimum, *rivals]))
        is_new = self._noisy or outlook.optimum.tobytes() not in self._tried
        return float(min(now) - after) * is_new, abs(float(min(now)))

    def _reason_to_stop(self, outlook: Outlook, little_left: bool, exhausted: bool) -> Stop | None:
        patience = max(8, 2 * self.workers)
        if not self.options.stop_early or self.asked - self._extended_at < patience:
            return None
        settled = little_left and self._little_left >= patience
        if self._noisy:
            detail = f"the gain left is far below the objective's noise of ±{outlook.objective_noise:.2g} a run"
            return Stop("noise", detail) if settled else None
        lowest = np.fmin.accumulate([each.score for each in self._told])
        if self.problem.loss is None and len(lowest) and lowest[-1] <= _EXACT * lowest[0]:
            return Stop("converged", "the fit is exact")
        window = patience if settled or exhausted else max(80, 5 * self.space.size, 10 * self.workers)
        if len(lowest) > window and lowest[-window - 1] - lowest[-1] <= _NO_GAIN * abs(lowest[-1]):
            return Stop("converged", f"the fit did not improve in the last {window} runs")
        return None


def _is_step(proposal: Proposal) -> bool:
    return proposal.note.get("kind") == "step"
