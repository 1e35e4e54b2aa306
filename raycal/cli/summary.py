"""The short summary of a search, for the terminal."""

from collections.abc import Iterator, Sequence

import numpy as np

from raycal.cli.terminal import say, show_table
from raycal.errors import some_of
from raycal.measures import MEASURES
from raycal.store import files
from raycal.store.record import Record
from raycal.store.run import Run
from raycal.units import in_words

_PARAMETERS_SHOWN = 30


def headline(record: Record) -> str:
    done, failed = len(record.runs), len(record.runs) - len(record.succeeded)
    text = f"{done} of {record.budget} runs ({failed} failed) in {in_words(record.wall_seconds)}"
    if record.stop.reason == "running":
        left = f", about {in_words(record.wall_seconds / done * (record.budget - done))} left" if done else ""
        text += f"; still running{left}."
    else:
        text += f"; stopped: {record.stop.detail}."
    if record.best:
        before = f"{record.start.objective:.6g} at the start" if record.start else "unknown at the start, which failed"
        text += f"\nObjective {record.best.objective:.6g} in run {record.best.run}; it was {before}."
    return text


def show_summary(record: Record, unidentified: Sequence[str] = ()) -> None:
    say(f"{record.name}, by {record.method}: {headline(record)}")
    if record.best:
        say()
        show_table(("target", "rows", "RMSE before", "RMSE after", "NRMSE before", "NRMSE after"), _fit_rows(record))
        say()
        _show_parameters(record, record.best)
        if on_bound := record.space.on_bound(record.best.values):
            say(f"On a bound: {some_of(on_bound)}.")
        if unidentified:
            say(f"Not pinned down by the data: {some_of(unidentified)}.")
    present = [
        name
        for name in (files.REPORT, files.RESULT, files.TRIALS, files.OUTPUTS, files.LOGS)
        if (record.folder / name).exists()
    ]
    say(f"\nIn {record.folder}: {', '.join(present or [files.JOURNAL])}")


def _fit_rows(record: Record) -> Iterator[list[object]]:
    outputs = [record.simulated(run) if run else None for run in (record.start, record.best)]
    for target in record.targets:
        for name, rows in ((target.name, ~target.held_out), (f"{target.name} (held out)", target.held_out)):
            if rows.any():
                own = [None if each is None else each[record.targets.rows[target.name]][rows] for each in outputs]
                fits = [
                    None if each is None else float(f"{MEASURES[measure](each, target.observed[rows]):.4g}")
                    for measure in ("rmse", "nrmse")
                    for each in own
                ]
                yield [name, int(rows.sum()), *fits]


def _show_parameters(record: Record, best: Run) -> None:
    space = record.space
    start = space.values(space.start)
    moved = np.zeros(len(start))
    moved[space.free] = np.abs(space.point(best.values) - space.start)
    shown = sorted(np.argsort(-moved, kind="stable")[:_PARAMETERS_SHOWN])
    settings = list(space.parameters.values())
    rows = ([space.names[at], start[at], best.values[at], settings[at].low, settings[at].high] for at in shown)
    show_table(("parameter", "start", "answer", "low", "high"), rows)
    if len(start) > len(shown):
        say(f"These {len(shown)} moved most; all {len(start)} are in {files.RESULT}.")
