"""The tables and the plot of the searches that methods.py made."""

import json
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

_FLOOR = 1e-10  # of the plot
_PLOTTED = {
    "nested-1-3": "16 parameters, expected values",
    "nested-1-3-sampled": "16 parameters, sampled persons",
    "day": "477 parameters, expected values",
    "day-sampled": "477 parameters, sampled persons",
}
_COLOURS = {"emulator": "#b2182b", "dfo-ls": "#000000", "spsa": "#2166ac", "pso": "#1b9e77", "adam": "#e6ab02"}
_COLOURS |= {"optuna-cmaes": "#7570b3", "rf-bo": "#a6761d", "w-spsa": "#67a9cf"}


def publish(folder: Path) -> None:
    searches = pd.DataFrame(json.loads(path.read_text()) for path in sorted(folder.glob("*.json")))
    groups = searches.drop(columns="seed").groupby(["problem", "method", "budget"])
    summary = groups.median().join(groups["objective"].agg(worst="max", seeds="size"))
    summary.to_csv(folder / "summary.csv", float_format="%.4g")
    families = summary.groupby(lambda key: key[0].split("-")[0] if key[0][:3] in ("nes", "day") else "other")
    (folder / "tables.md").write_text("\n".join(_table(each) for _, each in families), encoding="utf-8")
    _plot(summary.reset_index(), folder / "methods.png")


def _table(summary: pd.DataFrame) -> str:
    """The median share of the starting objective that is left, with the worst seed's in brackets."""
    cells = summary.apply(
        lambda row: f"{row.objective:.2g}" + (f" ({row.worst:.2g})" if row.seeds > 1 else " †"), axis="columns"
    )
    wide = cells.unstack("problem").fillna("")
    order = sorted(wide.index, key=lambda key: (key[0] != "emulator", key[0] != "dfo-ls", key))
    rows = [["method", "runs", *wide.columns], ["---"] * (2 + len(wide.columns))]
    rows += [[*map(str, key), *wide.loc[key]] for key in order]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def _plot(summary: pd.DataFrame, path: Path) -> None:
    figure = Figure(figsize=(9, 6.5), layout="constrained")
    lines = {}
    for axes, (problem, title) in zip(figure.subplots(2, 2).flat, _PLOTTED.items(), strict=True):
        for method, colour in _COLOURS.items():
            own = summary[(summary["problem"] == problem) & (summary["method"] == method)]
            if len(own):
                (lines[method],) = axes.plot(own["budget"], own["objective"].clip(lower=_FLOOR), "o-", color=colour)
        ticks = sorted(set(summary["budget"][summary["problem"] == problem]))
        axes.set(
            title=title, xscale="log", yscale="log", xlabel="simulator runs", ylabel="share of the start's objective"
        )
        axes.set_xticks(ticks, [str(each) for each in ticks])
        axes.set_xticks([], minor=True)
        axes.tick_params(which="minor", labelleft=False)
        axes.set_ylim(min(axes.get_ylim()[0], 9e-3), 1)
        axes.grid(alpha=0.3)
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path, dpi=90)
