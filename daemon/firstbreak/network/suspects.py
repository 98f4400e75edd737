"""Stations whose sensitivity, coordinates or clock seem to be wrong.

A station that disagrees with all the others is the suspect, not the earthquake. There are four signs:

- Its noise, in physical units, is more than any usable site has, or less than the Earth's own.
- Its magnitude is far from the other stations', in one earthquake or less far in several.
- Its first strong onset comes when no wave of a well-located earthquake was due, and none came on time.
  No other earthquake has that onset, and no neighbour shares it.
- It lay still in an earthquake that moved stations farther off.

A suspect gain is left out of magnitudes and of measured shaking, and suspect timing out of locations and
magnitudes. Of a suspect sensor only the silence is left out. The station is still compared, and is cleared
when it agrees again, when the inventory is reloaded, or after a week with no new evidence.
"""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from statistics import median
from typing import Literal

import numpy as np

from firstbreak.network.picks import Station
from firstbreak.network.roster import Roster
from firstbreak.network.sites import to_datetime
from firstbreak.network.station_magnitude import Reading

Fault = Literal["gain", "timing", "sensor"]

_MOST_NOISE_M_S2 = 0.05
"""Shaking that people would feel all day, and several times the noise of a phone's accelerometer."""
_LEAST_NOISE_M_S2 = 3e-9
"""A tenth of the peaks of Peterson's low-noise model from 1 to 10 Hz."""
_OVER_USUAL_NOISE = 10.0
"""A network that is noisy throughout is shaking, and must not be set aside."""
_GROSS_RESIDUAL, _STEADY_RESIDUAL, _SOUND_RESIDUAL = 1.3, 0.85, 0.6
"""In local magnitude, which is log10 of amplitude: 20, 7 and 4 times. Soft ground gives up to about 5."""
_STEADY_EARTHQUAKES = 3
_LEAST_OTHERS = 3
_FORGOTTEN_S = 7 * 86_400.0


@dataclass(frozen=True, slots=True)
class Suspect:
    station: str
    """`NET.STA`."""
    fault: Fault
    """A wrong clock and wrong coordinates both show as `timing`."""
    detail: str
    """The evidence, in a sentence for the operator."""
    since: datetime


@dataclass(slots=True)
class _Case:
    suspect: Suspect
    sign: str
    renewed_s: float


def _began_large(station: Station, readings: Mapping[Station, Reading]) -> bool:
    """A wrong gain swells the onset too. Large waves after an ordinary one, or none, are a nearer shock's."""
    onsets = {other: one.log_onset for other, one in readings.items() if one.log_onset is not None}
    return station in onsets and onsets[station] > median(onsets.values()) + _SOUND_RESIDUAL


class Suspects:
    def __init__(self) -> None:
        self._cases: dict[Station, _Case] = {}
        self._residuals: dict[Station, deque[float]] = {}

    def listed(self) -> list[Suspect]:
        return sorted((case.suspect for case in self._cases.values()), key=lambda suspect: suspect.station)

    def clear_all(self) -> None:
        for station in self._cases:
            station.fault, station.is_deaf = None, False
        self._cases.clear()
        self._residuals.clear()

    def check_noise(self, roster: Roster, now_s: float) -> None:
        noise = roster.noise_m_s2[: len(roster.stations)]
        is_wrong = (noise > _MOST_NOISE_M_S2) | ((noise > 0) & (noise < _LEAST_NOISE_M_S2))
        if is_wrong.any() and len(known := noise[noise > 0]) > 1:
            is_wrong &= (noise < _LEAST_NOISE_M_S2) | (
                noise > _OVER_USUAL_NOISE * np.quantile(known, 0.25, method="lower")
            )
        for index in np.flatnonzero(is_wrong).tolist():
            detail = f"its noise of {noise[index]:.1g} m/s² is not plausible: check its sensitivity and units"
            self._accuse(roster.stations[index], "gain", "noise", detail, now_s)
        for station, case in list(self._cases.items()):
            is_sound = noise[station.index] > 0 and not is_wrong[station.index]
            if (case.sign == "noise" and is_sound) or now_s > case.renewed_s + _FORGOTTEN_S:
                self._clear(station, case.sign)

    def check_outliers(self, readings: Mapping[Station, Reading], now_s: float) -> None:
        """While an earthquake is under way, name a station that is far too large in both P and S.

        S alone would not do: it may be the first sign of a main shock, or of a rupture that has come near.
        """
        sizes = {
            station: (reading.p_wave.magnitude, reading.local.magnitude)
            for station, reading in readings.items()
            if reading.p_wave and reading.local and reading.is_whole
        }
        if len(sizes) > _LEAST_OTHERS:
            usual_p, usual_local = map(median, zip(*sizes.values(), strict=True))
            for station, (p_wave, local) in sizes.items():
                is_gross = min(p_wave - usual_p, local - usual_local) > _GROSS_RESIDUAL
                if is_gross and _began_large(station, readings):
                    self._accuse_gain(station, local - usual_local, now_s)

    def check_magnitudes(self, readings: Mapping[Station, Reading], now_s: float) -> None:
        """When an earthquake is over."""
        magnitudes = {
            station: one.local.magnitude for station, one in readings.items() if one.local and one.is_whole
        }
        if len(magnitudes) <= _LEAST_OTHERS:
            return
        usual = median(magnitudes.values())
        for station, size in magnitudes.items():
            residuals = self._residuals.setdefault(station, deque(maxlen=_STEADY_EARTHQUAKES))
            residuals.append(residual := size - usual)
            is_steady = len(residuals) == _STEADY_EARTHQUAKES and (
                min(residuals) > _STEADY_RESIDUAL or max(residuals) < -_STEADY_RESIDUAL
            )
            is_gross = abs(residual) > _GROSS_RESIDUAL and (residual < 0 or _began_large(station, readings))
            if is_gross or is_steady:
                self._accuse_gain(station, residual, now_s)
            elif abs(residual) < _SOUND_RESIDUAL:
                self._clear(station, "magnitude")

    def note_onset(self, station: Station, residual_s: float | None, now_s: float) -> None:
        """`residual_s` is None if the station's P wave came on time."""
        if residual_s is None:
            self._clear(station, "onset")
        else:
            how = f"{abs(residual_s):.0f} s {'late' if residual_s > 0 else 'early'}"
            detail = f"an earthquake reached it {how}: check its clock and its coordinates"
            self._accuse(station, "timing", "onset", detail, now_s)

    def note_stillness(self, station: Station, now_s: float) -> None:
        detail = "it did not feel an earthquake that farther stations did: check its sensor, place and clock"
        self._accuse(station, "sensor", "stillness", detail, now_s)

    def note_hearing(self, station: Station) -> None:
        """It has alarmed, or has had its part in an earthquake."""
        self._clear(station, "stillness")

    def _accuse_gain(self, station: Station, residual: float, now_s: float) -> None:
        how = f"{10 ** abs(residual):.0f} times too {'large' if residual > 0 else 'small'}"
        detail = f"its motion in an earthquake was {how}: check its sensitivity and units"
        self._accuse(station, "gain", "magnitude", detail, now_s)

    def _accuse(self, station: Station, fault: Fault, sign: str, detail: str, now_s: float) -> None:
        if fault != "sensor":
            self.note_hearing(station)
        case = self._cases.get(station)
        if case is None:
            self._cases[station] = _Case(
                Suspect(station.name, fault, detail, to_datetime(now_s)), sign, now_s
            )
            if fault == "sensor":
                station.is_deaf = True
            else:
                station.fault = fault
        elif case.sign == sign:
            case.renewed_s = now_s

    def _clear(self, station: Station, sign: str) -> None:
        if station in self._cases and self._cases[station].sign == sign:
            del self._cases[station]
            station.fault, station.is_deaf = None, False
