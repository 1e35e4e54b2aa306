"""The main job: calibrate a study into a result folder."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from raycal.errors import RaycalError
from raycal.result import Result
from raycal.runner.capacity import ray_for
from raycal.runner.session import INTERRUPTED, Session
from raycal.search.setup import make_method
from raycal.store.folder import log_path, open_folder
from raycal.store.record import Record
from raycal.study.loading import StudyLike, load_study
from raycal.study.study import Study

_LOG_LINES_SHOWN = 15


def calibrate(
    study: StudyLike,
    *,
    out: str | Path | None = None,
    method: str | None = None,
    runs: int | None = None,
    parallel: int | None = None,
    seed: int | None = None,
    options: Mapping[str, Any] | None = None,
    overrides: Mapping[str, Any] | None = None,
    address: str | None = None,
    progress: bool = False,
    report: bool = True,
) -> Result:
    """Calibrate a study, given as a file, a scenario's name, a dict of the file's tables, or a `Study`.

    `method`, `runs`, `parallel`, `seed` and `options` override the [search] table, and `overrides` any dotted key.
    The same call again resumes, or extends to more `runs`. After Ctrl-C the folder is written out, and
    KeyboardInterrupt is raised.
    """
    search = search_overrides(method=method, runs=runs, parallel=parallel, seed=seed, options=options)
    loaded = load_study(study, {**search, **(overrides or {})})
    make_method(loaded)  # its options are checked before a folder is made
    path = loaded.default_out if out is None else Path(out)
    with open_folder(path, loaded) as folder:
        stop = Session(loaded, folder, progress).run(address)
        result = Result(path)
        result.write(report=report and stop != INTERRUPTED)
    if stop == INTERRUPTED:
        raise KeyboardInterrupt(f"Interrupted. {result.runs} runs are kept in {path}; the same command goes on.")
    if stop.reason in ("failures", "no_effect") or not result.record.succeeded:
        raise RaycalError(_breakdown(result.record))
    return result


def calibrate_together(
    studies: Mapping[Path, Study], *, address: str | None = None, progress: bool = False
) -> list[Result]:
    """Several searches on one Ray, each into its own folder. They write no report."""
    first = next(iter(studies.values()))
    with ray_for(first, address, first.search.parallel):
        return [calibrate(each, out=out, progress=progress, report=False) for out, each in studies.items()]


def search_overrides(**given: Any) -> dict[str, Any]:
    return {f"search.{key}": value for key, value in given.items() if value is not None}


def _breakdown(record: Record) -> str:
    if record.stop.reason == "no_effect":
        run = record.runs[0]
        cause = "the model does not read the parameters that it is given, or its output is an old file"
    else:
        run = max((each for each in record.runs.values() if not each.ok), key=lambda each: each.finished_at)
        cause = "the time-out is too short" if run.status == "timeout" else str(run.error).rstrip(".")
    log = log_path(record.folder, run.run)
    lines = log.read_text(encoding="utf-8").splitlines()[-_LOG_LINES_SHOWN:] if log.exists() else []
    tail = "".join(f"\n  {line[:300]}" for line in lines)
    what = record.stop.detail if record.stop.reason in ("failures", "no_effect") else "every run failed"
    return f"Stopped: {what}. Likely cause: {cause}. Mend that, and run again." + (
        tail and f"\nThe end of {log}:{tail}"
    )
