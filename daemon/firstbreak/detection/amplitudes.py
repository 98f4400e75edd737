"""Peak ground motion after a trigger's onset, measured again and again as the wave comes in.

Every trigger is followed for 30 s. The largest waves of a great or a regional earthquake come later
than that, so a channel that is still moving is followed on, every 10 s, for up to four minutes.
It is followed across gaps too, since a channel that is shaking does not trigger again.
"""

from datetime import datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from firstbreak.detection.amplitude import Amplitude, Gaps
from firstbreak.detection.ring import Ring
from firstbreak.inventory.response import gain
from firstbreak.inventory.sensors import Sensor
from firstbreak.messages import Trigger
from firstbreak_kernels.displacement import (
    LEAD_S,
    LONG_PERIOD_HZ,
    WINDOWS_S,
    follow_peaks,
    latest_peak,
    new_memory,
)
from firstbreak_kernels.extension import LOWEST_RAD_S, extend, moved_poles, new_extension
from firstbreak_kernels.signature import BLUNT_S

LATE_STEP_S, LONGEST_S = 10.0, 240.0
_STILL_MOVING = 2.0
"""The Wood-Anderson peak of the last `LATE_STEP_S` over that before the onset."""
_MOVING_M = 1e-4
"""Well above any sensor's noise, for a trigger in the midst of shaking."""
_FADED = 0.05
"""A channel that has fallen to this share of its peak is past its largest waves."""
_SWINGS_UNTIL_S = 4.0
_SHORT_PERIOD_BANDS = "DEGS"
"""SEED's band codes for a sensor whose corner period is under 10 s."""
_LEAST_GAIN = 0.7
"""At a sensor's corner."""


class _Memory(NamedTuple):
    peaks: NDArray[np.float64]
    extension: NDArray[np.complex128] | None


def warm_up() -> None:
    follow_peaks(new_memory(), np.zeros(200), 100, 100.0, True)
    extend(new_extension((-1.0,), 100.0), np.zeros(200), 100, 100.0, True)


def _has_long_periods(channel: str, sensor: Sensor) -> bool:
    if sensor.poles:
        return gain(moved_poles(sensor.poles), LONG_PERIOD_HZ) >= _LEAST_GAIN
    return sensor.units == "M/S**2" or channel.rpartition(".")[2][:1].upper() not in _SHORT_PERIOD_BANDS


class AmplitudeMeter:
    """Follows one trigger, until the channel's next one takes its place."""

    def __init__(self, trigger: Trigger, onset_count: int, rate_hz: float, sensor: Sensor) -> None:
        self._trigger, self._onset, self._rate_hz = trigger, onset_count, rate_hz
        self._sensitivity, self._is_acceleration = abs(sensor.sensitivity or 1.0), sensor.units == "M/S**2"
        self._has_long_periods = _has_long_periods(trigger.channel, sensor)
        self._poles = sensor.poles if any(abs(pole) > LOWEST_RAD_S for pole in sensor.poles) else ()
        self._window_s: float | None = WINDOWS_S[0]
        self._memory: _Memory | None = self._new_memory()
        self._followed = onset_count
        self._displacement_m = 0.0
        self._peaks, self._before = [0.0] * 3, [0.0] * 3
        self.is_alarming = False

    @property
    def due_count(self) -> int:
        """How many samples the channel must have had for the next measurement. 0 after the last."""
        return 0 if self._window_s is None else max(self._end(self._window_s), 1)

    def renumber(self, first: int) -> None:
        """The channel has restarted, and counts from the sample that would have had this number."""
        self._onset, self._followed = self._onset - first, self._followed - first

    def measure(self, ring: Ring, now: datetime, clipped: bool) -> list[Amplitude]:
        """Every window that has ended since the last call."""
        measured = []
        while (window_s := self._window_s) is not None and (end := self._end(window_s)) <= ring.count:
            if self._memory is not None:
                lead = 1 if self._followed > self._onset else round(LEAD_S * self._rate_hz)
                samples = ring.measured(self._followed, end, lead)
                figures = self._measure(self._memory, samples, end - self._followed, clipped)
                self._displacement_m, self._peaks, self._before = figures
            gaps_s, self._followed = self._gaps_s(ring, end) if ring.gaps else (), end
            if window_s < WINDOWS_S[-1]:
                self._window_s = WINDOWS_S[WINDOWS_S.index(window_s) + 1]
            else:
                self._memory, step = None, round(LATE_STEP_S * self._rate_hz)
                samples = ring.measured(end - step, end, round(LEAD_S * self._rate_hz))
                _, latest, _ = self._measure(self._new_memory(), samples, step, clipped)
                self._peaks = list(map(max, self._peaks, latest))
                calm_m = min(_STILL_MOVING * self._before[1], _MOVING_M)
                is_hidden = sum(to_s - from_s for from_s, to_s in gaps_s) > LATE_STEP_S / 2
                is_moving = is_hidden or latest[1] > max(calm_m, _FADED * self._peaks[1])
                self._window_s = window_s + LATE_STEP_S if is_moving and window_s < LONGEST_S else None
            is_early = self._trigger.basis == "shaking" and window_s <= _SWINGS_UNTIL_S
            swings = self._swings(ring.read(self._onset, end)) if is_early else None
            measured.append(self._amplitude(window_s, now, clipped, gaps_s, swings))
        return measured

    def _end(self, window_s: float) -> int:
        return self._onset + round(window_s * self._rate_hz) + 1

    def _gaps_s(self, ring: Ring, end: int) -> Gaps:
        since = self._followed
        if since == self._onset and self._trigger.basis == "shaking":
            lately = since - BLUNT_S * self._rate_hz
            since = min([since] + [first for first, stop in ring.gaps if stop >= lately])
        within = ((max(first, since), min(stop, end)) for first, stop in ring.gaps)
        return tuple(
            ((first - self._onset) / self._rate_hz, (stop - self._onset) / self._rate_hz)
            for first, stop in within
            if first < stop
        )

    def _swings(self, samples: NDArray[np.float64]) -> float:
        acceleration = samples if self._is_acceleration else np.diff(samples)
        span = np.ptp(acceleration) if len(acceleration) else 0.0
        return float(np.abs(np.diff(acceleration)).sum() / span) if span else 0.0

    def _new_memory(self) -> _Memory:
        return _Memory(new_memory(), new_extension(self._poles, self._rate_hz) if self._poles else None)

    def _measure(
        self, memory: _Memory, samples: NDArray[np.float64], count: int, clipped: bool
    ) -> tuple[float, list[float], list[float]]:
        """`follow_peaks` over the last `count` samples, in the ground's units."""
        begin, sensitivity = len(samples) - count, self._sensitivity
        if memory.extension is not None:
            extend(memory.extension, samples, begin, self._rate_hz, not clipped)
        metres, peaks, before = follow_peaks(
            memory.peaks, samples, begin, self._rate_hz, self._is_acceleration
        )
        return (
            metres / sensitivity,
            [one / sensitivity for one in peaks],
            [one / sensitivity for one in before],
        )

    def _amplitude(
        self, window_s: float, now: datetime, clipped: bool, gaps_s: Gaps, swings: float | None
    ) -> Amplitude:
        (acceleration, wood_anderson, long_period), before = self._peaks, self._before
        return Amplitude(
            id=f"amplitude{self._trigger.id.removeprefix('trigger')}-{window_s:g}",
            channel=self._trigger.channel,
            trigger_id=self._trigger.id,
            detected_at=now,
            window_s=window_s,
            displacement_m=self._displacement_m,
            acceleration_m_s2=acceleration,
            clipped=clipped,
            wood_anderson_m=wood_anderson,
            long_period_m=long_period if self._has_long_periods else None,
            acceleration_before_m_s2=before[0],
            wood_anderson_before_m=before[1],
            long_period_before_m=before[2] if self._has_long_periods else None,
            gaps_s=gaps_s,
            swings=swings,
            is_alarming=self.is_alarming,
            latest_m_s2=self._memory and latest_peak(self._memory.peaks) / self._sensitivity,
        )
