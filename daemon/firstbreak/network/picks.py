"""A pick is one arrival at one station, however many of its channels triggered on it.

In this package a time is seconds since 1970 as a float, which is good to a microsecond.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass, field
from enum import IntFlag
from operator import attrgetter
from typing import Literal, NamedTuple

from firstbreak.detection.amplitude import Gaps
from firstbreak.network.geometry import Floats, distance_km

SAME_PLACE_KM = 0.1
"""Stations so close, as in one building, feel the same knock and cannot bear each other out."""
_APART_KM = 100.0
"""Within this, a foreshock and its main shock share their stations, and which of them is first is chance."""
KEEP_S = 900.0
MAX_PICKS = 50_000
_HIGH_HZ, _CLEAR_OF_NOISE = 4.0, 5.0
"""No teleseism has its main frequency above this. It is believed from this signal-to-noise ratio."""
FIRST_WAVE_S = 2.1
"""The amplitudes up to here are taken to be of the wave that triggered."""
_OVER_ANY_P_CODA = 40.0
"""An S wave rises from its own P wave's coda: on a vertical, by about ten times at most."""
STEEP_RISE = 12.0
"""On a vertical. Of 327 stations in real earthquakes, one had a later direct wave that rose so far."""
OUTSIZED = 40.0
"""Onsets with so many times an earthquake's own P acceleration are another's. Its S waves have less."""
_CATCH_UP_S = 5.0
SHARP_ONSET_S = 0.5
"""A sharp onset triggers within this time."""

by_onset = attrgetter("onset_s")
by_onset_and_name = attrgetter("onset_s", "station.name")
"""For picks from a set, whose order differs from run to run. Onsets in the same sample are common."""


class Grade(IntFlag):
    """The ways in which a pick can be stronger than the common run of noise."""

    PLAIN = 0
    DISPLACED = 1
    """Its displacement stands clear of what came before. Footsteps and traffic seldom move the ground."""
    ALARM = 2
    FELT = 4
    LASTING = 8
    """It went on for three seconds. See `knocks`."""


class Peak(NamedTuple):
    channel: str
    end_s: float
    displacement_m: float
    acceleration_m_s2: float
    clipped: bool
    wood_anderson_m: float | None = None
    """This and the next are net of what came before the onset, and 0 if they are lost in it."""
    long_period_m: float | None = None
    signal_to_noise: float | None = None
    """Of the acceleration."""
    gaps_s: Gaps = ()
    """What was missing since the channel's previous peak, from and to."""
    latest_m_s2: float | None = None
    """The acceleration since then alone."""


def is_vertical(channel: str) -> bool:
    return channel.upper().endswith(("Z", "3"))


@dataclass(slots=True, eq=False)
class Station:
    name: str
    index: int
    place: Floats | None = None
    elevation_km: float = 0.0
    is_calibrated: bool = False
    has_vertical: bool = False
    has_horizontal: bool = False
    fault: Literal["gain", "timing"] | None = None
    """What it is suspected of. See `suspects`."""
    is_deaf: bool = False
    """It is suspected of feeling nothing, so its silence says nothing."""
    picks: list["Pick"] = field(default_factory=list)
    """By onset."""
    blunt: list["Pick"] = field(default_factory=list)
    """Those that began where data came back, by onset. They only carry peaks, until they are admitted."""

    @property
    def is_sound(self) -> bool:
        """It measures the ground's motion, and is suspected of nothing."""
        return self.is_calibrated and self.fault is None and not self.is_deaf

    def between(self, start_s: float, end_s: float) -> list["Pick"]:
        return between(self.picks, start_s, end_s)

    def with_blunt(self, start_s: float, end_s: float) -> list["Pick"]:
        picks, blunt = between(self.picks, start_s, end_s), between(self.blunt, start_s, end_s)
        return sorted(picks + blunt, key=by_onset) if blunt else picks


@dataclass(slots=True, eq=False)
class Pick:
    station: Station
    onset_s: float
    known_s: float
    """The newest data time behind anything known about the pick."""
    received_s: float
    """On the associator's own running clock, which a station's wrong clock cannot move."""
    channel: str = ""
    """With `trigger_id`, where the onset came from."""
    trigger_id: str = ""
    emergence_s: float = 0.0
    """How much longer than a sharp onset it took to trigger. Such onsets are poorly timed."""
    gap_s: float = 0.0
    """The wave came at some time in a gap of this length, which ended at `onset_s`."""
    is_blunt: bool = False
    """It is among its station's `blunt`."""
    swings: float = 0.0
    """The most of any of its amplitudes."""
    is_on_vertical: bool = False
    grade: Grade = Grade.PLAIN
    is_near: bool = False
    """The shaking is too hard to have come from a distant earthquake."""
    is_low_frequency: bool = False
    """It is weak and has lost its high frequencies, as a wave does that has come a long way."""
    peaks: list[Peak] = field(default_factory=list)
    gaps_s: list[tuple[float, float]] = field(default_factory=list)
    """Those of its peaks."""
    first_peaks: list[Peak] = field(default_factory=list)
    """Those of the wave that triggered, which the next three are read from."""
    first_m_s2: float = 0.0
    signal_to_noise: float | None = None
    vertical_rise: float = 0.0
    """The signal-to-noise ratio of the vertical alone."""
    trigger_ids: list[str] = field(default_factory=list)
    event_id: str | None = None
    """The event that has taken it, after which it cannot start another."""
    is_outsized: bool = False
    """It is far too strong for the event that has taken it, and so can start another after all."""
    is_explained: bool = False
    """It is no sample of the station's noise, since an earthquake or a glitch was under way."""
    is_glitch: bool = False
    has_swelled: bool = False
    """Felt shaking grew for seconds after it. A glitch only dies away."""
    is_after_clipping: bool = False
    """It is only the sensor recovering."""
    has_died_away: bool = False
    """As a knock does. See `knocks`."""
    likelihood_ratio: float = 0.0
    """How many times likelier it is in a second when a P wave is due than in any other second."""
    has_grown: bool = True
    """The latest news of it was a detection or a new highest peak. Nothing else changes its weight."""
    s_peak_s: float | None = None
    """If it is an event's P wave: when the S wave's shaking came near its peak. See `s_peak`."""
    tried_s: float = -math.inf
    """Its `known_s` when it was last tried as the start of an earthquake."""

    @property
    def is_free(self) -> bool:
        """It may help to start an event."""
        is_void = self.is_after_clipping or self.has_died_away
        return (self.event_id is None or self.is_outsized) and not is_void

    @property
    def has_shaken(self) -> bool:
        """It alarmed and swelled, as hail and knocks do not."""
        return self.has_swelled and Grade.ALARM in self.grade and not self.gap_s

    @property
    def is_too_sudden_for_s(self) -> bool:
        """It is a P wave, and whatever its station picked just before was noise or a smaller shock."""
        return self.vertical_rise >= _OVER_ANY_P_CODA

    @property
    def is_steep(self) -> bool:
        """It alarmed, and its vertical rose by more than nearly any S wave makes it."""
        return self.vertical_rise >= STEEP_RISE and Grade.ALARM in self.grade

    @property
    def is_sharp(self) -> bool:
        return self.emergence_s < SHARP_ONSET_S and not self.is_s_like

    @property
    def seems_local(self) -> bool:
        """It has high frequencies, or, where those cannot be measured, it began abruptly and alarmed."""
        if not self.station.is_calibrated:
            return Grade.ALARM in self.grade and self.emergence_s == 0
        return any(
            peak.acceleration_m_s2 > peak.wood_anderson_m * (math.tau * _HIGH_HZ) ** 2
            for peak in self.first_peaks
            if peak.wood_anderson_m and (peak.signal_to_noise or 0.0) >= _CLEAR_OF_NOISE
        )

    @property
    def is_s_like(self) -> bool:
        """Only horizontals triggered, though the station has a vertical."""
        return self.station.has_vertical and not self.is_on_vertical and not self.gap_s

    @property
    def is_late_horizontal(self) -> bool:
        """A horizontal, which feels P less, has caught up with a vertical that triggered a little earlier."""
        return self.is_s_like and any(
            other.is_on_vertical for other in self.station.between(self.onset_s - _CATCH_UP_S, self.onset_s)
        )

    def off_s(self, time_s: float) -> float:
        """How far the time is from any at which the wave may have come."""
        return max(time_s - self.onset_s, self.onset_s - self.gap_s - time_s)

    def read_first_wave(self) -> None:
        """Call it when the onset or the peaks have changed."""
        first = self.first_peaks = [one for one in self.peaks if one.end_s <= self.onset_s + FIRST_WAVE_S]
        self.first_m_s2 = max((peak.acceleration_m_s2 for peak in first), default=0.0)
        if self.is_blunt or self.gap_s:  # the wave may be well past its first seconds
            return
        ratios = [(peak.signal_to_noise, peak.channel) for peak in first if peak.signal_to_noise]
        self.signal_to_noise = max(ratios)[0] if ratios else None
        self.vertical_rise = max((ratio for ratio, name in ratios if is_vertical(name)), default=0.0)


def are_apart(one: Pick, other: Pick) -> bool:
    here, there = one.station.place, other.station.place
    return here is not None and there is not None and distance_km(here, there) > _APART_KM


def between(picks: list[Pick], start_s: float, end_s: float) -> list[Pick]:
    if not picks or picks[-1].onset_s < start_s:
        return []
    return picks[bisect_left(picks, start_s, key=by_onset) : bisect_left(picks, end_s, key=by_onset)]
