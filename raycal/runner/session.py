"""One command's share of a search: journal each run, tell the method, and notice when to stop."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from raycal.errors import RaycalError
from raycal.runner.capacity import ray_for
from raycal.runner.job import Job, Outcome
from raycal.runner.progress import Progress
from raycal.runner.resume import resume_search
from raycal.runner.scoring import score, told_of
from raycal.search.method import Stop
from raycal.search.stopping import BreakdownWatch
from raycal.store import files
from raycal.store.folder import ResultFolder
from raycal.store.record import Record
from raycal.store.run import Run
from raycal.store.tables import write_tables
from raycal.study.study import Study
from raycal.units import in_words

INTERRUPTED = Stop("interrupted", "it was interrupted; the same command goes on")
_SECONDS_BETWEEN_TABLES = 30.0
_FAILURES_SHOWN = 3


class Session:
    def __init__(self, study: Study, folder: ResultFolder, show_progress: bool) -> None:
        self.study, self.folder = study, folder
        self.search = resume_search(study, folder)
        self._progress = Progress(study.search.runs, show_progress)
        self._watch = BreakdownWatch()
        self._succeeded: dict[int, bool] = {}
        self._interrupted = False
        self._inputs_checked = False
        self._runs_in_tables = 0
        self._began = time.monotonic()
        self._tables_due = self._began + _SECONDS_BETWEEN_TABLES
        for run in (Run.from_record(record) for record in folder.records if record["event"] == "run"):
            self._progress.count(run)
            self._succeeded[run.run] = run.ok
            self._watch.see(self.search.finished[run.run], recent=False)
        sizes = [record["workers"] for record in folder.records if record["event"] == "resize"]
        self._stored_workers = sizes[-1] if sizes else None
        folder.records.clear()

    def run(self, address: str | None) -> Stop:
        """Search until there is a reason to stop, and put that reason and the answer into the journal."""
        for notice in self.study.notices:
            self._progress.say_once(notice)
        try:
            with self._catching_signals():
                self._search(address)
        except KeyboardInterrupt:
            self.search.halted = INTERRUPTED
        stop = self.search.stop or INTERRUPTED
        best = self.search.answer()
        self.folder.journal.append({"event": "end", **vars(stop), "best_run": best})
        self._tidy({best})
        return stop

    def finished(self, job: Job, outcome: Outcome) -> None:
        run = score(job, outcome, self.study)
        self.folder.journal.append({"event": "run", **vars(run)})
        self.search.tell(**vars(told_of(run, self.study)))
        self._succeeded[run.run] = run.ok
        if not self._inputs_checked and run.ok:
            self._inputs_checked = True
            self.folder.forget_files_that_runs_write()
        if not run.ok or run.run == 0:
            self._keep_log(run, outcome.log)
        self.search.halted = self.search.halted or self._watch.see(self.search.finished[run.run])
        self._tidy(self.search.contenders())
        for warning in outcome.warnings:
            self._progress.say_once(f"Warning: {warning}")
        self._progress.count(run)
        self._progress.show()

    def tick(self) -> None:
        if self._interrupted:
            raise KeyboardInterrupt
        now, limit = time.monotonic(), self.study.search.max_time
        if limit and now - self._began > limit and self._succeeded and not self.search.stop:
            self.search.halted = Stop("max_time", f"the time limit of {in_words(limit)} was reached")
        if now > self._tables_due and len(self._succeeded) != self._runs_in_tables:
            with suppress(RaycalError):  # a reader may hold the file; the journal is what counts
                write_tables(Record(self.folder.path))
            self._runs_in_tables = len(self._succeeded)
            self._tables_due = time.monotonic() + max(_SECONDS_BETWEEN_TABLES, 50 * (time.monotonic() - now))

    def _search(self, address: str | None) -> None:
        settings = self.study.search
        batch = settings.parallel or self._stored_workers
        if batch:
            self.search.resize(settings.runs, batch, settings.synchronous)
            if not self.search.has_work():
                return
        verb = f"Resuming after {len(self._succeeded)} runs of" if self._succeeded else "Calibrating"
        self._progress.say_once(f"{verb} {self.study.name} with {settings.method}, into {self.folder.path}")
        with ray_for(self.study, address, settings.parallel) as slots, self._catching_signals():
            from raycal.runner.trials import run_trials

            if not batch:
                self.search.resize(settings.runs, batch := slots, settings.synchronous)
            self._began = time.monotonic()
            with self._progress:
                run_trials(
                    self.study, self.search, self, min(batch, slots, settings.runs), self.folder.path / files.RUNS
                )

    def _keep_log(self, run: Run, log: str) -> None:
        if not run.ok:
            self.folder.keep_log(run.run, f"{log}\n{run.error}\n".lstrip("\n"))
            if list(self._succeeded.values()).count(False) <= _FAILURES_SHOWN:
                self._progress.say_once(f"Run {run.run} failed: {run.error}")
        elif log:
            self.folder.keep_log(run.run, log)

    def _tidy(self, keep: set[int | None]) -> None:
        best = {run for run in keep if run is not None}
        self.study.simulator.tidy(self.folder.path / files.RUNS, self._succeeded, best)

    @contextmanager
    def _catching_signals(self) -> Iterator[None]:
        """The first Ctrl-C is acted on between two steps, so never in the middle of storing a run."""

        def interrupt(*_: object) -> None:
            if self._interrupted:
                raise KeyboardInterrupt
            self._interrupted = True

        in_main_thread = threading.current_thread() is threading.main_thread()
        numbers = (signal.SIGINT, signal.SIGTERM) if in_main_thread else ()
        before = {number: signal.signal(number, interrupt) for number in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)
