"""The intensity that each station has measured, second by second, over the last four minutes."""

import math
from collections.abc import Sequence
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from firstbreak.network.geometry import Floats
from firstbreak.network.picks import Pick

_SECONDS, _LATELY_S = 256, 3
REMEMBERED_S = _SECONDS - 16
"""Less a margin for stations that are ahead of the network."""
UNFELT_MMI = 1.0
"""What a station that reports no motion has measured."""


class MeasuredIntensities:
    """A ring for each station, indexed by the second, so reports may come in any order."""

    def __init__(self) -> None:
        self._mmi = np.zeros((0, _SECONDS), np.float32)
        self._second = np.zeros((0, _SECONDS), np.uint32)

    def add(self, station: int, time_s: float, mmi: float, is_clipped: bool) -> None:
        mmi = np.inf if is_clipped else mmi
        self._make_room(station)
        second = round(time_s) % 2**32
        self._mmi[station, second % _SECONDS], self._second[station, second % _SECONDS] = mmi, second

    def erase(self, knock: Pick) -> None:
        """What its station has reported of it so far was no motion of the ground."""
        self._make_room(station := knock.station.index)
        seconds = self._second[station]
        self._mmi[station, (seconds > knock.onset_s) & (seconds < knock.known_s + 1)] = UNFELT_MMI

    def highest(self, station: int, start_s: float, end_s: float) -> float:
        return float(self.peaks(np.array([station]), np.array([start_s]), np.array([end_s])).item())

    def peaks(self, stations: NDArray[np.intp], start_s: Floats, end_s: Floats) -> Floats:
        """Each station's highest intensity between its own two times. Infinite if it clipped."""
        self._make_room(int(stations.max(initial=0)))
        seconds = self._second[stations]
        is_within = (seconds >= start_s[:, None]) & (seconds <= end_s[:, None])
        return np.asarray(self._mmi[stations].max(axis=1, where=is_within, initial=UNFELT_MMI), np.float64)

    def on_scale(self, picks: Sequence[Pick], now_s: float) -> list[Pick]:
        """Those whose stations have not clipped since their onsets."""
        stations = np.array([pick.station.index for pick in picks])
        mmi = self.peaks(stations, np.array([pick.onset_s for pick in picks]), np.full(len(picks), now_s))
        return list(compress(picks, np.isfinite(mmi)))

    def series(self, station: int, first: int, last: int) -> Floats:
        """The intensity in each second from `first` to `last`. One with no report counts as unfelt."""
        self._make_room(station)
        seconds = np.arange(first, last + 1) % 2**32
        slots = seconds % _SECONDS
        return np.where(self._second[station, slots] == seconds, self._mmi[station, slots], UNFELT_MMI)

    def is_new_peak(self, pick: Pick, time_s: float, mmi: float) -> bool:
        """Does `mmi` exceed all that the station has measured since the pick, which is something?"""
        return UNFELT_MMI < self.highest(pick.station.index, pick.onset_s, time_s) < mmi

    def was_moving(self, station: int, time_s: float) -> bool:
        """Did the station report motion above its noise just before?"""
        seconds = range(math.floor(time_s) - _LATELY_S, math.floor(time_s))
        return station < len(self._second) and any(
            self._second.item(station, second % _SECONDS) == second for second in seconds
        )

    def seconds_moving(self, station: int, start_s: float, end_s: float) -> int:
        """In how many it reported motion above its noise."""
        self._make_room(station)
        seconds = self._second[station]
        return int(((seconds >= start_s) & (seconds <= end_s)).sum())

    def _make_room(self, station: int) -> None:
        if station >= len(self._mmi):
            more = ((0, max(station + 1, 64)), (0, 0))
            self._mmi, self._second = np.pad(self._mmi, more), np.pad(self._second, more)
