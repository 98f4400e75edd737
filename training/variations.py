"""More examples than there are records: real ones at other sites and digitisers, and with nuisances on them.

All take a recording of one trace. Only `interrupted` is also used to judge a fit, on held-out records.
"""

from dataclasses import replace

import numpy as np
from scipy import signal

from training.nuisances import RINGING, Random, between, digitised, timber_mode
from training.records import Recording, Samples, Trace

_RATIOS = [(1, 1), (1, 1), (1, 1), (1, 1), (2, 1), (1, 2), (2, 5), (1, 3), (1, 5)]
LEAD_S, NUISANCE_S = 25.0, 24.0
_IN_CODA_S = 6.0, 45.0
"""After the P wave."""


def _with(recording: Recording, samples: Samples, rate_hz: float | None = None) -> Recording:
    (trace,) = recording.traces
    return replace(recording, traces=(replace(trace, samples=samples, rate_hz=rate_hz or trace.rate_hz),))


def redigitised(recording: Recording, random: Random) -> Recording:
    """At any rate from 18 to 280 Hz, played a little faster or slower, and at times as an accelerogram."""
    (trace,) = recording.traces
    up, down = _RATIOS[random.integers(len(_RATIOS))]
    factor = 2 ** random.uniform(-0.4, 0.3)
    if not 19 <= trace.rate_hz * up / down * factor <= 280:
        up = down = 1
        factor = max(factor, 19 / trace.rate_hz)
    samples = trace.samples - trace.samples[0]
    if trace.code[1] in "HP" and random.uniform() < 0.15:
        samples = np.diff(samples, prepend=0.0)
    if up != down:
        samples = signal.resample_poly(samples, up, down, padtype="line")
    changed = _with(recording, samples, trace.rate_hz * up / down * factor)
    return replace(changed, at_s=recording.at_s and recording.at_s / factor)


def _spread(samples: Samples) -> float:
    return float(np.median(np.abs(np.diff(samples, 2)))) or 1.0


def piece(noise: Recording, length_s: float, random: Random) -> Recording:
    (trace,) = noise.traces
    size = round(length_s * trace.rate_hz)
    start = random.integers(max(len(trace.samples) - size, 1))
    return _with(noise, trace.samples[start : start + size])


def varied(recording: Recording, noises: list[Recording], random: Random) -> Recording:
    """The same earthquake at another site, of another size, or through another digitiser."""
    (trace,) = recording.traces
    assert recording.at_s is not None
    samples, lead = trace.samples, trace.samples[: max(int((recording.at_s - 1) * trace.rate_hz), 10)]
    if (kind := random.uniform()) < 0.55:
        site = noises[random.integers(len(noises))].traces[0].samples
        noise = random.normal(size=len(samples))
        if kind < 0.4 and len(site) > len(samples):
            noise = site[random.integers(len(site) - len(samples)) :][: len(samples)]
        samples = samples + noise * _spread(lead) / _spread(noise) * 10 ** random.uniform(-0.3, 0.5)
    skipped = int(random.uniform(0, max(0, recording.at_s - 18)) * trace.rate_hz)
    shorter = replace(_with(recording, samples[skipped:]), at_s=recording.at_s - skipped / trace.rate_hz)
    return redigitised(shorter, random)


def on_timber(recording: Recording, random: Random) -> Recording:
    """An earthquake sets a floor ringing too, so ringing alone must condemn nothing."""
    (trace,) = recording.traces
    hertz, damping = timber_mode(random)
    if hertz > 0.4 * trace.rate_hz:
        return recording
    samples = trace.samples - trace.samples[0]
    ringing = signal.lfilter(*signal.iirpeak(hertz, 1 / (2 * damping), trace.rate_hz), samples)
    return _with(recording, samples + ringing * random.uniform(0.3, 1) / (2 * damping))


def clipped(recording: Recording, random: Random) -> Recording:
    samples = recording.traces[0].samples - np.median(recording.traces[0].samples)
    rail = np.abs(samples).max() * 10 ** random.uniform(-1.5, -0.2)
    return _with(recording, samples.clip(-rail, rail))


def interrupted(recording: Recording, hidden_s: float, before_s: float = 1.2) -> Recording:
    """With a gap over the beginning of its signal. `at_s` becomes the time at which the data returns."""
    (trace,) = recording.traces
    assert recording.at_s is not None
    end, again = (round((recording.at_s + offset_s) * trace.rate_hz) for offset_s in (-before_s, hidden_s))
    again = min(again, len(trace.samples) - 1)
    later = replace(trace, samples=trace.samples[again:], start_s=again / trace.rate_hz)
    earlier = replace(trace, samples=trace.samples[: max(end, 1)])
    return replace(recording, traces=(earlier, later), at_s=later.start_s)


def _coloured(size: int, random: Random, peaks: int) -> Samples:
    hertz = np.fft.rfftfreq(size, 0.01)
    gain = 10 ** np.interp(np.log(hertz + 0.01), np.linspace(-2, 4, 8), random.normal(0, 0.4, 8).cumsum())
    for centre in 10 ** random.uniform(0, 1.6, peaks):
        gain *= 1 + 10 ** random.uniform(0, 1.5) / (1 + ((hertz / centre - 1) * random.uniform(8, 80)) ** 2)
    return np.fft.irfft(gain * np.fft.rfft(random.normal(size=size)), size)


def made_up_noise(fold: int, random: Random) -> Recording:
    """Gaussian noise of any colour, often with the narrow peaks of machines, which beat."""
    return Recording(fold, (Trace("HHZ", 100.0, _coloured(12000, random, int(random.integers(0, 4)))),))


def made_up(kind: str, noise: Recording, random: Random, times: float | None = None) -> Recording:
    """One of `NUISANCES`, a `burst` or a `settling`, on a piece of real noise and `times` as large."""
    base = piece(noise, 1.25 * (LEAD_S + NUISANCE_S), random)
    base = base if times else redigitised(base, random)
    (trace,) = base.traces
    first = round(LEAD_S * trace.rate_hz)
    samples = trace.samples[: first + round(NUISANCE_S * trace.rate_hz)].copy()
    wave = digitised(kind, len(samples) - first, trace.rate_hz, random)
    size = times or between(
        100 if kind == "calibration" else 20,
        1e5 if kind in ("calibration", "glitch", "settling") else 5e3,
        random,
    )
    scale = size * np.diff(samples[:first]).std() / (np.abs(np.diff(wave)).max() or 1.0)
    samples[first - RINGING :] += random.choice([-1, 1]) * scale * wave
    return replace(_with(base, samples), at_s=LEAD_S, row={"kind": kind})


def in_coda(earthquake: Recording, other: Recording | str, random: Random) -> Recording | None:
    """Another earthquake, or a kind of nuisance, that rises from this one's waves, if they last."""
    (trace,) = earthquake.traces
    assert earthquake.at_s is not None
    at_s = earthquake.at_s + random.uniform(*_IN_CODA_S)
    first, size = round(at_s * trace.rate_hz), round(NUISANCE_S / 2 * trace.rate_hz)
    if first + size > len(trace.samples):
        return None
    if isinstance(other, str):
        wave = digitised(other, size, trace.rate_hz, random)
    else:
        (own,), onset_s = other.traces, other.at_s or 0.0
        wave = signal.resample_poly(own.samples, round(trace.rate_hz), round(own.rate_hz), padtype="line")
        wave = wave[round(onset_s * trace.rate_hz) - RINGING :][: size + RINGING]
        wave = wave - wave[0]
    samples, lately = trace.samples[: first - RINGING + len(wave)].copy(), round(2 * trace.rate_hz)
    coda, onset = (np.abs(np.diff(part)).max() for part in (samples[first - lately : first], wave[:lately]))
    samples[first - RINGING :] += wave * between(4, 200, random) * coda / (onset or 1.0)
    return replace(_with(earthquake, samples), at_s=at_s)
