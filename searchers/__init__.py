"""The methods as Ray Tune Searchers, for use in your own `tune.Tuner`."""

from typing import Any

__all__ = [
    "AdamSearcher",
    "ConstantsSearcher",
    "EmulatorSearcher",
    "ForestBoSearcher",
    "MethodSearcher",
    "OptunaCmaesSearcher",
    "OptunaTpeSearcher",
    "PsoSearcher",
    "RandomSearcher",
    "SkoptForestSearcher",
    "SkoptGpSearcher",
    "SpsaSearcher",
    "WeightedSpsaSearcher",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    from . import tune  # imports Ray, so only on demand

    return getattr(tune, name)
