"""Ends a local Ray's processes, and removes its folder, when the driver is gone. Ray's agents would linger.

It is run as a script, with the folder and the process ids as arguments, and waits for its input to close.
"""

import shutil
import sys
from contextlib import suppress

import psutil


def main() -> None:
    folder, *ids = sys.argv[1:]
    processes = []
    for pid in ids:
        with suppress(psutil.Error):
            processes.append(psutil.Process(int(pid)))  # remembers when it began, so a reused id is never killed
    sys.stdin.buffer.read()
    for process in list(processes):
        with suppress(psutil.Error):
            processes += process.children(recursive=True)
    for process in processes:
        with suppress(psutil.Error):
            process.kill()
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    main()
