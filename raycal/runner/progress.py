"""The live display: one line that redraws on a terminal, plain lines elsewhere."""

import time
from typing import Self

from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from raycal.cli.terminal import console, printable
from raycal.store.run import Run
from raycal.units import in_words

_SECONDS_BETWEEN_LINES = 5.0


class Progress:
    def __init__(self, budget: int, shown: bool) -> None:
        self._budget, self._console = budget, console(stderr=True)
        self._console.quiet = not shown
        live = shown and self._console.is_terminal
        self._live = Live(console=self._console, transient=True) if live else None
        self._done = self._failed = self._done_before = 0
        self._best: float | None = None
        self._began, self._last_line = time.monotonic(), -float("inf")
        self._said: set[str] = set()

    def __enter__(self) -> Self:
        self._began, self._done_before = time.monotonic(), self._done
        if self._live:
            self._live.start()
            self._live.update(self._bar())
        return self

    def __exit__(self, *_: object) -> None:
        if self._live:
            self._live.stop()

    def count(self, run: Run) -> None:
        self._done, self._failed = self._done + 1, self._failed + (not run.ok)
        if run.objective is not None and (self._best is None or run.objective < self._best):
            self._best = run.objective

    def show(self) -> None:
        if self._live:
            self._live.update(self._bar())
        elif self._done == self._budget or time.monotonic() - self._last_line >= _SECONDS_BETWEEN_LINES:
            self._last_line = time.monotonic()
            self._console.print(self._line(), soft_wrap=True)

    def say_once(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            self._console.print(printable(message), soft_wrap=True)

    def _line(self) -> str:
        best = "none yet" if self._best is None else f"{self._best:.6g}"
        line = f"run {self._done}/{self._budget}, lowest objective {best}, {self._failed} failed"
        if self._done_before < self._done < self._budget:
            pace = (time.monotonic() - self._began) / (self._done - self._done_before)
            line += f", about {in_words(pace * (self._budget - self._done))} left"
        return line

    def _bar(self) -> Table:
        row = Table.grid(padding=(0, 1))
        row.add_row(ProgressBar(self._budget, self._done, width=16), Text(self._line()))
        return row
