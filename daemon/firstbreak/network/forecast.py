"""What one event foretells for each site, and for how long.

The end of a warning is an all-clear, so it takes more than its beginning did. An event's versions waver,
and a site that one of them has alerted stays warned, at its threshold, until the shaking has passed it.
Only a cancellation or a far lower intensity withdraws the warning sooner, and not at once.
"""

import math
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from firstbreak.messages import Event, SiteWarning
from firstbreak.network.relations import rupture_s
from firstbreak.network.settings import Site

REFUTED_MMI = 1.0
"""So far under a site's threshold. Real intensities scatter by 0.5 to 0.8 about those expected."""
WITHDRAWAL_S = 5.0
"""A great earthquake that was ill placed from its first picks is found again, or grows, within this time."""
_LINGER_S = 10.0
"""A moderate earthquake is felt for about this long after its strongest wave."""
_LAG_S_PER_KM = 0.1
"""The strongest shaking travels at about 3 km/s, and the first S wave at up to 4.5."""


class Forecast:
    """`mmi` and `over_s` have an entry for each site, which is minus infinity if that is not warned."""

    def __init__(self, event: Event, sites: Sequence[Site], zero_s: float) -> None:
        self.event, self._sites = event, sites
        self.zero_s = zero_s
        """The data's time less the count of ticks, at its lowest over the event's versions."""
        self.mmi, self.over_s = np.full((2, len(sites)), -np.inf)
        self._entries = {entry.name: entry for entry in event.sites}
        for index, site in enumerate(sites):
            if (entry := self._entries.get(site.name)) and entry.alert and entry.mmi is not None:
                self.mmi[index], self.over_s[index] = entry.mmi, self._passed_s(entry)

    def go_on_from(self, earlier: "Forecast", now_s: float) -> None:
        """Keep the warnings that the event's previous version had in force."""
        self.zero_s = min(self.zero_s, earlier.zero_s)
        over_s = dict(zip((site.name for site in earlier._sites), earlier.over_s.tolist(), strict=True))
        for index, site in enumerate(self._sites):
            entry = self._entries.get(site.name)
            if entry is None or over_s.get(site.name, -math.inf) <= now_s:
                continue
            is_refuted = self.event.status == "cancelled" or (
                entry.mmi is not None and round(site.min_mmi - entry.mmi, 1) > REFUTED_MMI
            )
            # A version that moves the source may also say that the shaking has passed already.
            soonest_s = min(over_s[site.name], now_s + WITHDRAWAL_S)
            self.over_s[index] = soonest_s if is_refuted else max(soonest_s, self._passed_s(entry))
            if not entry.alert:
                self.mmi[index] = site.min_mmi

    def s_arrival(self, site: Site) -> datetime | None:
        """Of a site that it warns."""
        return self._entries[site.name].s_arrival

    def _passed_s(self, entry: SiteWarning) -> float:
        if entry.s_arrival is None:
            return -math.inf
        lasts_s = rupture_s(self.event.magnitude or 0.0) + _LINGER_S
        return entry.s_arrival.timestamp() + _LAG_S_PER_KM * (entry.distance_km or 0) + lasts_s
