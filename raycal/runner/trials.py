"""Running a search's proposals as Ray Tune trials, with Tune set up to cost little a trial."""

import shutil
import uuid
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Protocol

import ray
from ray import tune
from ray.tune.schedulers import FIFOScheduler

from raycal.errors import RunFailed
from raycal.runner import ray_private
from raycal.runner.capacity import demand
from raycal.runner.job import Job, Outcome, carry_out
from raycal.runner.ray_session import environment, quiet_ray_logs
from raycal.runner.shipping import Shipment, pack
from raycal.search.method import Proposal
from raycal.search.search import Search
from raycal.search.tune_searcher import SearchAdapter
from raycal.simulators.base import Simulator
from raycal.simulators.process_group import short_temporary_folder
from raycal.study.space import Space
from raycal.study.study import Study

_TUNE_SETTINGS = {
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    "TUNE_GLOBAL_CHECKPOINT_S": "1000000000",
    "TUNE_DISABLE_SIGINT_HANDLER": "1",
    "TUNE_PRINT_ALL_TRIAL_ERRORS": "0",
    "RAY_AIR_NEW_OUTPUT": "0",
}


class Listener(Protocol):
    def finished(self, job: Job, outcome: Outcome) -> None:
        """Must tell the search."""

    def tick(self) -> None:
        """Called about ten times a second. Raising ends the runs in flight."""


class SimulatorTrainable(tune.Trainable):
    def setup(self, config: dict[str, Any], **work: Any) -> None:
        self._simulator: Simulator = work["simulator"]
        self._space: Space = work["space"]
        self._runs_folder: Path = work["runs_folder"]
        self._shipment: Shipment | None = work["shipment"]

    def step(self) -> dict[str, Any]:
        job = self.config["job"]
        try:
            if self._shipment is not None:
                self._simulator.folder, self._runs_folder = self._shipment.folders_here(
                    self._simulator.folder, self._runs_folder
                )
                self._shipment = None
        except RunFailed as error:
            return {"outcome": Outcome("failed", job.values, error=str(error)), "done": True}
        return {"outcome": carry_out(job, self._simulator, self._space, self._runs_folder), "done": True}

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        return True

    def cleanup(self) -> None:
        self._simulator.close()


class _Scheduler(FIFOScheduler):
    def __init__(self, workers: int) -> None:
        super().__init__()
        self._idle_to_keep = workers

    def on_trial_add(self, tune_controller: Any, trial: Any) -> None:
        if self._idle_to_keep:
            ray_private.keep_idle_workers(tune_controller, trial, self._idle_to_keep)
            ray_private.skip_snapshots(tune_controller)
            self._idle_to_keep = 0

    def choose_trial_to_run(self, tune_controller: Any) -> None:
        return None  # Tune then takes pending trials in order; the stock scheduler scans all trials at each step


class _Errors:
    """Tune wraps whatever its hooks raise, and waits for busy workers. This keeps the error and ends them."""

    def __init__(self) -> None:
        self.first: BaseException | None = None
        self.trials: list[Any] = []

    def guard(self, action: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return action(*arguments)
        except BaseException as error:
            self.first = self.first or error
            for trial in self.trials:
                if not trial.is_finished() and (worker := ray_private.worker_of(trial)) is not None:
                    ray.kill(worker)
            raise RuntimeError("the search was stopped") from error


class _StudySearcher(SearchAdapter):
    def __init__(self, search: Search, study: Study, errors: _Errors) -> None:
        super().__init__(search)
        self._space, self._pinned_seed, self._errors = study.space, study.simulator.settings.seed, errors

    def config_for(self, run: int, proposal: Proposal) -> dict[str, Any]:
        seed = proposal.seed if self._pinned_seed is None else self._pinned_seed
        return {"job": Job(run, self._space.values(proposal.point), seed)}

    def suggest(self, trial_id: str) -> Any:
        return self._errors.guard(super().suggest, trial_id)

    def on_trial_complete(self, trial_id: str, result: dict[str, Any] | None = None, error: bool = False) -> None:
        self.runs.pop(trial_id, None)  # the listener tells the search, once the run is safe in the journal

    def save(self, checkpoint_path: str) -> None:
        return


class _Collector(tune.Callback):
    def __init__(self, listener: Listener, errors: _Errors) -> None:
        self._listener, self._errors = listener, errors

    def on_step_begin(self, iteration: int, trials: list[Any], **info: Any) -> None:
        self._errors.trials = trials
        self._errors.guard(self._listener.tick)

    def on_trial_result(
        self, iteration: int, trials: list[Any], trial: Any, result: dict[str, Any], **info: Any
    ) -> None:
        # Taken out of the result, or Tune would hold every run's outputs in memory.
        self._errors.guard(self._listener.finished, trial.config["job"], result.pop("outcome"))

    def on_trial_error(self, iteration: int, trials: list[Any], trial: Any, **info: Any) -> None:
        if self._errors.first is None:
            job, problem = trial.config["job"], "the worker died: it was killed, ran out of memory or lost its node"
            outcome = Outcome("failed", job.values, error=problem, log=str(trial.get_error() or ""))
            self._errors.guard(self._listener.finished, job, outcome)


def run_trials(study: Study, search: Search, listener: Listener, workers: int, runs_folder: Path) -> None:
    """Run until the search stops. Ray must be running."""
    errors = _Errors()
    with ExitStack() as stack:
        scratch = short_temporary_folder()
        stack.callback(shutil.rmtree, scratch, ignore_errors=True)
        stack.enter_context(environment(_TUNE_SETTINGS))
        stack.enter_context(quiet_ray_logs())
        work = {"simulator": study.simulator, "space": study.space, "runs_folder": runs_folder.resolve()}
        try:
            tune.run(
                tune.with_parameters(SimulatorTrainable, shipment=_shipment(study, runs_folder.parent, stack), **work),
                name=scratch.name,
                search_alg=_StudySearcher(search, study, errors),
                scheduler=_Scheduler(workers),
                callbacks=[_Collector(listener, errors)],
                num_samples=-1,
                max_concurrent_trials=workers,
                resources_per_trial=tune.PlacementGroupFactory([demand(study.simulator.settings)]),
                max_failures=study.simulator.settings.retries,
                reuse_actors=True,
                storage_path=str(scratch),
                trial_dirname_creator=lambda trial: trial.trial_id,
                raise_on_failed_trial=False,
                verbose=0,
            )
        except Exception:
            if errors.first is None:
                raise
    if errors.first is not None:
        raise errors.first


def _shipment(study: Study, out: Path, stack: ExitStack) -> Shipment | None:
    if all(node["NodeManagerAddress"] == "127.0.0.1" for node in ray.nodes()):
        return None
    token = out.resolve() / f".{uuid.uuid4().hex[:12]}"
    token.touch()
    stack.callback(token.unlink, missing_ok=True)
    packed = pack(study.folder)
    return Shipment(token, packed and ray.put(packed))
