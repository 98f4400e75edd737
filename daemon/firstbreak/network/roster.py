"""The stations that have been heard from: where they stand, and when they were listening."""

import math
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from firstbreak.basics.times import NS_PER_S
from firstbreak.detection.evidence import Coverage
from firstbreak.ingest.packet import station_of
from firstbreak.inventory.sensors import Inventory
from firstbreak.network.geometry import EARTH_RADIUS_KM, Floats, distance_km, unit_vector
from firstbreak.network.picks import Station, is_vertical

MAX_STATIONS = 100_000
_MAX_SOURCES = 256
"""How many shards' lists of channels are remembered."""
_MOVED_KM = 1.0
"""A station's channels may differ by this much in their coordinates, and still share one place."""
_LATELY_S = 120.0
"""A station with no data for longer is dead, and nobody's neighbour."""
STOPPED_S = 8.0
"""More than a packet takes to fill and come. An earthquake may have cut a link that is further behind."""
_SHARE_AHEAD = 0.1
"""No more than this share of a network's clocks run ahead."""
_SAME_REGION = math.cos(1500 / EARTH_RADIUS_KM)


@dataclass(frozen=True, slots=True)
class Silence:
    """Stations that could have triggered from `since_s` to `until_s`, and did not."""

    places: Floats
    since_s: Floats
    until_s: Floats


@dataclass(slots=True)
class _Source:
    channels: list[str] = field(default_factory=list)
    station: NDArray[np.intp] = field(default_factory=lambda: np.empty(0, np.intp))
    """For each channel, -1 until it has listened."""


class Roster:
    def __init__(self, inventory: Inventory) -> None:
        self.use_inventory(inventory)
        self._by_name: dict[str, Station] = {}
        self._sources: OrderedDict[str, _Source] = OrderedDict()
        self.stations: list[Station] = []
        self.placed_count = 0
        self._next_to: tuple[int, dict[Station, list[tuple[Station, float]]]] = 0, {}
        self._places = np.zeros((64, 3))
        self._since_s, self._until_s, self._heard_s = np.zeros(64), np.zeros(64), np.zeros(64)
        self._broke_s = np.zeros(64)
        """When each last stopped listening, before `_since_s`."""
        self.noise_m_s2 = np.zeros(64)
        """For each station, that of its noisiest channel. 0 if it reports no ground motion."""

    def use_inventory(self, inventory: Inventory) -> None:
        self._inventory = inventory
        self._channels: dict[str, list[str]] = {}
        for sensor in inventory:
            self._channels.setdefault(station_of(sensor.channel), []).append(sensor.channel)

    def refresh(self, time_ns: int) -> None:
        """Look the known stations up again, after the inventory has changed."""
        self.placed_count, self._next_to = 0, (0, {})
        self._places.fill(0.0)
        for station in self.stations:
            place, station.place, station.is_calibrated = station.place, None, False
            self._describe_all(station, time_ns)
            if station.place is None and station.picks:  # an event under way may still rest on it
                station.place = place

    @property
    def listed_count(self) -> int:
        """How many stations the inventory has."""
        return len(self._channels)

    def named(self, name: str, time_ns: int) -> Station | None:
        """The station `NET.STA`, if it is in the inventory."""
        station = self._known(name) if name in self._channels else None
        if station and not station.is_calibrated:
            self._describe_all(station, time_ns)
        return station

    def station(self, channel: str, time_ns: int) -> Station | None:
        """None once the roster is full."""
        if station := self._known(station_of(channel)):
            station.has_vertical |= is_vertical(channel)
            station.has_horizontal |= not is_vertical(channel)
            self._describe(station, channel, time_ns)
        return station

    def _known(self, name: str) -> Station | None:
        if name not in self._by_name and len(self.stations) < MAX_STATIONS:
            self._by_name[name] = self._enrol(name)
        return self._by_name.get(name)

    def _describe_all(self, station: Station, time_ns: int) -> None:
        for channel in self._channels.get(station.name, ()):
            self._describe(station, channel, time_ns)

    def _describe(self, station: Station, channel: str, time_ns: int) -> None:
        if sensor := self._inventory.lookup(channel, time_ns):
            station.is_calibrated |= bool(sensor.sensitivity) and sensor.units in ("M/S", "M/S**2")
            place = unit_vector(sensor.latitude, sensor.longitude)
            if station.place is None or distance_km(station.place, place) > _MOVED_KM:
                self.placed_count += station.place is None
                station.place = self._places[station.index] = place
                station.elevation_km = min(max(sensor.elevation_m / 1000, -11.0), 9.0)

    def _enrol(self, name: str) -> Station:
        if len(self.stations) == len(self._places):
            arrays = self._places, self._since_s, self._until_s, self._heard_s, self._broke_s, self.noise_m_s2
            self._places, self._since_s, self._until_s, self._heard_s, self._broke_s, self.noise_m_s2 = (
                np.concatenate([array, np.zeros_like(array)]) for array in arrays
            )
        self.stations.append(Station(name, len(self.stations)))
        return self.stations[-1]

    def cover(self, coverage: Coverage) -> tuple[NDArray[np.intp], Floats]:
        """Returns stations, and the seconds that each has listened since it was last covered."""
        count = min(len(coverage.channels), len(coverage.until_ns))
        if count == 0:
            return np.empty(0, np.intp), np.empty(0)
        source = self._source(list(coverage.channels[:count]))
        for slot in np.flatnonzero((source.station < 0) & (coverage.until_ns[:count] != 0)):
            if station := self.station(source.channels[slot], int(coverage.until_ns[slot])):
                source.station[slot] = station.index
        slots = np.flatnonzero(source.station >= 0)
        slots = slots[np.argsort(-coverage.until_ns[slots], kind="stable")]
        stations, newest = np.unique(source.station[slots], return_index=True)
        since_s, until_s = (
            times[slots[newest]] / NS_PER_S for times in (coverage.since_ns, coverage.until_ns)
        )
        listened_s = np.maximum(until_s - np.maximum(since_s, self._until_s[stations]), 0)
        moved = until_s != self._until_s[stations]
        self._heard_s[stations[moved]] = until_s[moved]
        returned = stations[since_s > self._until_s[stations]]
        self._broke_s[returned] = self._until_s[returned]
        self._since_s[stations], self._until_s[stations] = since_s, until_s
        if coverage.noise_m_s2 is not None and len(coverage.noise_m_s2) >= count:
            self.noise_m_s2[stations] = 0.0
            np.fmax.at(self.noise_m_s2, source.station[slots], coverage.noise_m_s2[slots])
        return stations, listened_s

    def _source(self, channels: list[str]) -> _Source:
        source = self._sources.pop(channels[0], None)
        if source is None or source.channels != channels[: len(source.channels)]:
            source = _Source()
        if added := len(channels) - len(source.channels):
            source.channels = channels
            source.station = np.concatenate([source.station, np.full(added, -1)])
        self._sources[channels[0]] = source
        if len(self._sources) > _MAX_SOURCES:
            self._sources.popitem(last=False)
        return source

    def nearest(self, place: Floats, count: int, time_s: float) -> tuple[list[Station], list[float]]:
        """Stations and their kilometres from `place`, nearest first, without those long dead at `time_s`."""
        enrolled = len(self.stations)
        cosine, until_s = self._places[:enrolled] @ place, self._until_s[:enrolled]
        chosen = np.flatnonzero((cosine > _SAME_REGION) & ((until_s > time_s - _LATELY_S) | (until_s == 0)))
        if len(chosen) > count:
            chosen = chosen[np.argpartition(-cosine[chosen], count)[:count]]
        chosen = chosen[np.argsort(-cosine[chosen], kind="stable")]
        kilometres = EARTH_RADIUS_KM * np.arccos(np.minimum(cosine[chosen], 1))
        return [self.stations[index] for index in chosen.tolist()], kilometres.tolist()

    def next_to(self, station: Station) -> list[tuple[Station, float]]:
        """Its three nearest neighbours, with their kilometres."""
        assert station.place is not None
        if self._next_to[0] != self.placed_count:
            self._next_to = self.placed_count, {}
        known = self._next_to[1]
        if station not in known:
            pairs = zip(*self.nearest(station.place, 4, self._until_s.item(station.index)), strict=True)
            known[station] = [pair for pair in pairs if pair[0] is not station]
        return known[station]

    def spacing_km(self, station: Station) -> float:
        """To its nearest neighbour."""
        return min((km for _, km in self.next_to(station)), default=math.inf)

    def until_s(self, station: Station) -> float:
        """The newest time at which it was listening, or 0."""
        return float(self._until_s.item(station.index))

    def heard_s(self, station: Station) -> float:
        """As `until_s`, but a station that died with its clock ahead does not seem to live on."""
        return float(self._heard_s.item(station.index))

    def doubt_after(self, time_s: float) -> None:
        """No station can have been heard later than this."""
        np.minimum(self._heard_s, time_s, out=self._heard_s)

    def front_s(self) -> float:
        """How far the quickest stations have come, leaving out the few whose clocks may run ahead."""
        count = len(self.stations)
        doubted = math.ceil(_SHARE_AHEAD * count) if count > 2 else 0
        return float(np.partition(self._until_s[:count], -1 - doubted)[-1 - doubted]) if count else 0.0

    def was_listening(self, station: Station, time_s: float) -> bool:
        return self._since_s.item(station.index) <= time_s <= self._until_s.item(station.index)

    def missed_s(self, station: Station, from_s: float, to_s: float, now_s: float) -> float:
        """How much of that time lies in its latest gap, or after its data has stopped."""
        broke_s, until_s = self._broke_s.item(station.index), self.until_s(station)
        gaps_s = [(broke_s, self._since_s.item(station.index))] if broke_s else []
        if 0 < until_s < now_s - STOPPED_S:
            gaps_s.append((until_s, math.inf))
        return sum(max(min(end_s, to_s) - max(start_s, from_s), 0.0) for start_s, end_s in gaps_s)

    def measured_until_s(self, stations: NDArray[np.intp], since_s: Floats) -> Floats:
        """How long each has reported its ground motion with no break after `since_s`. Else 0."""
        is_measured = (self.noise_m_s2[stations] > 0) & (self._since_s[stations] <= since_s)
        return np.asarray(self._until_s[stations] * is_measured)

    def silence(self, stations: Sequence[Station], now_s: float) -> Silence:
        """Nothing after `now_s` is looked at."""
        heard = np.array([station.index for station in stations if station.fault != "timing"], dtype=np.intp)
        heard = heard[(self._until_s[heard] != 0) & (self._since_s[heard] < now_s)]
        return Silence(self._places[heard], self._since_s[heard], np.minimum(self._until_s[heard], now_s))
