"""First P and S arrivals by depth and distance, from iasp91 or from the user's layers."""

import math
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from firstbreak.network.geometry import Floats
from firstbreak.network.settings import Layer

IASP91_PATH = Path(__file__).with_name("iasp91.csv")
S_KM_S = 3.5
"""In the crust, where a round figure will do."""
LG_KM_S = 3.6
"""Beyond the crossover the first S wave is a weak one from the mantle. The peak comes with the crust's Lg."""
MIN_DEPTH_KM, MAX_DEPTH_KM = 1.0, 256.0
DEPTH_STEPS = 64
"""Depths are tabulated in equal ratios, from the least to the greatest in this many steps."""
DEPTHS_KM = np.geomspace(MIN_DEPTH_KM, MAX_DEPTH_KM, DEPTH_STEPS + 1)
_STEP_KM = 0.25
_DISTANCES_KM = np.arange(0, 2000, _STEP_KM)


class TravelTimes:
    """Fine enough that the nearest entry is within 0.05 s, so a search needs no interpolation."""

    def __init__(self, p_s: Floats, s_s: Floats) -> None:
        self._p_s, self._s_s = p_s.astype(np.float32), s_s.astype(np.float32)

    def on_grid(self, depth_step: NDArray[np.intp], distance_km: Floats) -> tuple[Floats, Floats]:
        column = np.minimum(distance_km / _STEP_KM + 0.5, len(_DISTANCES_KM) - 1).astype(np.intp)
        entry = (column + depth_step * len(_DISTANCES_KM)).T  # a search's arrays stay in Fortran's order
        return self._p_s.take(entry).T.astype(np.float64), self._s_s.take(entry).T.astype(np.float64)

    def at(self, depth_km: float, distance_km: float) -> tuple[float, float]:
        """Seconds to P and to S. Past the table they run on at the mean speed so far, which errs late."""
        share = math.log(max(depth_km, MIN_DEPTH_KM) / MIN_DEPTH_KM) / math.log(MAX_DEPTH_KM / MIN_DEPTH_KM)
        row = min(round(share * DEPTH_STEPS), DEPTH_STEPS)
        column = round(distance_km / _STEP_KM)
        last = len(_DISTANCES_KM) - 1
        beyond, column = max(column / last, 1.0), min(column, last)
        return self._p_s.item(row, column) * beyond, self._s_s.item(row, column) * beyond


@lru_cache(maxsize=2)
def travel_times(layers: tuple[Layer, ...]) -> TravelTimes:
    if not layers:
        return TravelTimes(_iasp91("P"), _iasp91("S"))
    tops_km = np.array([layer.top_km for layer in layers])
    return TravelTimes(
        _layered(tops_km, [layer.vp_km_s for layer in layers]),
        _layered(tops_km, [layer.vs_km_s for layer in layers]),
    )


def _iasp91(wave: str) -> Floats:
    header, *rows = (line.split(",") for line in IASP91_PATH.read_text().splitlines()[1:])
    distances_km = np.array(header[2:], dtype=float)
    table = np.array([row[1:] for row in rows if row[0] == wave], dtype=float)
    depths_km, times_s = table[:, 0], table[:, 1:]
    # Time over straight-line distance varies slowly, even above the source, so it interpolates well.
    slowness = times_s / np.hypot(depths_km[:, None], distances_km)
    by_depth = np.array([np.interp(DEPTHS_KM, depths_km, column) for column in slowness.T]).T
    fine = np.array([np.interp(_DISTANCES_KM, distances_km, row) for row in by_depth])
    return np.asarray(fine * np.hypot(DEPTHS_KM[:, None], _DISTANCES_KM))


def _layered(tops_km: Floats, speeds_km_s: Sequence[float]) -> Floats:
    """The earlier of the direct ray and the head waves along each deeper, faster layer."""
    slowness = 1 / np.array(speeds_km_s)
    thickness_km = np.diff(tops_km, append=np.inf)
    sines = np.tanh(np.linspace(0, 11, 500))[:, None]
    rows = []
    for depth_km in DEPTHS_KM:
        above_km = np.clip(depth_km - tops_km, 0, thickness_km)
        crossed = above_km > 0
        ray = sines * slowness[crossed].min()
        vertical = np.sqrt(slowness[crossed] ** 2 - ray**2)
        reach_km = (ray / vertical) @ above_km[crossed]
        intercept_s = vertical @ above_km[crossed]
        grazing_s = ray[-1, 0] * _DISTANCES_KM + intercept_s[-1]
        times_s = np.interp(_DISTANCES_KM, reach_km, ray[:, 0] * reach_km + intercept_s)
        times_s = np.where(reach_km[-1] < _DISTANCES_KM, grazing_s, times_s)
        for below in np.flatnonzero(~crossed):
            if slowness[below] < slowness[:below].min():
                path_km = 2 * thickness_km[:below] - above_km[:below]
                rising = np.sqrt(slowness[:below] ** 2 - slowness[below] ** 2)
                critical_km = path_km @ (slowness[below] / rising)
                head_s = slowness[below] * _DISTANCES_KM + path_km @ rising
                times_s = np.where(critical_km <= _DISTANCES_KM, np.minimum(times_s, head_s), times_s)
        rows.append(times_s)
    return np.array(rows)
