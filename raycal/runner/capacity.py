"""How many runs fit at once, said before any is left waiting for resources that do not exist."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import psutil

from raycal.errors import InputError
from raycal.runner.ray_session import ray_is_running, ray_session
from raycal.simulators.base import SimulatorSettings
from raycal.study.study import Study

_SETTING_OF = {"CPU": "cpus", "GPU": "gpus", "memory": "memory"}


def demand(settings: SimulatorSettings) -> dict[str, float]:
    asked = {"CPU": settings.cpus, "GPU": settings.gpus, "memory": settings.memory or 0, **settings.resources}
    return {name: float(amount) for name, amount in asked.items() if amount}


@contextmanager
def ray_for(study: Study, address: str | None, parallel: int | None) -> Iterator[int]:
    """A Ray session for the study's runs; yields how many of them fit at once."""
    asked, cpus = demand(study.simulator.settings), None
    if address in (None, "local") and not ray_is_running():
        machine = {"CPU": psutil.cpu_count() or 1, "memory": psutil.virtual_memory().total}
        _slots({name: asked[name] for name in machine if name in asked}, [machine], study.file)
        # More runs than cores, if the user asks for them: a simulator may spend its time waiting.
        cpus = math.ceil(parallel * asked["CPU"]) if parallel else None
    with ray_session(address, cpus=cpus):
        import ray

        yield _slots(asked, [node["Resources"] for node in ray.nodes() if node["Alive"]], study.file)


def _slots(asked: Mapping[str, float], nodes: Sequence[Mapping[str, float]], file: object) -> int:
    for name, amount in asked.items():
        if amount > (most := max(node.get(name, 0) for node in nodes)):
            wanted, had = (f"{each / 1e9:.1f} GB" if name == "memory" else f"{each:g}" for each in (amount, most))
            raise InputError(
                f"a run asks for {wanted} ({name}), and no node has more than {had}. "
                "Ask for less, or use a cluster that has it with --address.",
                file=file,
                place=f"simulator.{_SETTING_OF.get(name, f'resources.{name}')}",
            )
    slots = sum(min(int(node.get(name, 0) / amount + 1e-9) for name, amount in asked.items()) for node in nodes)
    if not slots:
        raise InputError("no one node has all that a run asks for. Ask for less.", file=file, place="simulator")
    return slots
