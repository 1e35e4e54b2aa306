"""Ray nodes on this machine, each with its own network, processes, host name and temporary disk, and no way out."""

import os
import secrets
import subprocess
import sys
from pathlib import Path

import psutil
from runner.helpers import wait_until

ADDRESS = "10.77.0.1:6379"
_APART = ["unshare", "--net", "--mount", "--uts", "--pid", "--fork", "--kill-child", "--mount-proc"]
_DISK = "/mnt"


def can_make_nodes():
    try:
        return (
            subprocess.run([*_APART, "ip", "link", "add", "lan", "type", "bridge"], capture_output=True).returncode == 0
        )
    except FileNotFoundError:
        return False


class Cluster:
    def __init__(self, hidden_from_workers):
        self._hidden, self._holders, self._inits = hidden_from_workers, {}, {}
        self._variables = {
            "TMPDIR": _DISK,
            "HOME": _DISK,  # where ray_bootstrap_config.yaml keeps Ray from asking for cloud metadata
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9",
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": secrets.token_hex(32),
            "RAY_worker_niceness": "0",
            "RAY_enable_worker_prestart": "0",
            "RAY_prestart_worker_first_driver": "0",
        }

    def start_head(self):
        self._make("head")
        self._shell("head", "ip link add lan type bridge; ip addr add 10.77.0.1/24 dev lan; ip link set lan up")
        self._ray("head", "--head", "--node-ip-address=10.77.0.1", "--num-cpus=0", "--include-dashboard=false")

    def add_worker(self, name, *flags):
        self._make(name)
        link = f"ip link add name {name} type veth peer name eth0 netns {self._inits[name]}"
        link += f"; ip link set dev {name} master lan up"
        subprocess.run(["nsenter", "--target", str(self._inits["head"]), "--net", "sh", "-ec", link], check=True)
        address = f"10.77.0.{len(self._holders)}"
        self._shell(name, f"ip addr add {address}/24 dev eth0; ip link set eth0 up")
        self._shell(name, 'mount -t tmpfs none "$0"', str(self._hidden))
        self._ray(name, f"--address={ADDRESS}", f"--node-ip-address={address}", *flags)

    def on(self, name):
        """What to put before a command to run it on a node."""
        entering = ["nsenter", "--target", str(self._inits[name]), "--net", "--mount", "--uts", "--pid"]
        clean = [f"--unset={key}" for key in os.environ if key.startswith("RAY_")]
        return [*entering, "env", *clean, *(f"{key}={value}" for key, value in self._variables.items())]

    def disk(self, name):
        return Path(f"/proc/{self._inits[name]}/root{_DISK}")

    def kill(self, name):
        """As when the machine is switched off: first its cable, then all its processes at once."""
        if name != "head" and self._holders["head"].poll() is None:
            self._shell("head", f"ip link set dev {name} down || true")
        self._holders[name].kill()
        self._holders[name].wait()

    def close(self):
        for name in self._holders:
            self.kill(name)

    def _make(self, name):
        holder = self._holders[name] = subprocess.Popen([*_APART, "sleep", "3600"])
        [init] = wait_until(lambda: [each for each in psutil.Process(holder.pid).children() if each.name() == "sleep"])
        self._inits[name] = init.pid
        self._shell(name, f"ip link set lo up; hostname {name}; mount -t tmpfs none {_DISK}")
        (self.disk(name) / "ray_bootstrap_config.yaml").write_text("{}")

    def _shell(self, name, script, *arguments):
        subprocess.run([*self.on(name), "sh", "-ec", script, *arguments], check=True)

    def _ray(self, name, *flags):
        ray = [sys.executable, "-m", "ray.scripts.scripts", "start", "--object-store-memory=100000000", *flags]
        with (self.disk(name) / "start.log").open("w") as log:
            started = subprocess.run([*self.on(name), *ray], stdout=log, stderr=log, stdin=subprocess.DEVNULL)
        assert started.returncode == 0, (self.disk(name) / "start.log").read_text()
