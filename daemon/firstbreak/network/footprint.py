"""Holds a source against the shaking that the stations measure, or fail to measure.

Each second, the intensity that the source predicts is compared with each station's peak so far, once
the S wave has passed it. A station that was measuring and reported nothing counts as unshaken. Three
things follow: how the rupture lies, a shift of the intensities for the sites still ahead, and a ceiling
on the magnitude, since a great earthquake that shakes nobody is not one.
"""

import math
from dataclasses import dataclass

import numpy as np

from firstbreak.messages import Rupture
from firstbreak.network import deafness, rupture
from firstbreak.network.context import Context
from firstbreak.network.geometry import Floats
from firstbreak.network.hypocentre import Hypocentre
from firstbreak.network.intensities import REMEMBERED_S
from firstbreak.network.locate import Source
from firstbreak.network.picks import Station
from firstbreak.network.relations import rupture_s
from firstbreak.network.sites import MMI_PER_MAGNITUDE, point_intensities
from firstbreak.network.traveltimes import S_KM_S

_LEAST_MAGNITUDE = 4.0
"""Smaller earthquakes are felt by too few stations to compare."""
_NEAREST, _MOST_STATIONS = 1000, 80
"""Of a dense network, an even sample of the nearest stations is used."""
_PEAK_AFTER_S = 2.0
_VERTICAL_ONLY_MMI = 0.6
"""The intensity that a station misses if it has no horizontals."""
_LEAST_PREDICTED_MMI = 2.5
"""Below this the scale flattens, and a residual means little."""
_LEAST_STATIONS = 3
_PRIOR_STATIONS = 3.0
"""The shift is shrunk as if so many more stations had agreed with the relation."""
_MOST_SHIFT_MMI = 1.0
_REFUTING_MMI = 2.0
"""No real earthquake falls this far short at most of its stations: it is four standard deviations."""
_POINT_TO_LINE = 0.5
"""The magnitude units, from `rupture.LEAST_MAGNITUDE`, over which the one relation gives way to the other."""


@dataclass(frozen=True, slots=True)
class Footprint:
    lines: rupture.Lines | None = None
    line: Rupture | None = None
    """Where they agree."""
    shift_mmi: float = 0.0
    greatest_magnitude: float = math.inf

    def intensities(self, magnitude: float, places: Floats, hypocentral_km: Floats) -> Floats:
        """On average ground."""
        mmi = point_intensities(magnitude, hypocentral_km)
        if self.lines and len(places):
            share = min(max((magnitude - rupture.LEAST_MAGNITUDE) / _POINT_TO_LINE, 0.0), 1.0)
            mmi += share * (self.lines.intensities(magnitude, places) - mmi)
        return mmi + self.shift_mmi

    def corrected(self, magnitude: float) -> float:
        """Peaks saturate in a great earthquake and its length does not, so a long line has an equal say."""
        if self.line:
            magnitude = max(magnitude, (magnitude + rupture.magnitude_of(self.line.length_km)) / 2)
        return min(magnitude, self.greatest_magnitude)


def survey(
    hypocentre: Hypocentre, magnitude: float, now_s: float, end_s: float, earlier: Footprint, context: Context
) -> Footprint:
    """`end_s` is the origin time of a later earthquake whose shaking must not be taken for this one's."""
    source = hypocentre.solution.centre
    if magnitude < _LEAST_MAGNITUDE:
        return Footprint()
    if now_s - source.origin_s > REMEMBERED_S:  # its peaks are forgotten, and that is no silence
        return earlier
    deaf = deafness.likely_deaf(hypocentre, now_s, context)
    stations = [station for station in _reached(source, now_s, context) if station not in deaf]
    index = np.array([station.index for station in stations], dtype=np.intp)
    places = np.array([station.place for station in stations]).reshape(-1, 3)
    p_s, s_s, kilometres = (
        np.array([source.arrivals(one, context.times) for one in stations]).reshape(-1, 3).T
    )
    until_s = np.minimum(context.roster.measured_until_s(index, p_s), now_s)
    until_s = np.minimum(until_s, end_s + p_s - source.origin_s)
    mmi = context.intensities.peaks(index, p_s, until_s)
    until_s[np.isinf(mmi)] = 0.0
    mmi += [0.0 if station.has_horizontal else _VERTICAL_ONLY_MMI for station in stations]

    peak_s = np.maximum(s_s, source.origin_s + kilometres / S_KM_S) + _PEAK_AFTER_S
    lines = None
    # Distances to a line are shorter, which lowers the magnitude. It must not come and go for that.
    if magnitude >= rupture.LEAST_MAGNITUDE - _POINT_TO_LINE * (earlier.lines is not None):
        seen = until_s >= peak_s
        lines = rupture.fit(source, magnitude, now_s, places[seen], mmi[seen], until_s[seen] - _PEAK_AFTER_S)
    line = lines.published(earlier.line is not None) if lines else None
    predicted = Footprint(lines).intensities(magnitude, places, np.hypot(kilometres, source.depth_km))
    is_over = (until_s >= peak_s + rupture_s(magnitude) / 2) & (predicted >= _LEAST_PREDICTED_MMI)
    if (count := int(is_over.sum())) < _LEAST_STATIONS:
        return Footprint(lines, line)
    residual = float(np.median((mmi - predicted)[is_over]))
    shift_mmi = min(max(residual * count / (count + _PRIOR_STATIONS), -_MOST_SHIFT_MMI), _MOST_SHIFT_MMI)
    is_refuted = residual < -_REFUTING_MMI
    ceiling = magnitude + (residual + _REFUTING_MMI) / MMI_PER_MAGNITUDE if is_refuted else math.inf
    return Footprint(lines, line, shift_mmi, ceiling)


def _reached(source: Source, now_s: float, context: Context) -> list[Station]:
    """Sound stations that the S wave may have reached."""
    reach_km = S_KM_S * (now_s - source.origin_s)
    stations, kilometres = context.roster.nearest(source.place, _NEAREST, source.origin_s)
    stations = stations[: np.searchsorted(kilometres, reach_km)]
    return [station for station in stations[:: len(stations) // _MOST_STATIONS + 1] if station.is_sound]
