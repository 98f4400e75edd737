"""Runs every benchmark, or those that are named, each in a process of its own."""

import subprocess
import sys

ALL = (
    "sliding_fit",
    "detector_speed",
    "throughput",
    "capacity",
    "stages",
    "latency",
    "starved",
    "restart",
    "shards",
    "archive",
    "scan_day",
    "startup",
    "association",
    "false_events",
    "left_out",
    "disturbed",
    "bad_station",
    "deaf_stations",
    "cut_off",
    "sequences",
    "doublets",
    "live",
    "mishaps",
    "preludes",
    "held_out",
    "instruments",
    "studies",
    "soak",
)

failed = []
for name in sys.argv[1:] or ALL:
    print(f"\n== {name}", flush=True)
    if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=False).returncode:
        failed.append(name)
sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
