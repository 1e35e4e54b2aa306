"""Time and peak memory of `raycal network clean` on generated GPS records in the paper's layout. Needs POSIX.

python benchmarks/network_cleaning.py [--millions 2.5 10 20]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

# The paper's 13,608 taxis, each reporting every 10 s, in order of time. One record in 200 has each of four faults.
_RECORDS = """
WITH sent AS (
    SELECT CASE WHEN hash(range) % 200 = 0 THEN greatest(range - 1, 0) ELSE range END AS n FROM range({rows})),
drawn AS (
    SELECT n % 13608 AS taxi, n // 13608 AS tick, hash(n, 1) % 200 AS fault, hash(n, 2) AS a, hash(n, 3) AS b
    FROM sent)
SELECT 100200100000 + taxi AS "Terminal ID", 'CA-T' || taxi AS "Vehicle Number",
    CASE WHEN fault = 0 THEN 0 ELSE round(104 + a % 150000 / 1e6, 6) END AS Longitude,
    CASE fault WHEN 0 THEN 0 WHEN 1 THEN NULL ELSE round(30.6 + b % 120000 / 1e6, 6) END AS Latitude,
    (a % 360)::DECIMAL(9, 6) AS Direction, CASE WHEN fault = 2 THEN 200 ELSE b % 600 / 10 END AS Speed,
    strftime(TIMESTAMP '2014-08-01' + to_seconds(10 * tick + taxi % 10), '%Y/%-m/%-d %H:%M:%S') AS "Time"
FROM drawn
"""
_WRITE = "import duckdb, sys; duckdb.sql(sys.argv[1]).write_csv(sys.argv[2])"


def measure(scratch: Path, rows: int) -> str:
    records = scratch / "gps.csv"
    # In a process of its own, because a child's peak memory starts at its parent's.
    subprocess.run([sys.executable, "-c", _WRITE, _RECORDS.format(rows=rows), records], check=True)
    began = time.perf_counter()
    command = [sys.executable, "-m", "raycal", "network", "clean", "--gps", records, "--out", scratch / "out"]
    with subprocess.Popen(command) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("The cleaning failed.")
    peak_mb = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return (
        f"{rows:,} records, {records.stat().st_size / 2**20:,.0f} MB: {time.perf_counter() - began:.1f} s, "
        f"{usage.ru_utime + usage.ru_stime:.1f} CPU s, peak {peak_mb:,.0f} MB"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--millions", type=float, nargs="+", default=[2.5, 10, 20])
    for millions in parser.parse_args().millions:
        with tempfile.TemporaryDirectory() as scratch:
            print(measure(Path(scratch), int(millions * 1e6)), flush=True)


if __name__ == "__main__":
    main()
