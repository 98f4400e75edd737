"""What the hypotheses about a set of picks have in common, so that their odds can be compared.

Each hypothesis is weighed against all the picks being noise. A pick multiplies the odds by
`MISS + likelihood ratio × density of its residual`, so one that fits nowhere drops out by itself, and a
station that stayed silent after the wave was due multiplies them by its chance of missing the wave.
"""

import math
from collections.abc import Sequence

import numpy as np

from firstbreak.network.geometry import Floats, Plane
from firstbreak.network.picks import Pick, Station
from firstbreak.network.roster import Silence

MISS = 0.3
"""The chance that a wave which was due gave no pick that fits."""
_EMERGENT_ERROR = 0.5
"""An emergent onset is late, and in doubt, by this share of the extra time that it took to trigger."""
_TRIGGER_DELAY_S = 1.0
_LOG_POOR_STATIONS, _POOR_STATIONS_POWER = -4.0, 0.25
"""One time in fifty the silent stations are poor ones, and four of their misses say as much as one."""
_SHARP_RATIO, _ORDINARY_RATIO, _SECOND_PICK_RATIO = 300.0, 50.0, 20.0
"""For a known earthquake: how much likelier a pick is to be on time than to be there by a fault."""


def onset_error_s(apart_km: float) -> float:
    """The usual misfit of a P onset, which grows as its path parts from that to the first station."""
    return 0.15 + 0.004 * apart_km


def expected_error_s(lag_s: float) -> float:
    """The usual misfit of a P onset that is due so long after the first."""
    return onset_error_s(40 + 8 * abs(lag_s))


def pick_error_s(pick: Pick) -> float:
    """What an emergent onset adds to the misfit."""
    return _EMERGENT_ERROR * pick.emergence_s


def likely_onset_s(pick: Pick) -> float:
    """An emergent wave began under the noise, before its onset could be seen."""
    return pick.onset_s - _EMERGENT_ERROR * pick.emergence_s


class PickMap:
    """Picks and silent stations, on a map and a clock that both start at the `anchor` pick."""

    def __init__(self, anchor: Pick, picks: Sequence[Pick], silence: Silence) -> None:
        assert anchor.station.place is not None
        self.anchor, self.picks = anchor, picks
        self.plane = Plane(anchor.station.place)
        self.east_km, self.north_km = self.plane.project(np.array([pick.station.place for pick in picks]))
        self.onset_s = np.array([likely_onset_s(pick) - anchor.onset_s for pick in picks])
        self.silent_east_km, self.silent_north_km = self.plane.project(silence.places)
        self.since_s, self.until_s = silence.since_s - anchor.onset_s, silence.until_s - anchor.onset_s
        apart_km = np.hypot(self.east_km, self.north_km)
        self.apart_km = np.maximum(apart_km, min(apart_km[apart_km > 0.01], default=0.0))
        self.error_s = np.hypot(
            [onset_error_s(km) for km in self.apart_km], [pick_error_s(pick) for pick in picks]
        )
        self.likelihood_ratio = np.array([pick.likelihood_ratio for pick in picks])

    def level_ratios(self) -> None:
        """Weigh picks only by their onsets, so that no strong one can drag the place to itself."""
        self.likelihood_ratio = np.array(
            [_SHARP_RATIO if pick.is_sharp else _ORDINARY_RATIO for pick in self.picks]
        )

    def count_stations_once(self) -> None:
        """Noise that triggers a station once often does so twice, so its second pick adds little."""
        first: dict[Station, int] = {}
        for index, pick in enumerate(self.picks):
            if (earlier := first.setdefault(pick.station, index)) != index:
                self.likelihood_ratio[earlier] = max(
                    self.likelihood_ratio[earlier], self.likelihood_ratio[index]
                )
                self.likelihood_ratio[index] = min(self.likelihood_ratio[index], _SECOND_PICK_RATIO)

    def overdue(self, arrival_s: Floats, error_s: Floats | float) -> Floats:
        """For each silent station, the chance that it should have triggered by now."""
        late = (self.until_s - _TRIGGER_DELAY_S - arrival_s) / error_s
        return np.asarray((0.5 + 0.5 * late / np.sqrt(1 + late * late)) * (arrival_s > self.since_s))


def density(residual_s: Floats, error_s: Floats | float) -> Floats:
    """Student's t with three degrees of freedom: real onsets have far longer tails than a Gaussian."""
    spread = 1 + np.square(residual_s / error_s) / 3
    return np.asarray(2 / (math.pi * math.sqrt(3)) / (error_s * spread * spread))


def log_silence(should_have_triggered: Floats) -> Floats:
    """Misses are not independent, as where the stations that triggered are the few good ones."""
    independent = np.log1p(-should_have_triggered).sum(axis=1)
    return np.asarray(np.logaddexp(independent, _POOR_STATIONS_POWER * independent + _LOG_POOR_STATIONS))


def row_medians(values: Floats) -> Floats:
    """As a column. For short rows this is several times quicker than `np.median`."""
    ordered, count = np.sort(values, axis=1), values.shape[1]
    return np.asarray((ordered[:, (count - 1) // 2, None] + ordered[:, count // 2, None]) / 2)


def log_sum(values: Floats) -> float:
    top = float(values.max())
    return top + math.log(np.exp(values - top).sum())
