"""Made-up signals that are no earthquake, for the second check to learn from."""

from collections.abc import Callable

import numpy as np
from scipy import signal

from training.records import Samples

Random = np.random.Generator
Taps = list[tuple[float, float]]
"""When something is struck, and how hard."""


def between(low: float, high: float, random: Random) -> float:
    return float(low * (high / low) ** random.uniform())


def _ring(time_s: Samples, at_s: float, hertz: float, decay_s: float) -> Samples:
    age_s = np.maximum(time_s - at_s, 0)
    return np.asarray(np.sin(2 * np.pi * hertz * age_s) * np.exp(-age_s / decay_s))


def _on_slab(time_s: Samples, random: Random, taps: Taps) -> Samples:
    """A concrete floor or a case rings briefly, in a few modes."""
    wave, modes = np.zeros(len(time_s)), random.integers(1, 4)
    for hertz, decay_s in [(between(9, 70, random), between(0.015, 0.15, random)) for _ in range(modes)]:
        for at_s, size in taps:
            wave += size * random.uniform(0.5, 1) * _ring(time_s, at_s, hertz, decay_s)
    return wave


def timber_mode(random: Random) -> tuple[float, float]:
    """The frequency, and the share of critical damping, from a bare floor to a furnished one.

    Some floors ring lower, but that is the P waves' own band, and refusing it would delay their alarms.
    """
    return between(9, 25, random), between(0.02, 0.15, random)


def _on_timber(time_s: Samples, random: Random, taps: Taps) -> Samples:
    """A timber floor, a shelf or a wall rings lower, and for longer."""
    wave = np.zeros(len(time_s))
    for order in range(random.choice([1, 1, 2])):
        (hertz, damping), share = timber_mode(random), random.uniform(0.1, 1) ** order
        hertz *= 1 + order
        decay_s = min(1 / (2 * np.pi * hertz * damping), 1.0)
        for at_s, size in taps:
            wave += share * size * random.uniform(0.7, 1) * _ring(time_s, at_s, hertz, decay_s)
    return wave


def _knocks(time_s: Samples, random: Random) -> Samples:
    times_s = np.cumsum([0, *random.uniform(0.15, 0.6, random.integers(0, 4))])
    return _on_slab(time_s, random, [(at_s, 1.0) for at_s in times_s])


def _thumps(time_s: Samples, random: Random) -> Samples:
    times_s = np.cumsum([0, *random.uniform(0.3, 1.5, random.choice([0, 0, 0, 2]))])
    return _on_timber(time_s, random, [(at_s, 1.0) for at_s in times_s])


def _walk(random: Random) -> Taps:
    times_s = np.arange(20) * random.uniform(0.4, 0.8) + random.uniform(0, 0.04, 20)
    sizes = np.exp(-(((times_s - random.uniform(0, 4)) / random.uniform(2, 6)) ** 2))
    return list(zip(times_s, sizes, strict=True))


def _motor(time_s: Samples, random: Random) -> Samples:
    hertz, start_s = between(9, 60, random), between(0.02, 2, random)
    speed = 1 - random.choice([0, 0.6]) * np.exp(-time_s / start_s)
    phase = 2 * np.pi * hertz * np.cumsum(speed) * time_s[1]
    tones = sum(random.uniform(0, 0.5) ** order * np.sin((order + 1) * phase) for order in range(3))
    return np.asarray(tones * -np.expm1(-time_s / start_s))


def _spinning_up(time_s: Samples, random: Random) -> Samples:
    """A washing machine or a fan gains speed for seconds. Its imbalance grows as the square of that."""
    speed = np.minimum(time_s / between(1.5, 15, random), 1) ** random.uniform(0.5, 1.2)
    phase = 2 * np.pi * between(10, 50, random) * np.cumsum(speed) * time_s[1]
    tones = sum(random.uniform(0, 0.4) ** order * np.sin((order + 1) * phase) for order in range(3))
    return np.asarray(tones * speed ** random.uniform(1, 3))


def _traffic(time_s: Samples, random: Random) -> Samples:
    """A passing vehicle. Only a far earthquake swells so, and that has lost its high frequencies."""
    lowest_hz = between(8, 16, random)
    band = [lowest_hz, min(lowest_hz * random.uniform(1.5, 4), 0.45 / time_s[1])]
    sections = signal.butter(random.integers(2, 5), band, "band", fs=1 / time_s[1], output="sos")
    distance = np.hypot(1, (time_s - random.uniform(8, 12)) / between(0.6, 3, random))
    envelope = np.exp(-distance * random.uniform(1, 3)) / np.sqrt(distance)
    return np.asarray(
        signal.sosfilt(sections, random.normal(size=len(time_s))) * (envelope - envelope[0]).clip(0)
    )


def _glitch(time_s: Samples, random: Random) -> Samples:
    """Spikes, steps or boxes ahead of the digitiser's filter, at times with the sensor's slow recovery."""
    wave, width_s = np.zeros(len(time_s)), random.choice([0.004, between(0.005, 1, random), 99])
    for at_s in np.cumsum([0, *random.uniform(0.1, 2, random.choice([0, 0, 1, 5]))]):
        wave += (time_s >= at_s) & (time_s < at_s + width_s)
    if random.uniform() < 0.4:
        wave = signal.lfilter([1, -1], [1, -np.exp(-time_s[1] / between(0.05, 3, random))], wave)
    return wave


def _telemetry(time_s: Samples, random: Random) -> Samples:
    """Wrong levels, each held for a few samples."""
    held = np.cumsum(random.uniform(size=len(time_s)) < time_s[1] / between(0.02, 0.3, random))
    levels = random.uniform(random.choice([-1, 0]), 1, held[-1] + 1)
    levels *= random.uniform(size=len(levels)) < random.uniform(0.3, 1)
    return np.asarray(levels[held] * (time_s < between(0.2, 6, random)))


def _crackle(time_s: Samples, random: Random) -> Samples:
    bursts = time_s % random.uniform(1.5, 5) < between(0.05, 0.55, random)
    return random.normal(size=len(time_s)) * bursts


def _calibration(time_s: Samples, random: Random) -> Samples:
    """A drive of noise, of two levels or of one frequency, as an acceleration of the mass of some sensor."""
    kind = random.choice(["noise", "telegraph", "sine", "step", "pulses"], p=[0.35, 0.25, 0.22, 0.1, 0.08])
    if kind == "noise":
        smoothing = signal.butter(1, min(between(3, 40, random), 0.4 / time_s[1]), fs=1 / time_s[1])
        drive = signal.lfilter(*smoothing, random.normal(size=len(time_s)))
    elif kind == "telegraph":
        bits = (time_s / between(0.005, 1, random)).astype(int)
        flips = random.uniform(size=bits[-1] + 1) < random.choice([0.5, 0.5, 0.2, 1])
        drive = (np.cumsum(flips) % 2 * 2.0 - 1)[bits]
    elif kind == "sine":
        drive = np.sin(2 * np.pi * between(0.02, 8, random) * time_s + random.choice([0, np.pi / 2]))
    elif kind == "step":
        drive = np.ones(len(time_s))
    else:
        drive = (time_s % random.uniform(0.5, 2) < random.uniform(0.03, 0.3)) * 1.0
    if kind != "noise" and random.uniform() < 0.12:
        return np.asarray(drive)
    corner = 2 * np.pi / random.choice([30, 120, 120, 360, 30 if kind == "noise" else 1])
    return np.asarray(
        signal.lfilter(*signal.bilinear([1, 0], [1, 1.4 * corner, corner**2], 1 / time_s[1]), drive)
    )


def _settling(time_s: Samples, random: Random) -> Samples:
    """A sensor whose power has come back swings to rest, in a few modes."""
    modes = [(between(0.01, 5, random), random.uniform(0.05, 0.9)) for _ in range(random.integers(1, 3))]
    return np.asarray(
        sum(
            np.cos(2 * np.pi * hz * time_s) * np.exp(-2 * np.pi * hz * damping * time_s)
            for hz, damping in modes
        )
    )


def _burst(time_s: Samples, random: Random) -> Samples:
    """No nuisance: shaking of any colour that goes on for seconds, so that colour alone condemns nothing."""
    wave = random.normal(size=len(time_s))
    if (kind := random.uniform()) < 0.55:
        corners_hz = [between(0.5, 4, random), between(6, 45, random)]
        wave = signal.sosfilt(
            signal.butter(random.integers(1, 5), corners_hz, "band", fs=1 / time_s[1], output="sos"), wave
        )
    elif kind < 0.75:
        hertz = random.uniform(1.5, 9, (random.integers(2, 12), 1))
        wave = np.sin(2 * np.pi * hertz * time_s + random.uniform(0, 7, hertz.shape)).sum(axis=0)
    return np.asarray(
        wave * np.minimum(time_s / between(0.01, 0.5, random), 1) * np.exp(-time_s / between(1, 30, random))
    )


NUISANCES: dict[str, Callable[[Samples, Random], Samples]] = {
    "knocks": _knocks,
    "thumps": _thumps,
    "footsteps": lambda time_s, random: _on_slab(time_s, random, _walk(random)),
    "footsteps on timber": lambda time_s, random: _on_timber(time_s, random, _walk(random)),
    "motor": _motor,
    "spinning up": _spinning_up,
    "traffic": _traffic,
    "glitch": _glitch,
    "telemetry": _telemetry,
    "crackle": _crackle,
    "calibration": _calibration,
}
_NARROW, _LEAST_RATE_HZ = ("thumps", "footsteps on timber", "spinning up", "traffic"), 50.0
"""At a lower rate too little of the band is left to tell these from a weak earthquake, which must alarm."""
_OVERSAMPLING, RINGING = 4, 20


def digitised(kind: str, size: int, rate_hz: float, random: Random) -> Samples:
    """With `RINGING` samples before it, for the digitiser's filter."""
    if kind in _NARROW and rate_hz < _LEAST_RATE_HZ:
        return np.zeros(RINGING + size)
    # What arises in the wiring or the telemetry may come after that filter.
    digital = kind in ("telemetry", "crackle", "burst") and rate_hz >= 100 and random.uniform() < 0.6
    finer = 1 if digital else _OVERSAMPLING * max(1, round(100 / rate_hz))
    time_s = np.arange(size * finer) / (rate_hz * finer)
    make = (NUISANCES | {"burst": _burst, "settling": _settling})[kind]
    wave = np.r_[np.zeros(RINGING * finer), make(time_s, random)]
    return signal.resample_poly(wave, 1, finer, padtype="edge") if finer > 1 else wave
