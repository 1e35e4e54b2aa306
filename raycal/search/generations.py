"""The base of methods that propose a set of runs, wait for all of them, and go on."""

from abc import abstractmethod
from collections.abc import Generator

import numpy as np

from raycal.search.method import Method, Observation, OptionsT, Problem, Proposal, Stop

Generations = Generator[list[Proposal], list[Observation], Stop]


class GenerationMethod(Method[OptionsT]):
    generational = True

    def __init__(self, problem: Problem, options: OptionsT) -> None:
        super().__init__(problem, options)
        self._script = self._with_start()
        self._current: list[Proposal] = []
        self._issued = 0
        self._results: dict[Proposal, Observation] = {}

    @abstractmethod
    def generations(self) -> Generations:
        """Yield each generation's proposals, and receive their observations in the same order."""

    @property
    def runs_left(self) -> int:
        return self.budget - self.asked

    def propose(self) -> Proposal | None:
        if self.stop is None and len(self._results) == len(self._current):
            results = [self._results[proposal] for proposal in self._current]
            try:
                self._current = self._script.send(results) if results else next(self._script)
            except StopIteration as end:
                self.stop = end.value
            else:
                self._issued, self._results = 0, {}
        if self._issued == len(self._current):
            return None
        self._issued += 1
        return self._current[self._issued - 1]

    def tell(self, observation: Observation) -> None:
        self._results[observation.proposal] = observation

    def _with_start(self) -> Generations:
        """Put the start point at the head of the first generation, so that no worker waits for it."""
        script = self.generations()
        first = next(script)
        replaces_first = np.array_equal(first[0].point, self.space.start)
        results = yield [self.start_proposal(), *first[replaces_first:]]
        results = results if replaces_first else results[1:]
        while True:
            try:
                generation = script.send(results)
            except StopIteration as end:
                return end.value
            results = yield generation


def iterations_done(count: int) -> Stop:
    return Stop("iterations", f"the method made its {count} iterations")
