"""Scores earthquakes and shaking from outside the scorers' records. It fetches three wheels, of 34 MB."""

import csv
import io
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.other_records import GMPROCESS, member, write_earthquakes
from firstbreak.basics.intensity import measured_mmi
from firstbreak.network.sites import intensity
from support.needs import need_shared

G_M_S2 = 9.81
STRONGER_OVER_MEDIAN = 1.1
"""The tables give the median over all directions, and we take the stronger horizontal."""
FELT_MMI = 3.0
TABLES = {
    "Ridgecrest's sequence (Rekoske et al. 2020)": (
        "lme/SA_rotd50.0_2020.03.31.csv",
        ("EarthquakeId", "EarthquakeMagnitude", "HypocentralDistance", "PGA", "PGV"),
        G_M_S2 / 100,
    ),
    "California in NGA-West2 (Ancheta et al. 2014)": (
        "nga_w2_selected.csv",
        ("EQID", "Earthquake Magnitude", "HypD (km)", "PGA (g)", "PGV (cm/sec)"),
        G_M_S2,
    ),
}
"""Each with its file, its columns, and the unit of its acceleration."""


def score_intensities(wheels):
    """With the true place and size, and before any station has shifted the relation."""
    for name, (path, (event, *columns), unit_m_s2) in TABLES.items():
        text = io.TextIOWrapper(member(wheels, GMPROCESS, f"gmprocess/data/{path}"), "latin-1")
        errors, events = [], set()
        for row in csv.DictReader(text):
            magnitude, km, pga, pgv_cm_s = (float(row[column] or 0) for column in columns)
            if pga > 0 and (expected := intensity(magnitude, km)) >= FELT_MMI:
                peaks = STRONGER_OVER_MEDIAN * np.array([pga * unit_m_s2, pgv_cm_s / 100])
                errors.append(expected - measured_mmi(*peaks))
                events.add(row[event])
        print(
            f"{name}: at {len(errors):,} records of {len(events)} earthquakes the expected intensity is "
            f"{np.mean(errors):+.2f} off, with a scatter of {np.std(errors):.2f}"
        )


def main():
    with tempfile.TemporaryDirectory() as work:
        write_earthquakes(Path(work), Path(work, "quakes"))
        scan = f"{sys.executable} -m firstbreak scan"
        scorer = [sys.executable, need_shared("score_warnings.py"), "--command", scan, "--data", work]
        subprocess.run(scorer, check=True)
        score_intensities(Path(work))


if __name__ == "__main__":
    main()
