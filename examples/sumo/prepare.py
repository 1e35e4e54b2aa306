"""Build the model's folder and the counts from a copy of the BO4Mob repository: python prepare.py PATH_TO_BO4MOB."""

import csv
import shutil
import sys
from pathlib import Path
from xml.etree import ElementTree

DAYS = {"counts.csv": "221014", "counts-next-friday.csv": "221021"}


def write_flows(routes: Path, target: Path) -> None:
    """One flow for each OD pair, along the benchmark's single route, evenly spread over the hour."""
    root = ElementTree.Element("routes")
    with routes.open(newline="") as stream:
        for pair in csv.DictReader(stream):
            name = f"{pair['fromTaz']}-{pair['toTaz']}"
            departures = {"begin": "0", "end": "3600", "number": "1000", "departLane": "best", "departSpeed": "max"}
            flow = ElementTree.SubElement(root, "flow", id=name, **departures)
            ElementTree.SubElement(flow, "route", edges=pair["route_edges"])
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(target)


def main(bo4mob: Path) -> None:
    here = Path(__file__).resolve().parent
    network = bo4mob / "network" / "network_2corridor"
    if not network.is_dir():
        sys.exit(f"{network} does not exist. Give the folder of the BO4Mob repository.")
    (here / "model").mkdir(exist_ok=True)
    shutil.copyfile(network / "net.xml", here / "model" / "net.xml")
    # The benchmark writes its counts two folders up; a run must write inside its own folder.
    additional = (network / "additional.xml").read_text().replace("../../edge_data.xml", "edge_data.xml")
    (here / "model" / "additional.xml").write_text(additional)
    write_flows(network / "routes_single.csv", here / "model" / "flows.xml")
    for name, day in DAYS.items():
        shutil.copyfile(bo4mob / "sensor_data" / day / f"gt_link_data_2corridor_{day}_08-09.csv", here / name)


if __name__ == "__main__":
    main(Path(sys.argv[1])) if len(sys.argv) == 2 else sys.exit(__doc__)
