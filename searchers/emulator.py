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

_FAILURES_KEPT = 12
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
        self._noisy: bool | None = None
        self._noise_sd = 0.0
        self._repeated = False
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
        if self.asked == 0:
            return self._remember(self.start_proposal())
        rng = np.random.default_rng([self.problem.seed, 2, self.asked])
        seed = int(rng.integers(2**31 - 1))
        if len(self._worked) <= min(K["init"], self.space.size + 1):
            return self._remember(Proposal(self._first_probe(rng), seed, {"kind": "probe"}))
        note: dict[str, Any] = {}
        outlook = self._look(note)
        kind, point = self._choose(outlook, rng, note)
        if kind == "stop":
            return None
        note |= {"kind": kind} | ({"contender": True} if self._noisy is not False and kind == "step" else {})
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
        if note.get("kind") == "step":
            self._last_step = self.asked
        self._repeated |= note.get("kind") == "repeat"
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
            steps = [at for at, each in enumerate(worked) if each.proposal.note.get("kind") == "step"]
            if steps:
                return steps[-1]
        return int(np.argmin([each.score + 1e300 * (np.abs(each.point - 0.5).max() > 0.500001) for each in worked]))

    def _outlook_round(self, reference: Observation, kernel: Kernel) -> Outlook:
        lately = self._told[-max(30, 3 * self.workers) :]
        failed = [each.point for each in lately if not each.ok][-_FAILURES_KEPT:]
        return Outlook(self.problem, self._worked, reference, failed, kernel, bool(self._noisy))

    def _choose(self, outlook: Outlook, rng: np.random.Generator, note: dict[str, Any]) -> tuple[str, Floats]:
        pending = np.reshape([each.point for each in self._pending], (-1, self.space.size))
        own = [each for each in self._told if each.ok]
        best = min(own or self._worked, key=lambda each: each.score)
        left, prober = self.budget - self.asked, outlook.prober
        if not self._repeated and own and left > 2 and len(own) > 8 and outlook.model.noise > _NOISE_SHARE * prober.level:
            return "repeat", best.point
        candidates = prober.candidates(rng, lambda points: np.array([self.space.snap(each) for each in points]))
        worth = prober.worth(candidates, pending) * ~outlook.fences.overshoot(candidates).any(axis=1)
        tried = [best.point, *(each.point for each in self._pending if each.note.get("kind") == "step")]
        if self._noisy:
            tried += [each.point for each in own if each.proposal.note.get("kind") == "step"][-3:]
        then, *now = outlook.expected(np.array([outlook.optimum, *tried]))
        gain = min(now) - then
        if K.get("debug"):
            k = outlook.kernel
            print(self.asked, f"best {best.score:.3g} last {self._told[-1].score:.3g} {self._told[-1].proposal.note.get('kind')} exp {then:.3g} gain {gain:.2g} worth {worth.max():.2g} rem {prober.remaining_gain:.2g} r {np.sqrt(np.mean((candidates[worth.argmax()]-outlook.optimum)**2)):.2g} step {np.sqrt(np.mean((best.point-outlook.optimum)**2)):.2g} noise {outlook.model.noise:.2g}", k.logs[:4], k.logs[4:].std().round(2))
        overdue = self.asked - self._last_step > max(10, self.workers) or left <= 2 * self.workers
        if gain > 0 and (overdue or gain > K["step_c"] * worth.max() or gain > K["rel"] * min(now)):
            return "step", outlook.optimum
        return "probe", candidates[worth.argmax()]
