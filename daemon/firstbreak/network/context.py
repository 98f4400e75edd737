"""What every part of association looks at."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field

from firstbreak.network.background import YEAR_S, Background
from firstbreak.network.bursts import Bursts
from firstbreak.network.geometry import Floats, distance_km
from firstbreak.network.intensities import MeasuredIntensities
from firstbreak.network.picks import SAME_PLACE_KM, Grade, Pick, Station, between
from firstbreak.network.roster import Roster
from firstbreak.network.settings import NetworkSettings
from firstbreak.network.sites import Sites
from firstbreak.network.suspects import Suspects
from firstbreak.network.traveltimes import TravelTimes, travel_times

NEIGHBOURS = 24
"""How many stations around a pick have a say in whether it starts an event."""
_BRIDGED_S = 5.0
"""A station counts as listening through a bridged gap, which a blunt pick so soon after gives away."""
_BOUND_OVER_RATE = 10.0
"""Noise reaches odds of x at most once in x seconds a station. In simulation it is this much rarer."""


@dataclass(slots=True)
class Context:
    settings: NetworkSettings
    sites: Sites
    roster: Roster
    background: Background = field(default_factory=Background)
    bursts: Bursts = field(default_factory=Bursts)
    intensities: MeasuredIntensities = field(default_factory=MeasuredIntensities)
    suspects: Suspects = field(default_factory=Suspects)

    @property
    def times(self) -> TravelTimes:
        return travel_times(self.settings.layers)

    @property
    def needed_log_odds(self) -> float:
        """A larger network has more chances to be fooled, so it must ask for more."""
        station_s = YEAR_S * max(self.roster.placed_count, 1) / self.settings.false_events_per_year
        return math.log(station_s / _BOUND_OVER_RATE)

    def is_witness(self, station: Station, time_s: float) -> bool:
        """Would the station's silence mean anything? Not in a coda or a gap, which hide onsets."""
        if station.is_deaf or between(station.blunt, time_s, time_s + _BRIDGED_S):
            return False
        return not self.intensities.was_moving(station.index, time_s)

    def has_quorum(self, picks: Collection[Pick]) -> bool:
        if self.are_enough({pick.station for pick in picks}, self.settings.min_stations):
            return True
        alarmed = {pick.station for pick in picks if Grade.ALARM in pick.grade}
        return self.are_enough(alarmed, self.settings.min_strong_stations)

    def are_enough(self, stations: set[Station], least: int) -> bool:
        """Those at one place count as one, unless the network has no others."""
        if len(stations) < least or len(stations) >= self.roster.placed_count:
            return len(stations) >= least
        count, places = 0, list[Floats]()
        for station in sorted(stations, key=lambda station: station.index):
            if station.place is None:
                count += 1
            elif all(distance_km(station.place, place) > SAME_PLACE_KM for place in places):
                places.append(station.place)
            if count + len(places) >= least:
                return True
        return False
