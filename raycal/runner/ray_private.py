"""Every use of Ray's private parts. Each says whether it worked, and has a slower public way to fall back on."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


def _find(module: str, name: str) -> Any:
    try:
        return getattr(importlib.import_module(module), name, None)
    except ImportError:
        return None


@contextmanager
def without_dashboard_process() -> Iterator[bool]:
    """Even with `include_dashboard=False`, Ray starts a process that asks cloud metadata addresses where it is."""
    node = _find("ray._private.node", "Node")
    original = getattr(node, "start_api_server", None)
    if original is None:
        yield False
        return
    node.start_api_server = lambda *_args, **_kwargs: None
    try:
        yield True
    finally:
        node.start_api_server = original


def stay_on_loopback() -> bool:
    """Ray reads its variable for this on import, which the user's program may have done already."""
    if _find("ray._private.ray_constants", "ENABLE_RAY_CLUSTER") is None:
        return False
    vars(importlib.import_module("ray._private.ray_constants"))["ENABLE_RAY_CLUSTER"] = False
    return True


def _controller(wrapper: Any) -> Any:
    return vars(wrapper).get("_tune_controller")


def keep_idle_workers(controller: Any, trial: Any, count: int) -> bool:
    """Between generations Tune drops all idle workers but one, and then starts them again."""
    try:
        _controller(controller)._actor_cache.increase_max(trial.placement_group_factory, by=count)
    except (AttributeError, TypeError):
        return False
    return True


def skip_snapshots(controller: Any) -> bool:
    """Tune ends by writing every trial's state, which the journal makes needless."""
    inner = _controller(controller)
    if not callable(getattr(inner, "_get_trial_checkpoints", None)):
        return False
    inner._get_trial_checkpoints = dict
    return True


def worker_of(trial: Any) -> Any:
    """The trial's actor, to end it at once. Without it Tune waits some seconds before it does the same."""
    return getattr(getattr(trial, "temporary_state", None), "ray_actor", None)
