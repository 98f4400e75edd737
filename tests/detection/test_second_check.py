"""Disturbances on real noise. They are made here, and not by the code that made the training set."""

from functools import cache

import numpy as np
import obspy
import pytest
from scipy import signal

from firstbreak.detection.detector import Detector
from firstbreak.detection.second_check import SecondCheck
from firstbreak.detection.settings import DetectionSettings
from firstbreak.inventory.sensors import Inventory
from support.feeding import Bench, cut, ground, only, seconds
from support.needs import need_shared
from support.records import P_S, accelerometer, near_records

FINE_HZ, AT_S, LENGTH_S, TRIALS = 1000, 30, 50, 30
IN_CODA_S = 60
TIME_S = np.arange(LENGTH_S * FINE_HZ) / FINE_HZ - AT_S


def rings(at_s, hertz, decay_s):
    age_s = np.maximum(TIME_S - at_s, 0)
    return np.sin(2 * np.pi * hertz * age_s) * np.exp(-age_s / decay_s)


def footsteps(random):
    hertz = random.uniform(15, 35)
    return sum(random.uniform(0.5, 1) * rings(0.55 * step, hertz, 0.06) for step in range(10))


def random_calibration(random):
    bits = np.repeat(random.choice([-1.0, 1.0], 1000), random.choice([50, 100, 200]))[: len(TIME_S)]
    return np.cumsum(bits * (TIME_S > 0))


def washing_machine(random):
    speed = np.clip(TIME_S / random.uniform(3, 10), 0, 1)
    return speed**2 * np.sin(2 * np.pi * random.uniform(12, 23) * np.cumsum(speed) / FINE_HZ)


def lorry(random):
    rumble = signal.sosfilt(
        signal.butter(2, [8, 22], "band", fs=FINE_HZ, output="sos"), random.normal(size=len(TIME_S))
    )
    return rumble * np.exp(-(((TIME_S - 8) / random.uniform(1.5, 3)) ** 2))


def thump(random):
    return rings(0, random.uniform(9, 14), random.uniform(0.1, 0.5))


DISTURBANCES = {
    "spike": lambda random: (np.abs(TIME_S - random.uniform(0, 0.01)) < 0.001) * 1.0,
    "step": lambda random: (TIME_S - random.uniform(0, 0.01) > 0) * 1.0,
    "knock": lambda random: rings(0, random.uniform(12, 40), random.uniform(0.03, 0.12)),
    "footsteps": footsteps,
    "thump on a timber floor": thump,
    "motor": lambda random: np.sin(2 * np.pi * random.uniform(12, 35) * TIME_S) * np.clip(TIME_S / 0.3, 0, 1),
    "sine calibration": lambda random: np.sin(2 * np.pi * random.choice([1, 2, 5]) * TIME_S) * (TIME_S > 0),
    "random calibration": random_calibration,
}


@cache
def shake_noise():
    return obspy.read(min(need_shared("data", "continuous").glob("AM.*")))[0].data.astype(float)


def share_that_alarms(make, times, gap_s=0, **options):
    """Each disturbance passes through a digitiser's FIR filter."""
    random, alarmed = np.random.default_rng(0), 0
    for _ in range(TRIALS):
        noise = shake_noise()[random.integers(100_000) :][: 100 * LENGTH_S]
        wave = signal.resample_poly(make(random), 1, 10, padtype="line")
        size = np.abs(np.diff(wave)).max() if make is random_calibration else np.abs(wave).max()
        samples = noise + wave * times * noise.std() / size
        pieces = cut(samples[: 100 * (AT_S - 1)] if gap_s else samples)
        if gap_s:
            pieces += cut(samples[100 * (AT_S - 1 + gap_s) :], start_s=AT_S - 1 + gap_s)
        found = Bench(**options).feed(pieces)
        alarmed += bool(only("alarm", found))
    return alarmed / TRIALS


@pytest.mark.parametrize("kind", DISTURBANCES)
def test_few_disturbances_alarm_at_300_times_the_noise(kind):
    assert share_that_alarms(DISTURBANCES[kind], 300) <= 0.1


@pytest.mark.parametrize(("make", "most"), [(washing_machine, 0.2), (lorry, 0.35)])
def test_most_disturbances_that_swell_slowly_do_not_alarm(make, most):
    assert share_that_alarms(make, 300) <= most


@pytest.mark.parametrize("kind", ["motor", "sine calibration", "random calibration"])
def test_few_disturbances_alarm_that_began_in_a_gap(kind):
    assert share_that_alarms(DISTURBANCES[kind], 300, gap_s=3) <= 0.2


def test_shaking_of_low_frequency_is_not_taken_for_a_ringing_floor():
    for seed in range(TRIALS):
        (alarm, *_) = only("alarm", Bench().feed(cut(ground(LENGTH_S, [(AT_S, 300)], seed=seed))))
        assert seconds(alarm.detected_at) < AT_S + 2


def ringing_station(added_m_s2):
    """The share of the near records in whose coda what is added makes a case for an alarm."""
    passed = []
    for record in (one for one in near_records().values() if len(one) > 100 * (IN_CODA_S + 5)):
        samples = record[: 100 * (IN_CODA_S + 5)].copy()
        wave = added_m_s2(record)[:500]
        samples[100 * IN_CODA_S :] += wave * 20 * np.abs(samples[-700:-500]).max() / np.abs(wave[:200]).max()
        found = Bench([accelerometer()]).feed(cut(samples))
        own = [one.id for one in only("trigger", found) if abs(seconds(one.onset) - IN_CODA_S) < 1.5]
        if own:
            passed.append(any(one.is_alarming for one in only("amplitude", found) if one.trigger_id in own))
    assert len(passed) >= 8
    return np.mean(passed)


def test_association_is_told_that_a_shock_in_a_coda_would_alarm():
    assert ringing_station(lambda record: record[round(100 * P_S) :]) >= 0.9


def test_it_is_not_told_so_of_a_thump():
    random = np.random.default_rng(0)
    assert ringing_station(lambda _: thump(random)[FINE_HZ * AT_S :: FINE_HZ // 100]) <= 0.2


def test_it_is_the_second_check_that_refuses_them():
    assert share_that_alarms(footsteps, 300, second_check=False) >= 0.9


def test_strong_lasting_shaking_alarms_whatever_the_check_says():
    refusing = SecondCheck([[[-1, 0, 0, -100.0]]])
    for station, record in near_records().items():
        bench = Bench()
        bench.detector = Detector(DetectionSettings(), Inventory([accelerometer()]), second_check=refusing)
        alarms = only("alarm", bench.feed(cut(record[:4000])))
        assert P_S + 1 < seconds(alarms[0].detected_at) <= P_S + 7, station
