"""A simulated earthquake off a coast, recorded by a made-up network, with a city inland.

Each wave is seeded noise under an envelope, scaled to the peaks that published relations expect. It shows
the whole chain at work, and is no evidence of how well it works: the magnitude uses some of the same.
"""

import json
import math
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from firstbreak.basics.times import iso, to_ns
from firstbreak.ingest.encode import encode
from firstbreak.ingest.packet import Packet
from firstbreak.network import relations
from firstbreak.network.geometry import Floats, distance_km, unit_vector
from firstbreak.network.traveltimes import travel_times

__all__ = ["write_scenario"]

START = datetime(2030, 1, 1, tzinfo=UTC)
ORIGIN_S, LENGTH_S = 20.0, 125.0
EPICENTRE, DEPTH_KM, MAGNITUDE = (16.95, -100.45), 20.0, 7.3
_STATIONS = 14
_RATE_HZ = 100.0
_COUNTS_PER_M_S2 = 400_000.0
_NOISE_M_S2 = 1e-4
_SETTINGS = """\
# SIMULATED: the earthquake, the stations and these sites are made up.

[[sites]]
name = "Inland city (simulated)"
latitude = 19.4
longitude = -99.2

[[sites]]
name = "Hill town (simulated)"
latitude = 17.6
longitude = -99.5
min_mmi = 4

[[sites]]
name = "Port (simulated)"
latitude = 17.12
longitude = -100.45
min_mmi = 5
"""


def write_scenario(
    folder: Path, *, start: datetime = START, origin_s: float = ORIGIN_S, length_s: float = LENGTH_S
) -> None:
    """Write a miniSEED file for each station, stations.csv, event.json and firstbreak.toml."""
    folder.mkdir(parents=True, exist_ok=True)
    random = np.random.default_rng(1985)
    rows = ["network,station,location,channel,latitude,longitude,elevation_m,sensitivity,units"]
    for number in range(_STATIONS):
        longitude = round(-101.6 + 0.2 * number + random.uniform(-0.04, 0.04), 3)
        latitude = round(17.05 - 0.4 * (longitude + 99.9) + 0.25 * (number % 2) + random.uniform(0, 0.05), 3)
        range_km = distance_km(unit_vector(*EPICENTRE), unit_vector(latitude, longitude))
        counts = np.rint(_COUNTS_PER_M_S2 * _accelerogram(range_km, origin_s, length_s, random)).astype(
            np.int32
        )
        packet = Packet(f"XX.SIM{number + 1:02d}..HNZ", to_ns(start), _RATE_HZ, counts)
        (folder / f"{packet.channel}.mseed").write_bytes(b"".join(encode(packet)))
        rows.append(
            f"{packet.channel.replace('.', ',')},{latitude},{longitude},0,{_COUNTS_PER_M_S2:g},M/S**2"
        )
    truth = {
        "time": iso(start + timedelta(seconds=origin_s)),
        "latitude": EPICENTRE[0],
        "longitude": EPICENTRE[1],
        "depth_km": DEPTH_KM,
        "magnitude": MAGNITUDE,
        "origin_source": "SIMULATED by firstbreak.playback.scenario",
    }
    (folder / "stations.csv").write_text("\n".join(rows) + "\n")
    (folder / "event.json").write_text(json.dumps(truth, indent=1) + "\n")
    (folder / "firstbreak.toml").write_text(_SETTINGS)


def _accelerogram(range_km: float, origin_s: float, length_s: float, random: np.random.Generator) -> Floats:
    time_s = np.arange(round(length_s * _RATE_HZ)) / _RATE_HZ - origin_s
    p_s, s_s = travel_times(()).at(DEPTH_KM, range_km)
    p_metres = 1e-2 * 10 ** ((MAGNITUDE - relations.pd_magnitude(1e-2, range_km)) / 1.23)
    s_metres = relations.S_DISPLACEMENT.peak(MAGNITUDE + relations.WIDER_BAND, range_km)
    waves = (
        (p_s, relations.P_ACCELERATION.peak(MAGNITUDE, range_km), p_metres),
        (s_s, relations.S_ACCELERATION.peak(MAGNITUDE, range_km), s_metres),
    )
    motion = random.normal(0, _NOISE_M_S2, len(time_s))
    site = math.exp(random.normal(0, 0.25))
    for arrival_s, acceleration, metres in waves:
        # Shaking builds while the rupture runs, and its long periods build last.
        age = np.maximum(time_s - arrival_s, 0) / (relations.rupture_s(MAGNITUDE) / 2)
        jolts = _unit_peak(_band_noise(len(time_s), 1.5, 12, random) * np.sqrt(age) * np.exp(-age))
        sway = _unit_peak(_band_noise(len(time_s), 0.12, 0.4, random) * age**2 * np.exp(-2 * age))
        motion += site * (acceleration * jolts + metres * np.gradient(np.gradient(sway)) * _RATE_HZ**2)
    return motion


def _band_noise(count: int, low_hz: float, high_hz: float, random: np.random.Generator) -> Floats:
    hertz = np.fft.rfftfreq(count, 1 / _RATE_HZ)
    band = (hertz / low_hz) ** 4 / (1 + (hertz / low_hz) ** 4) / (1 + (hertz / high_hz) ** 4)
    return np.fft.irfft(np.fft.rfft(random.normal(size=count)) * band, count)


def _unit_peak(wave: Floats) -> Floats:
    return np.asarray(wave / np.abs(wave).max())
