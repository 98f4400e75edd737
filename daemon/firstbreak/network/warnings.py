"""One warning for each site: the worst that any event foretells, or that stations nearby measure.

A warning begins when a site's intensity reaches its threshold. It is sent again at once if it rises, and
on each whole second of data time. It ends when no event's shaking lies ahead of the site any more, which
can be long after the event is final, and the stations nearby have calmed down.

The data clock can step, rightly or wrongly. So an event's forecast is kept for as many seconds as it had
to run when it came: a wrong step, or a backlog that is read again, moves its warning's end by less than
`CLOCK_STEP_S`.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple
from urllib.parse import quote

import numpy as np

from firstbreak.messages import Event, GroundMotion, WarningMessage
from firstbreak.network.forecast import Forecast
from firstbreak.network.geometry import Floats
from firstbreak.network.intensities import MeasuredIntensities
from firstbreak.network.nearby import HOLD_S, NearbyShaking
from firstbreak.network.onsite import foretold_mmi
from firstbreak.network.picks import Pick, Station
from firstbreak.network.roster import Roster
from firstbreak.network.settings import Site
from firstbreak.network.sites import Sites, to_datetime

VALID_S = 10.0
"""A subscriber that hears nothing for this long may take the warning as over."""
RISE_MMI = 0.3
"""A smaller rise waits for the next second's message."""
_LEAST_TICK_S = 0.5
"""While the warnings' time is ahead of the data clock it runs this slowly, until that has caught up."""
CLOCK_STEP_S = 60
"""A larger step of the data clock is followed at once, and not filled with one message a second."""
_USUAL_STEP_S = 5
"""No more of one step forward counts against a forecast's time to run, and none of a backlog's."""
_JITTER_S = 3
"""A smaller step back is waited out. A larger one would let the warnings run out at their subscribers."""


class _Sent(NamedTuple):
    time_s: float
    message: WarningMessage


class Warner:
    def __init__(self, roster: Roster, sites: Sequence[Site]) -> None:
        self._roster = roster
        self._forecasts: dict[str, Forecast] = {}
        self._in_force: dict[str, _Sent] = {}
        self._now_s = self._tick_s = self._ticked_s = self._highest_tick_s = -math.inf
        self._ticks = 0
        self._counted_until_s = -math.inf
        """How far the clock had come before it last stepped back."""
        self.use_sites(sites)

    def use_sites(self, sites: Sequence[Site]) -> None:
        self._sites = tuple(sites)
        self._table = Sites(sites)
        self._nearby = NearbyShaking(self._roster, self._table.places)
        for name, known in self._forecasts.items():
            self._forecasts[name] = Forecast(known.event, self._sites, known.zero_s)
            self._forecasts[name].go_on_from(known, self._now_s)
        self._due_mmi = np.array([self._next_due_mmi(site) for site in sites])

    def hear_events(self, events: Sequence[Event], now_s: float) -> list[WarningMessage]:
        if not events or not self._sites:
            return []
        for event in events:
            self._keep(event, max(self._now_s, now_s))
        return self._send_rises(now_s)

    def recall(self, event: Event) -> None:
        if event.id not in self._forecasts:
            self._keep(event, self._now_s)

    def _keep(self, event: Event, now_s: float) -> None:
        forecast = Forecast(event, self._sites, event.detected_at.timestamp() - self._ticks)
        if known := self._forecasts.get(event.id):
            forecast.go_on_from(known, now_s)
        self._forecasts[event.id] = forecast

    def hear_shaking(self, station: Station, motion: GroundMotion, now_s: float) -> list[WarningMessage]:
        if self._sites and station.place is not None and self._nearby.add(station, motion, now_s):
            return self._send_rises(now_s)
        return []

    def hear_knock(self, pick: Pick, intensities: MeasuredIntensities) -> None:
        """Only what its station measured before goes on warning."""
        before_mmi = intensities.highest(pick.station.index, pick.onset_s - HOLD_S, pick.onset_s)
        self._nearby.retract(pick.station, before_mmi)

    def hear_p_wave(self, pick: Pick, now_s: float) -> list[WarningMessage]:
        mmi = foretold_mmi(pick) if self._sites and pick.peaks and pick.station.place is not None else None
        return self._send_rises(now_s) if mmi and self._nearby.foretell(pick.station, mmi, now_s) else []

    def advance(self, now_s: float) -> list[WarningMessage]:
        """Repeat or end the warnings, on each whole second up to `now_s`."""
        second = math.floor(now_s)
        if not abs(now_s - self._tick_s) < CLOCK_STEP_S:
            self._step_to(second - 1)
        elif now_s < self._tick_s - _JITTER_S:
            self._tick_s = second - 1
        else:  # a clock that returns from a step back has no seconds to make up
            self._tick_s = max(self._tick_s, min(second - 1, self._highest_tick_s))
        messages, is_racing = [], now_s - self._tick_s > _JITTER_S + 1
        most_ticks = self._ticks + (
            0 if is_racing and self._tick_s < self._counted_until_s else _USUAL_STEP_S
        )
        while self._tick_s + 1 <= now_s:
            self._tick_s, self._ticks = self._tick_s + 1, min(self._ticks + 1, most_ticks)
            if self._forecasts or self._nearby or self._in_force:
                messages += self._tick(is_last=self._tick_s + 1 > now_s)
        self._highest_tick_s = max(self._highest_tick_s, self._tick_s)
        return messages

    def _step_to(self, time_s: float) -> None:
        if time_s < self._now_s:
            self._counted_until_s = self._highest_tick_s
            self._nearby.set_back(self._now_s - time_s)
            self._in_force = {name: _Sent(time_s, sent.message) for name, sent in self._in_force.items()}
        self._now_s = self._tick_s = self._ticked_s = self._highest_tick_s = time_s

    def _expire_forecasts(self) -> None:
        for name, known in list(self._forecasts.items()):
            run_until_s = known.zero_s + self._ticks - _JITTER_S
            known.over_s[known.over_s < run_until_s] = -np.inf
            if known.over_s.max(initial=-np.inf) == -np.inf:
                del self._forecasts[name]

    def _expected_mmi(self) -> Floats:
        mmi = np.where(np.isfinite(self._nearby.mmi), self._table.on_their_ground(self._nearby.mmi), -np.inf)
        for forecast in self._forecasts.values():
            np.maximum(mmi, forecast.mmi, out=mmi, where=forecast.over_s > self._now_s)
        return np.asarray(mmi)

    def _next_due_mmi(self, site: Site) -> float:
        """The intensity from which the site is told at once."""
        sent = self._in_force.get(site.name)
        return site.min_mmi if sent is None else (sent.message.mmi or 0.0) + RISE_MMI - 1e-6

    def _send_rises(self, now_s: float) -> list[WarningMessage]:
        self._now_s = max(self._now_s, now_s)
        mmi = self._expected_mmi()
        return [
            self._alert(index, mmi.item(index)) for index in np.flatnonzero(mmi >= self._due_mmi).tolist()
        ]

    def _tick(self, *, is_last: bool) -> list[WarningMessage]:
        # Live, the data clock trails the quickest stations, whose messages have set the time already.
        # It goes on from there, so that the warnings repeat and end even if those stations fall silent.
        self._now_s = max(self._now_s, self._tick_s, self._ticked_s + _LEAST_TICK_S * is_last)
        self._ticked_s = self._now_s
        self._nearby.expire(self._now_s)
        self._expire_forecasts()
        messages, holding = [], set()
        for index, mmi in enumerate(self._expected_mmi().tolist()):
            site = self._sites[index]
            if mmi >= site.min_mmi:
                holding.add(site.name)
                sent = self._in_force.get(site.name)
                if sent is None or sent.time_s < self._now_s:
                    messages.append(self._alert(index, mmi))
            else:
                self._due_mmi[index] = site.min_mmi
        return messages + [self._end(name) for name in list(self._in_force) if name not in holding]

    def _alert(self, index: int, mmi: float) -> WarningMessage:
        site = self._sites[index]
        ahead = (known for known in self._forecasts.values() if known.over_s[index] > self._now_s)
        worst = max(ahead, key=lambda known: known.mmi[index], default=None)
        behind = worst if worst and worst.mmi[index] >= site.min_mmi else None
        message = WarningMessage(
            id=self._id(site.name, f"{mmi:.1f}"),
            site=site.name,
            alert=True,
            mmi=mmi,
            s_arrival=behind and behind.s_arrival(site),
            basis="source" if worst and worst.mmi[index] >= mmi else "shaking",
            event_id=behind and behind.event.id,
            detected_at=to_datetime(self._now_s),
            valid_until=to_datetime(self._now_s + VALID_S),
        )
        self._in_force[site.name] = _Sent(self._now_s, message)
        self._due_mmi[index] = self._next_due_mmi(site)
        return message

    def _end(self, name: str) -> WarningMessage:
        now = to_datetime(self._now_s)
        changes = {"id": self._id(name, "end"), "alert": False, "mmi": None, "s_arrival": None}
        return self._in_force.pop(name).message.model_copy(
            update=changes | {"detected_at": now, "valid_until": now}
        )

    def _id(self, site_name: str, suffix: str) -> str:
        now = to_datetime(self._now_s)
        return (
            f"warning-{quote(site_name, safe='')}-{now:%Y%m%dT%H%M%S}.{now.microsecond // 1000:03d}-{suffix}"
        )
