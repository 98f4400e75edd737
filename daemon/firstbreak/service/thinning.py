"""Fewer `shaking` messages when hundreds of stations shake at once, so that alarms do not wait behind them.

Sending one costs as much as measuring it. A rise is always sent, and a station that only goes on shaking
is sent every few seconds. Those that are sent go in bundles, which share one write to the broker.
Association is still given every second, and at once.
"""

from dataclasses import dataclass

from firstbreak.messages import Shaking

MANY_STATIONS = 200
"""Their messages alone take about a twentieth of a core."""
EVERY_S = 5.0
RISE_MMI = 0.5
"""A new shock in the coda of a larger one. The coda itself wavers by less."""
BUNDLE_S = 0.05
"""A longer wait would make a bundle that holds up a trigger."""


@dataclass(slots=True)
class _Station:
    peak_mmi: float
    sent_mmi: float
    sent_s: float
    """In the data's time."""
    heard_s: float
    """By the caller's clock."""


class Thinning:
    def __init__(self) -> None:
        self._stations: dict[str, _Station] = {}
        self._bundle: list[Shaking] = []
        self._due_s = 0.0

    def put(self, shaking: Shaking, now_s: float) -> list[Shaking]:
        """Returns what is to be sent now."""
        if self._passes(shaking, now_s):
            self._bundle.append(shaking)
        if len(self._stations) > MANY_STATIONS and now_s < self._due_s:
            return []
        self._due_s = now_s + BUNDLE_S
        return self.flush()

    def flush(self) -> list[Shaking]:
        """Whatever waits. Call it each second, since the stations may fall silent."""
        bundle, self._bundle = self._bundle, []
        return bundle

    def _passes(self, shaking: Shaking, now_s: float) -> bool:
        mmi, time_s = shaking.mmi, shaking.detected_at.timestamp()
        if (last := self._stations.get(shaking.station)) is None:
            self._stations[shaking.station] = _Station(mmi, mmi, time_s, now_s)
            return True
        has_risen = mmi > last.peak_mmi or mmi >= last.sent_mmi + RISE_MMI
        last.peak_mmi, last.heard_s = max(mmi, last.peak_mmi), now_s
        if len(self._stations) > MANY_STATIONS and not has_risen and 0 <= time_s - last.sent_s < EVERY_S:
            return False
        last.sent_mmi, last.sent_s = mmi, time_s
        return True

    def forget_calm(self, now_s: float) -> None:
        self._stations = {name: one for name, one in self._stations.items() if now_s - one.heard_s < EVERY_S}
