"""How many runs fit at once, said before any is left waiting for resources that do not exist."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import psutil

from raycal.errors import InputError
from raycal.runner.ray_session import ray_is_running, ray_session
from raycal.study.study import Study

_SETTING_OF = {"CPU": "cpus", "GPU": "gpus", "memory": "memory"}
Resources = Mapping[str, float]


class Capacity:
    """Searches that share workers ask for the most that any of them needs."""

    def __init__(self, studies: Sequence[Study]) -> None:
        self.asked: dict[str, float] = {}
        for each in (study.simulator.settings for study in studies):
            for name, amount in {"CPU": each.cpus, "GPU": each.gpus, "memory": each.memory, **each.resources}.items():
                if amount:
                    self.asked[name] = max(self.asked.get(name, 0.0), float(amount))
        self.parallel = max((study.search.parallel for study in studies if study.search.parallel), default=None)
        self.slots = self.nodes_lost = 0
        self.is_cluster = False
        self._searches = len(studies)
        self._file, self._waits = studies[0].file, any(study.search.wait_for_nodes for study in studies)

    @property
    def runs_at_once(self) -> int:
        """On a cluster, runs that do not fit yet are what makes an autoscaler add nodes."""
        if self.parallel and self.is_cluster:
            return self.parallel
        return max(1, min(self.parallel or self.slots, self.slots))

    @property
    def share(self) -> int:
        """Each search's batch size, where the user gave none."""
        return math.ceil(self.runs_at_once / self._searches)

    @contextmanager
    def on_ray(self, address: str | None) -> Iterator[None]:
        cpus = None
        if address in (None, "local") and not ray_is_running():
            machine = {"CPU": psutil.cpu_count() or 1, "memory": psutil.virtual_memory().total}
            self.require({name: self.asked[name] for name in machine if name in self.asked}, [machine])
            # More runs than cores, if the user asks for them: a simulator may spend its time waiting.
            cpus = math.ceil(self.parallel * self.asked["CPU"]) if self.parallel else None
        with ray_session(address, cpus=cpus):
            nodes = self.refresh()
            if not (self.is_cluster and self._waits):
                self.require(self.asked, nodes)
            yield

    def refresh(self) -> list[Resources]:
        import ray

        nodes = ray.nodes()
        alive = [node["Resources"] for node in nodes if node["Alive"]]
        self.is_cluster = any(node["NodeManagerAddress"] != "127.0.0.1" for node in nodes)
        self.slots, self.nodes_lost = slots(self.asked, alive), len(nodes) - len(alive)
        return alive

    def require(self, asked: Resources, nodes: Sequence[Resources]) -> None:
        remedy = "use a cluster that has it with --address."
        if self.is_cluster:
            remedy = "set search.wait_for_nodes = true if such a node is still to come."
        for name, amount in asked.items():
            if amount > (most := max(node.get(name, 0) for node in nodes)):
                wanted, had = (f"{each / 1e9:.1f} GB" if name == "memory" else f"{each:g}" for each in (amount, most))
                problem = (
                    f"a run asks for {wanted} ({name}), and no node has more than {had}. Ask for less, or {remedy}"
                )
                raise InputError(
                    problem, file=self._file, place=f"simulator.{_SETTING_OF.get(name, f'resources.{name}')}"
                )
        if not slots(asked, nodes):
            problem = f"no one node has all that a run asks for. Ask for less, or {remedy}"
            raise InputError(problem, file=self._file, place="simulator")


def slots(asked: Resources, nodes: Sequence[Resources]) -> int:
    return sum(min(int(node.get(name, 0) / amount + 1e-9) for name, amount in asked.items()) for node in nodes)
