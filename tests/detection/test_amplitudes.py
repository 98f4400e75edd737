import numpy as np
import pytest

from firstbreak.detection.settings import DetectionSettings
from firstbreak.inventory.sensors import Sensor
from firstbreak_kernels.displacement import WINDOWS_S
from support.feeding import NAME, Bench, cut, ground, only, with_gap

SENSORS = [Sensor(NAME, 0, 0, sensitivity=1e4, units=units) for units in ("M/S**2", "M/S")]
_AGE_S = np.maximum(np.arange(9000) / 100 - 40, 0)
_WAVE = np.sin(2 * np.pi * 4.1 * _AGE_S) + np.sin(2 * np.pi * 6.7 * _AGE_S)
SWELLS_AT_MOST = {
    "displacement_m": 1.35,  # integrated twice from a restart on an accelerometer, it reaches 1.29
    "long_period_m": 1.05,
    "wood_anderson_m": 1.05,
    "acceleration_m_s2": 1.05,
}
SHAKING = 5000 + ground(90) + 1000 * _WAVE * (_AGE_S * np.exp(-_AGE_S / 7)) ** 1.2


def amplitudes(sensor, pieces):
    return only("amplitude", Bench([sensor]).feed(pieces))


def highest(found, field):
    return max(getattr(one, field) for one in found)


@pytest.mark.parametrize("sensor", SENSORS, ids=lambda sensor: sensor.units)
@pytest.mark.parametrize("lasts_s", [0.1, 0.5, 1.5, 4])
def test_a_gap_hardly_swells_a_peak(sensor, lasts_s):
    whole = amplitudes(sensor, cut(SHAKING))
    for from_s in np.arange(39.5, 52, 0.73):
        found = amplitudes(sensor, with_gap(SHAKING, from_s, from_s + lasts_s))
        for field, factor in SWELLS_AT_MOST.items():
            assert highest(found, field) < factor * highest(whole, field), (from_s, field)


@pytest.mark.parametrize("gap_s", [(42, 43), (42, 45), (55, 75)])
def test_peaks_are_followed_across_a_gap_and_say_what_is_missing(gap_s):
    whole, found = (amplitudes(SENSORS[0], each) for each in (cut(SHAKING), with_gap(SHAKING, *gap_s)))
    assert [one.window_s for one in found][: len(WINDOWS_S)] == list(WINDOWS_S)
    assert highest(found, "wood_anderson_m") == pytest.approx(highest(whole, "wood_anderson_m"), rel=0.05)
    missing_s = [40 + time_s for one in found for gap in one.gaps_s for time_s in gap]
    assert (missing_s[0], missing_s[-1]) == pytest.approx(gap_s, abs=0.05)
    assert not any(one.gaps_s or one.clipped for one in whole)


def test_peaks_are_followed_across_a_reload_that_changes_the_filters():
    bench, (early, late) = Bench(SENSORS[:1]), cut(SHAKING, [4350])
    found = bench.feed([early])
    bench.detector.reconfigure(DetectionSettings(window_s=2.0))
    found, whole = only("amplitude", found + bench.feed([late])), amplitudes(SENSORS[0], cut(SHAKING))
    assert found[-1].displacement_m == pytest.approx(whole[-1].displacement_m, rel=1e-3)
    assert not any(one.gaps_s or one.clipped for one in found)


def test_peaks_end_at_a_gap_longer_than_the_ring_and_at_a_clock_set_back():
    for start_s in (150, 30):
        found = amplitudes(SENSORS[0], cut(SHAKING[:4250]) + cut(ground(60) + 5000, start_s=start_s))
        assert max(one.window_s for one in found) == 2


@pytest.mark.parametrize("sensor", SENSORS, ids=lambda sensor: sensor.units)
def test_the_latest_peak_falls_while_the_highest_stands(sensor):
    found = {one.window_s: one for one in amplitudes(sensor, cut(SHAKING))}
    assert found[4].latest_m_s2 == found[4].acceleration_m_s2
    envelope_at_15_s = 0.63
    assert found[20].latest_m_s2 / found[20].acceleration_m_s2 == pytest.approx(envelope_at_15_s, abs=0.06)
    assert found[20].acceleration_m_s2 == found[15].acceleration_m_s2
