"""From raw detector and GPS records to calibrated destination and path choice.

Each step takes the settings and a folder, reads there what earlier steps wrote, and writes its own Parquet files.
"""

from raycal.network.config_file import load_config
from raycal.network.drawing import draw
from raycal.network.folder import Summary
from raycal.network.pipeline import run
from raycal.network.step_clean import clean
from raycal.network.step_complete import complete
from raycal.network.step_fit import fit
from raycal.network.step_match import match
from raycal.network.step_paths import find_paths

__all__ = ["Summary", "clean", "complete", "draw", "find_paths", "fit", "load_config", "match", "run"]
