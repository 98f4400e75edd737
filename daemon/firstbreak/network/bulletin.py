"""The versions of one event: a new one only when a subscriber would act differently."""

import re
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from firstbreak.messages import Arrival, Event
from firstbreak.network.context import Context
from firstbreak.network.footprint import Footprint
from firstbreak.network.geometry import Floats, coordinates, distance_km, unit_vector
from firstbreak.network.locate import Solution
from firstbreak.network.magnitude import Size
from firstbreak.network.picks import FIRST_WAVE_S, Pick, by_onset_and_name
from firstbreak.network.sites import to_datetime

Status = Literal["active", "final", "cancelled"]

MAX_ARRIVALS = 100
_PAUSE_S = 1.0
"""Between versions, unless the news is that things are worse."""
_URGENT_PAUSE_S = 0.25
"""Before a version that alerts another site."""
_URGENT_RISE, _RISE, _FALL = 0.3, 0.12, 0.2
"""In magnitude. Each new station makes it waver, and a small fall changes nobody's course."""
_PLUNGE, _PLUNGE_HELD_S = 0.5, FIRST_WAVE_S
"""A larger fall must last this long: a new pick can move the event before its first wave is measured."""
_STUMBLE_S = 0.75
"""A pick has its first amplitude within this time."""
_MMI_CHANGE = 0.5
_STATIONS_GROWTH = 1.3
_MOVE_KM, _MOVE_SHARE_OF_UNCERTAINTY = 3.0, 0.3


class Origin(NamedTuple):
    """What is known of an event that has a place."""

    solution: Solution
    size: Size | None
    footprint: Footprint


def event_id(first: Pick) -> str:
    """Follows from the first arrival, which every daemon that saw the same data agrees on."""
    station = re.sub(r"[^A-Za-z0-9]", "-", first.station.name)[:40]
    return f"event-{to_datetime(first.onset_s):%Y%m%dT%H%M%S}-{station}"


class Bulletin:
    def __init__(self, identifier: str, context: Context) -> None:
        self.id, self._context = identifier, context
        self.last: Event | None = None
        self.first_issued_s = np.inf
        self._site_mmi: Floats | None = None
        self._plunged_s = np.inf

    def is_news(self, now_s: float, station_count: int, origin: Origin | None) -> bool:
        last = self.last
        if last is None or (last.latitude is None) != (origin is None):
            return True
        size = origin.size.magnitude if origin and origin.size else None
        if last.magnitude is None or (size is not None and size > last.magnitude - _PLUNGE):
            self._plunged_s = np.inf
        else:
            self._plunged_s = min(self._plunged_s, now_s)
            if now_s < self._plunged_s + _PLUNGE_HELD_S:
                return False
        if size is not None and (last.magnitude is None or size >= last.magnitude + _URGENT_RISE):
            return True
        paused_s = now_s - last.detected_at.timestamp()
        if paused_s < _URGENT_PAUSE_S:
            return False
        mmi, before, sites = self._expected_mmi(origin, now_s), self._site_mmi, self._context.sites
        if before is None and origin and origin.size and origin.size.station_count > 1:
            return True
        if mmi is not None and before is not None and len(before) == len(mmi):
            if ((mmi >= sites.min_mmi) & (before < sites.min_mmi)).any():
                return True
            if paused_s >= _PAUSE_S and (abs(mmi - before) >= _MMI_CHANGE).any():
                return True
        if paused_s < _PAUSE_S:
            return False
        if station_count >= _STATIONS_GROWTH * len(last.stations):
            return True
        if size is not None and last.magnitude is not None and not -_FALL < size - last.magnitude < _RISE:
            return True
        if origin is None or last.latitude is None or last.longitude is None:
            return False
        moved_km = distance_km(origin.solution.centre.place, unit_vector(last.latitude, last.longitude))
        return moved_km > max(_MOVE_KM, _MOVE_SHARE_OF_UNCERTAINTY * origin.solution.uncertainty_km)

    def is_plunging(self, now_s: float) -> bool:
        """A fall is being held back, and has outlasted the first amplitude of the pick that began it."""
        return now_s >= self._plunged_s + _STUMBLE_S

    def issue(
        self,
        status: Status,
        now_s: float,
        picks: Iterable[Pick],
        origin: Origin | None,
        arrivals: Sequence[Arrival] = (),
        replaced_by: str | None = None,
    ) -> Event:
        ordered = sorted(picks, key=by_onset_and_name)
        if self.last is not None:
            now_s = max(now_s, self.last.detected_at.timestamp())
        self.first_issued_s, self._plunged_s = min(self.first_issued_s, now_s), np.inf
        source, size = (origin.solution.centre, origin.size) if origin else (None, None)
        latitude, longitude = (
            (round(degrees, 3) for degrees in coordinates(source.place)) if source else (None,) * 2
        )
        mmi = self._expected_mmi(origin, now_s)
        may_alert = status != "cancelled" and size is not None and size.station_count > 1
        self._site_mmi = mmi if may_alert else None
        self.last = Event(
            id=self.id,
            version=self.last.version + 1 if self.last else 1,
            status=status,
            detected_at=to_datetime(now_s),
            origin_time=to_datetime(source.origin_s if source else ordered[0].onset_s),
            latitude=latitude,
            longitude=longitude,
            depth_km=round(source.depth_km, 1) if source else None,
            uncertainty_km=round(max(origin.solution.uncertainty_km, 1.0), 1) if origin else None,
            magnitude=round(size.magnitude, 2) if size else None,
            magnitude_uncertainty=round(size.whole_uncertainty, 2) if size else None,
            rupture=origin.footprint.line if origin else None,
            replaced_by=replaced_by,
            stations=list(dict.fromkeys(pick.station.name for pick in ordered)),
            sites=self._context.sites.entries(
                source, mmi, may_alert, now_s, self._context.times if source else None
            ),
            arrivals=list(arrivals),
        )
        return self.last

    def _expected_mmi(self, origin: Origin | None, now_s: float) -> Floats | None:
        sites = self._context.sites
        if origin is None or origin.size is None:
            return None
        source = origin.solution.centre
        # While the place is vague, a site beside its centre is likely much further from the true one.
        hypocentral_km = np.hypot(origin.solution.ranges_km(sites.places), source.depth_km)
        magnitude = min(origin.size.magnitude, origin.size.borne_out)
        mmi = origin.footprint.intensities(magnitude, sites.places, hypocentral_km)
        return sites.on_their_ground(mmi - sites.caution_mmi(source, origin.size.uncertainty, now_s))
