"""The published relations between an earthquake's size, its ground motion and its duration."""

import math
from typing import NamedTuple

P_WINDOW_S, SHORTEST_P_WINDOW_S = 4.0, 1.0
"""Kuyuk and Allen measure up to 4 s of P."""
WIDER_BAND = 0.5
"""Magnitude units that the band from 0.075 Hz adds to the one from 0.33 Hz that Cua and Heaton used."""
_SURFACE_WAVE_KM = 200.0
"""About where the early-warning formula and Tsuboi's fall equally fast with distance."""
_SHARE_BEFORE_PEAK = 0.5
"""Of a rupture's duration: its moment rate is nearly a triangle in time (Meier et al. 2017)."""


class Envelope(NamedTuple):
    """A relation of Cua and Heaton (2007) for the vertical component on rock, with their symbols."""

    a: float
    b: float
    c1: float
    c2: float
    d: float
    e: float
    greatest: float
    """The magnitude up to which it can be inverted."""

    def peak(self, magnitude: float, range_km: float) -> float:
        """In metres, or metres per second squared."""
        saturation_km = self.c1 * math.exp(self.c2 * (magnitude - 5)) * (math.atan(magnitude - 5) + 1.4)
        km = math.hypot(range_km, 3) + saturation_km
        return math.pow(10, self.a * magnitude - self.b * km - self.d * math.log10(km) + self.e - 2)

    def magnitude(self, peak: float, range_km: float) -> float:
        low, high = -2.0, self.greatest
        for _ in range(10):
            middle = (low + high) / 2
            low, high = (middle, high) if self.peak(middle, range_km) < peak else (low, middle)
        return (low + high) / 2


P_ACCELERATION = Envelope(0.74, 4.01e-3, 1.75, 1.09, 1.20, -0.96, greatest=6.5)
S_ACCELERATION = Envelope(0.78, 2.7e-3, 1.76, 1.11, 1.38, -0.75, greatest=6.5)
S_DISPLACEMENT = Envelope(1.04, 1.12e-5, 1.38, 1.18, 1.37, -4.74, greatest=6.5)
"""For simulation. It flattens near a large rupture, so inverting it there gives any magnitude at all."""


def pd_magnitude(displacement_m: float, range_km: float) -> float:
    """Kuyuk and Allen (2013).

    >>> round(pd_magnitude(1e-4, 30.0), 2)
    4.97
    """
    return 1.23 * math.log10(100 * displacement_m) + 1.38 * math.log10(range_km) + 5.39


def local_magnitude(wood_anderson_m: float, slant_km: float) -> float:
    """IASPEI's standard form of Hutton and Boore (1987). Richter's magnitude 3 is 1 mm at 100 km:

    >>> round(local_magnitude(1e-3 / 2080, 100.0), 1)
    3.0

    That reads too high within 20 km, which the last term, from Luckett et al. (2019), corrects.
    """
    distance = 1.11 * math.log10(slant_km) + 0.00189 * slant_km - 1.16 * math.exp(-0.2 * slant_km)
    return math.log10(1e9 * wood_anderson_m) + distance - 2.09


def displacement_magnitude(long_period_m: float, slant_km: float, depth_km: float) -> float:
    """The Japan Meteorological Agency's early-warning formula for a vertical 6 s seismometer.

    Far off, the peak is a surface wave's, and falls more slowly: as in the formula of Tsuboi (1954).
    """
    near_km = min(slant_km, _SURFACE_WAVE_KM)
    distance = 0.83 * math.log10(near_km) + 0.0017 * near_km - 0.0026 * min(depth_km, 100.0)
    return (math.log10(1e5 * long_period_m) + distance + 1.68) / 0.9 + 1.73 * math.log10(slant_km / near_km)


def rupture_s(magnitude: float) -> float:
    """About how long a rupture lasts: it goes as the cube root of the moment, and is 15 s at magnitude 7."""
    return 15 * math.pow(10, (magnitude - 7) / 2)


def growing_s(magnitude: float) -> float:
    """How long its waves go on rising."""
    return _SHARE_BEFORE_PEAK * rupture_s(magnitude)


def greatest_after(watched_s: float) -> float:
    """The largest size that so many seconds of a rupture can show.

    Until its moment rate peaks, a large earthquake is like any smaller one (Meier et al. 2017). A reading
    that says more comes of soft ground, of a fault that runs towards the station, or of a wrong distance.

    >>> [round(greatest_after(seconds), 1) for seconds in (1, 4, 15)]
    [5.2, 6.5, 7.6]
    """
    return 7 + 2 * math.log10(max(watched_s, SHORTEST_P_WINDOW_S) / growing_s(7))


def coda_s(magnitude: float) -> float:
    """About how long a coda stays above the noise, from the usual scale of duration magnitude."""
    return math.pow(10, (magnitude + 0.87) / 2)
