"""Networks and earthquakes at the level of triggers, for testing association without waveforms."""

import math
from dataclasses import dataclass

import numpy as np

from firstbreak.basics.times import from_ns
from firstbreak.detection.evidence import Amplitude, Coverage, Motion
from firstbreak.ingest.packet import station_of
from firstbreak.inventory.sensors import Inventory, Sensor
from firstbreak.messages import Alarm, Shaking, Trigger, channel_message_id
from firstbreak.network import relations
from firstbreak.network.associator import Associator
from firstbreak.network.geometry import Plane, coordinates, distance_km, unit_vector
from firstbreak.network.settings import NetworkSettings, Site
from firstbreak.network.traveltimes import travel_times

EPOCH_S = 1_700_000_000
ALARM_M_S2 = 0.002
_NO_PEAKS = {"pga_m_s2": 0.0, "pgv_m_s": 0.0}


def to_time(seconds):
    return from_ns(EPOCH_S * 10**9 + round(seconds * 1e9))


def seconds(time):
    return time.timestamp() - EPOCH_S


def arrival(channel, onset_s, *, alarm_after_s=None, peaks=(), delay_s=0.25, clipped=False):
    """A trigger, perhaps its alarm, and an amplitude for each (window, displacement, acceleration)."""
    onset = to_time(onset_s)
    trigger_id = channel_message_id("trigger", channel, onset)
    fit = {"profile": "default", "dimension": 1.5, "fit_error": 0.0, "intercept": 1.0, "score": 15.0}
    common = {"channel": channel, "onset": onset, **fit}
    found = [Trigger(id=trigger_id, detected_at=to_time(onset_s + delay_s), **common)]
    if alarm_after_s is not None:
        alarm_id, detected_at = channel_message_id("alarm", channel, onset), to_time(onset_s + alarm_after_s)
        found.append(
            Alarm(id=alarm_id, trigger_id=trigger_id, detected_at=detected_at, pga_m_s2=None, **common)
        )
    found += [
        Amplitude(
            id=f"amplitude-{trigger_id}-{window_s}",
            channel=channel,
            trigger_id=trigger_id,
            detected_at=to_time(onset_s + max(window_s, delay_s)),
            window_s=window_s,
            displacement_m=displacement_m,
            acceleration_m_s2=acceleration,
            clipped=clipped,
        )
        for window_s, displacement_m, acceleration in peaks
    ]
    return found


def shaking(channel, first_s, intensities, *, is_felt=True):
    """One message a second. The peaks are left at nothing: association goes by the intensity."""
    station, kind = station_of(channel), Shaking if is_felt else Motion
    return [
        kind(id=f"{station}-{at_s}", station=station, detected_at=to_time(at_s), mmi=mmi, **_NO_PEAKS)
        for at_s, mmi in enumerate(intensities, first_s)
    ]


@dataclass(frozen=True)
class Quake:
    east_km: float
    north_km: float
    magnitude: float
    origin_s: float = 10.0
    depth_km: float = 12.0


class Network:
    """Stations at kilometres east and north of a centre."""

    def __init__(self, east_north_km, centre=(17.0, -100.0), noise_m_s2=3e-4, seed=0):
        self.plane = Plane(unit_vector(*centre))
        self.east_north_km = np.array(east_north_km, dtype=float)
        self.channels = [f"XX.S{number:04d}..HNZ" for number in range(len(self.east_north_km))]
        self.places = [self.plane.place(*spot) for spot in self.east_north_km]
        self.inventory = Inventory(
            Sensor(channel, *coordinates(place), 0.0, 1e6, "M/S**2")
            for channel, place in zip(self.channels, self.places, strict=True)
        )
        self.noise_m_s2, self.random = noise_m_s2, np.random.default_rng(seed)
        self.reported_noise_m_s2 = None
        """For each station. Until a test sets it, none measures its shaking."""

    @classmethod
    def grid(cls, count, spacing_km, seed=0, **options):
        side = math.ceil(math.sqrt(count))
        cells = np.array([divmod(number, side) for number in range(count)]) - (side - 1) / 2
        jitter = np.random.default_rng(seed).uniform(-0.35, 0.35, cells.shape)
        return cls((cells + jitter) * spacing_km, seed=seed, **options)

    @classmethod
    def coast(cls, count=12, spacing_km=25.0, seed=0, **options):
        """A line of stations from west to east, with the sea to the south."""
        east_km = (np.arange(count) - (count - 1) / 2) * spacing_km
        north_km = np.where(np.arange(count) % 2, 18.0, 0.0) + np.random.default_rng(seed).uniform(
            0, 5, count
        )
        return cls(np.column_stack([east_km, north_km]), seed=seed, **options)

    def associator(self, sites=(), inventory=None, **settings):
        return Associator(
            NetworkSettings(**settings), self.inventory if inventory is None else inventory, sites
        )

    def site(self, name, east_km, north_km, **settings):
        latitude, longitude = coordinates(self.plane.place(east_km, north_km))
        return Site(name=name, latitude=latitude, longitude=longitude, **settings)

    @staticmethod
    def clock_ns(time_s):
        return round((EPOCH_S + time_s) * 1e9)

    def miss_km(self, event, quake):
        place = self.plane.place(quake.east_km, quake.north_km)
        return distance_km(place, unit_vector(event.latitude, event.longitude))

    def coverage(self, until_s, listening=None):
        until_ns = np.full(len(self.channels), round((EPOCH_S + until_s) * 1e9))
        since_ns = np.full(len(self.channels), (EPOCH_S - 60) * 10**9)
        if listening is not None:
            deaf = ~np.isin(np.arange(len(self.channels)), listening)
            since_ns[deaf] = until_ns[deaf] = 0
        return Coverage(self.channels, since_ns, until_ns, self.reported_noise_m_s2)

    def record(self, quake, *, s_triggers=0.5, coda_triggers=0, onset_error_s=0.1):
        """What the stations report: P where it stands above the noise, and at some of them S and coda."""
        found = []
        ranges_km = np.hypot(*(self.east_north_km - (quake.east_km, quake.north_km)).T)
        for channel, range_km in zip(self.channels, ranges_km.tolist(), strict=True):
            slant_km, site = max(range_km, quake.depth_km), 10 ** self.random.normal(0, 0.2)
            s_peak = relations.S_ACCELERATION.peak(quake.magnitude, slant_km) * site
            p_peak = relations.P_ACCELERATION.peak(quake.magnitude, slant_km) * site
            if s_peak < self.noise_m_s2:
                continue
            p_s, s_s = np.array(travel_times(()).at(quake.depth_km, range_km)) + quake.origin_s
            p_s += self.random.normal(0, onset_error_s)
            p_metres = site * 10 ** ((quake.magnitude - 5.39 - 1.38 * math.log10(slant_km)) / 1.23 - 2)
            s_metres = max(p_metres, relations.S_DISPLACEMENT.peak(quake.magnitude + 0.5, slant_km) * site)
            waves = (p_s, p_metres, p_peak), (s_s, s_metres, max(s_peak, p_peak))
            onsets_s = [p_s] if p_peak >= self.noise_m_s2 else []
            if self.random.random() < s_triggers and s_s > p_s + 2:
                onsets_s.append(s_s + self.random.normal(0, 2 * onset_error_s))
            for onset_s, next_s in zip(onsets_s, [*onsets_s[1:], math.inf], strict=False):
                windows_s = [w for w in (0.5, 1, 2, 4, 8, 15, 30) if onset_s + w < next_s]
                peaks = [(w, *self._peaks(waves, quake, onset_s + w)) for w in windows_s]
                alarm_s = next((w for w, _, peak in peaks if peak >= ALARM_M_S2), None)
                found += arrival(channel, onset_s, alarm_after_s=alarm_s, peaks=peaks)
            for onset_s in s_s + self.random.uniform(3, 60, coda_triggers):
                coda = s_peak * (s_s - quake.origin_s) / (onset_s - quake.origin_s) / 2
                alarm_s = 0.5 if coda >= ALARM_M_S2 else None
                found += arrival(channel, onset_s, alarm_after_s=alarm_s, peaks=[(1.0, 0.0, coda)])
        return found

    def _peaks(self, waves, quake, until_s):
        """A wave grows for as long as the rupture does."""
        metres = acceleration = 0.0
        for start_s, full_metres, full_acceleration in waves:
            grown = min(max(until_s - start_s, 0) / relations.rupture_s(quake.magnitude), 1)
            metres = max(metres, full_metres * grown**1.5)
            acceleration = max(acceleration, full_acceleration * grown**0.5)
        return metres if acceleration > 10 * self.noise_m_s2 else 0.0, acceleration

    def play(self, associator, observations, *, until_s=None, step_s=1.0, listening=None, delays_s=None):
        """Feed them as a daemon would, each `delays_s[channel]` late, and return the events' versions."""
        delays_s = delays_s or {}
        queue = sorted(
            (
                (seconds(o.detected_at) + delays_s.get(getattr(o, "channel", None), 0), o)
                for o in observations
            ),
            key=lambda item: item[0],
        )[::-1]
        events = []
        lag_ns = np.array([round(delays_s.get(channel, 0) * 1e9) for channel in self.channels])
        for now_s in np.arange(0, until_s or queue[0][0] + 130, step_s):
            coverage = self.coverage(now_s + step_s, listening)
            coverage.until_ns[coverage.until_ns > 0] -= lag_ns[coverage.until_ns > 0]
            associator.cover(coverage)
            events += associator.advance(self.clock_ns(now_s))
            while queue and queue[-1][0] < now_s + step_s:
                events += associator.feed(queue.pop()[1])
        self.warnings = [message for message in events if message.type == "warning"]
        return [message for message in events if message.type == "event"]


def only(events):
    """The versions of the one event that there must be."""
    (versions,) = by_id(events)
    return versions


def run(network, *quakes, **settings):
    observations = [found for quake in quakes for found in network.record(quake, coda_triggers=2)]
    return network.play(network.associator(**settings), observations)


def by_id(events):
    """The versions of each event, in the order that the events began."""
    versions = {}
    for event in events:
        versions.setdefault(event.id, []).append(event)
    return list(versions.values())
