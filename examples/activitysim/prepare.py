"""Copy prototype_mtc out of ActivitySim's wheel and run it once, so that calibration can resume from a checkpoint.

Run this with the Python that has ActivitySim.
"""

import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path


def main() -> None:
    here = Path(__file__).resolve().parent
    model = here / "model"
    package = find_spec("activitysim")
    if package is None or package.origin is None:
        sys.exit("This Python lacks ActivitySim. Run: pip install -r requirements.txt")
    if model.exists():
        sys.exit(f"{model} exists already. Delete it to start afresh.")
    example = Path(package.origin).parent / "examples" / "prototype_mtc"
    for name in ("configs", "data"):
        shutil.copytree(example / name, model / name)
    for name in ("calibration", "output"):
        (model / name).mkdir()
    shutil.copy(here / "settings.yaml", model / "calibration")
    arguments = ["run", "-c", "calibration", "-c", "configs", "-d", "data", "-o", "output"]
    subprocess.run([sys.executable, "-m", "activitysim", *arguments], cwd=model, check=True)


if __name__ == "__main__":
    main()
