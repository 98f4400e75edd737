"""The intensity that measured shaking foretells for the sites around it, with no source.

This is PLUM (Kodera et al. 2018): shaking that one station has now will soon be at the places nearby.
It differs in two ways. The shaking is damped on its way, as it would be from a source near the station.
And a station is believed only as far as a neighbour bears it out, as in Cochran et al. (2019), so that
a knock or a wrong sensitivity warns nobody. A station whose neighbours are far speaks at once for its own
ground, and one that has none within 100 km is believed by itself, since nothing could bear it out.

Shaking that is felt for long comes from a large source, and is widespread. It is carried further, to the
sites that have no station within the usual reach to speak for them, and is held until it could be there.
"""

import math
from collections import deque
from collections.abc import Sequence
from datetime import datetime
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from firstbreak.basics.intensity import LEAST_MMI
from firstbreak.messages import GroundMotion, Shaking
from firstbreak.network.geometry import Floats, distances_km
from firstbreak.network.picks import SAME_PLACE_KM, Station
from firstbreak.network.roster import STOPPED_S, Roster
from firstbreak.network.sites import MMI_PER_LN_KM

REACH_KM = 60.0
"""How far a station's shaking is carried, as in California's PLUM."""
WIDE_REACH_KM, _WIDESPREAD_S, _WIDESPREAD_MMI = 200.0, 10, 4.0
"""How far it is carried after so many seconds at this intensity, as near a magnitude 6."""
OWN_GROUND_KM = 10.0
"""How far it is carried when no other station bears it out."""
WITNESS_KM = 30.0
"""A listening station this near has any real earthquake's P wave within 5 s, so it is waited for."""
P_WITNESS_KM = 15.0
"""The same for what a P wave foretells, which has shown the marks of an earthquake and cannot wait."""
_S_OVER_P_MMI = 1.0
HOLD_S = 20.0
"""An S wave crosses `REACH_KM` in about this time."""
_WITNESSES, _FARTHEST_WITNESS_KM = 6, 100.0
_CANDIDATES = 64
"""The nearest stations that are looked through for them, since some have no sensitivity or are suspect."""
_WITNESS_MARGIN_MMI = 1.5
"""Cochran et al. ask for intensity 4 at one station and 2.5 at the second."""
_SOURCE_KM = 20.0
"""A usual distance from a source to the station that shakes most."""


def damping_mmi(kilometres: Floats) -> Floats:
    """How much weaker the shaking is expected to be so far from where it was measured.

    >>> damping_mmi(np.array([0.0, 20.0, 60.0])).round(1).tolist()
    [0.0, 0.5, 1.6]
    """
    return np.asarray(MMI_PER_LN_KM / 2 * np.log1p((kilometres / _SOURCE_KM) ** 2))


class _Peak:
    """The highest intensity of the last `HOLD_S`."""

    def __init__(self) -> None:
        self._steps: deque[tuple[float, float]] = deque()
        """Times and intensities, each later and lower than the one before."""
        self.mmi = -math.inf

    def add(self, mmi: float, now_s: float) -> bool:
        while self._steps and self._steps[-1][1] <= mmi:
            self._steps.pop()
        self._steps.append((now_s, mmi))
        has_risen, self.mmi = mmi > self.mmi, self._steps[0][1]
        return has_risen

    def cap(self, most_mmi: float) -> None:
        self._steps = deque((time_s, min(mmi, most_mmi)) for time_s, mmi in self._steps)
        self.mmi = min(self.mmi, most_mmi)

    def set_back(self, step_s: float) -> None:
        self._steps = deque((time_s - step_s, mmi) for time_s, mmi in self._steps)

    def expire(self, now_s: float) -> None:
        while self._steps and self._steps[0][0] < now_s - HOLD_S:
            self._steps.popleft()
        self.mmi = self._steps[0][1] if self._steps else -math.inf


class _Shaken:
    """A station that has moved lately."""

    def __init__(self, site_km: Floats) -> None:
        self.meet({}, 0)
        self.nearest_km = 0.0
        """To the nearest neighbour that is still heard from."""
        self.loss_mmi = np.where(site_km <= REACH_KM, damping_mmi(site_km), np.inf)
        self.own_loss_mmi = np.where(site_km <= OWN_GROUND_KM, self.loss_mmi, np.inf)
        self.site_km, self.has_sites = site_km, bool((site_km <= REACH_KM).any())
        self.felt_seconds: set[datetime] = set()
        """Up to `_WIDESPREAD_S` of them. A second may be reported more than once."""
        self.is_widespread = False
        """It is carried to sites beyond `REACH_KM`."""
        self.far_mmi = self.own_mmi = -math.inf
        """What has been carried to the sites."""
        self.foretold = _Peak()
        """From its P wave."""
        self.felt, self.moved = _Peak(), _Peak()
        """Motion that was too weak or too brief to be `felt` can bear another station out, and no more."""

    def meet(self, neighbours_km: dict[Station, float], placed_count: int) -> None:
        """Its neighbours, nearest first, among the stations that are known so far."""
        self.neighbours_km, self.placed_count = neighbours_km, placed_count
        margins = _WITNESS_MARGIN_MMI + damping_mmi(np.array(list(neighbours_km.values())))
        self.witnesses = dict(zip(neighbours_km, margins.tolist(), strict=True))
        """For each, the intensity by which this station may exceed it."""


class _UnderWay:
    """For each site beyond `REACH_KM`, the strongest shaking that has yet to come the rest of the way."""

    def __init__(self, site_count: int) -> None:
        self.mmi, self._until_s = np.full((2, site_count), -np.inf)

    def add(self, mmi: Floats, site_km: Floats, now_s: float) -> None:
        until_s = now_s + HOLD_S * (site_km / REACH_KM - 1)
        is_worse = (mmi > self.mmi) | ((mmi == self.mmi) & (until_s > self._until_s))
        is_worse &= (site_km > REACH_KM) & np.isfinite(mmi)
        self.mmi[is_worse], self._until_s[is_worse] = mmi[is_worse], until_s[is_worse]

    def set_back(self, step_s: float) -> None:
        self._until_s -= step_s

    def expire(self, now_s: float) -> None:
        self.mmi[self._until_s < now_s] = -np.inf


class NearbyShaking:
    def __init__(self, roster: Roster, site_places: Floats) -> None:
        self._roster, self._site_places = roster, site_places
        self._shaken: dict[Station, _Shaken] = {}
        self._unserved: NDArray[np.bool_] | None = None
        """The sites with no station within reach, found once for each spell of shaking."""
        self._under_way = _UnderWay(len(site_places))
        self.mmi = np.full(len(site_places), -np.inf)
        """For each site, on average ground."""

    def __bool__(self) -> bool:
        return bool(self._shaken) or bool(np.isfinite(self.mmi).any())

    def add(self, station: Station, motion: GroundMotion, now_s: float) -> bool:
        """Returns whether any site's intensity may have risen."""
        mmi, is_felt = motion.mmi, isinstance(motion, Shaking)
        shaken = self._shaken.get(station) or self._begin(station, now_s)
        has_risen = shaken.moved.add(mmi, now_s) | (is_felt and shaken.felt.add(mmi, now_s))
        if is_felt and mmi >= _WIDESPREAD_MMI and len(shaken.felt_seconds) < _WIDESPREAD_S:
            shaken.felt_seconds.add(motion.detected_at)
            has_risen |= len(shaken.felt_seconds) == _WIDESPREAD_S and self._widen(station, shaken, now_s)
        return has_risen and self._spread([station, *shaken.witnesses])

    def foretell(self, station: Station, mmi: float, now_s: float) -> bool:
        """As `add`, for the intensity that the station's P wave foretells."""
        shaken = self._shaken.get(station) or self._begin(station, now_s)
        return shaken.foretold.add(mmi, now_s) and self._spread([station])

    def retract(self, station: Station, most_mmi: float) -> None:
        """What it has measured above that was a knock. The sites follow at the next `expire`."""
        if shaken := self._shaken.get(station):
            for peak in (shaken.felt, shaken.moved, shaken.foretold):
                peak.cap(most_mmi)

    def set_back(self, step_s: float) -> None:
        """The clock has been set back, and what was measured lately is still recent."""
        self._under_way.set_back(step_s)
        for shaken in self._shaken.values():
            for peak in (shaken.felt, shaken.moved, shaken.foretold):
                peak.set_back(step_s)

    def expire(self, now_s: float) -> None:
        for station, shaken in list(self._shaken.items()):
            for peak in (shaken.felt, shaken.moved, shaken.foretold):
                peak.expire(now_s)
            is_calm = max(shaken.moved.mmi, shaken.foretold.mmi) == -math.inf
            if is_calm or station.fault == "gain" or station.place is None:
                del self._shaken[station]
                continue
            shaken.far_mmi = shaken.own_mmi = -math.inf
            if shaken.has_sites:
                self._find_witness(station, shaken, now_s)
            if shaken.felt_seconds and shaken.felt.mmi == -math.inf:
                shaken.felt_seconds.clear()
                shaken.loss_mmi[shaken.site_km > REACH_KM], shaken.is_widespread = np.inf, False
        if not any(shaken.felt_seconds for shaken in self._shaken.values()):
            self._unserved = None
        self._under_way.expire(now_s)
        self.mmi[:] = self._under_way.mmi
        self._spread(list(self._shaken))
        for shaken in self._shaken.values():
            if shaken.is_widespread:
                self._under_way.add(shaken.far_mmi - shaken.loss_mmi, shaken.site_km, now_s)

    def _begin(self, station: Station, now_s: float) -> _Shaken:
        assert station.place is not None
        shaken = self._shaken[station] = _Shaken(distances_km(station.place, self._site_places))
        self._find_witness(station, shaken, now_s)
        return shaken

    def _neighbours_km(self, station: Station, now_s: float) -> dict[Station, float]:
        assert station.place is not None
        fit = (
            (other, km)
            for other, km in zip(*self._roster.nearest(station.place, _CANDIDATES, now_s), strict=True)
            if other.is_sound and SAME_PLACE_KM < km <= _FARTHEST_WITNESS_KM
        )
        return dict(islice(fit, _WITNESSES))

    def _find_witness(self, station: Station, shaken: _Shaken, now_s: float) -> None:
        if shaken.placed_count != self._roster.placed_count:
            shaken.meet(self._neighbours_km(station, now_s), self._roster.placed_count)
        heard_km = (
            km
            for other, km in shaken.neighbours_km.items()
            if other.fault != "gain" and self._roster.heard_s(other) > now_s - STOPPED_S
        )
        # Just after a start its noise has not been checked, and its neighbours are not known yet.
        is_unproved = self._roster.until_s(station) == 0 and self._roster.listed_count > 1
        shaken.nearest_km = 0.0 if station.fault or is_unproved else next(heard_km, math.inf)

    def _widen(self, station: Station, shaken: _Shaken, now_s: float) -> bool:
        """Returns whether the station now reaches more sites."""
        if self._unserved is None:
            self._unserved = np.array([not self._has_station(place, now_s) for place in self._site_places])
        added = self._unserved & (shaken.site_km > REACH_KM) & (shaken.site_km <= WIDE_REACH_KM)
        if has_added := bool(added.any()):
            shaken.loss_mmi[added] = damping_mmi(shaken.site_km[added])
            shaken.has_sites, shaken.is_widespread, shaken.far_mmi = True, True, -math.inf
            self._find_witness(station, shaken, now_s)
        return has_added

    def _has_station(self, place: Floats, now_s: float) -> bool:
        return any(
            station.is_sound and km <= REACH_KM
            for station, km in zip(*self._roster.nearest(place, _CANDIDATES, now_s), strict=True)
        )

    def _spread(self, stations: Sequence[Station]) -> bool:
        """Carry to the sites what each station now warns of, if that has risen."""
        before = self.mmi.tobytes()
        for station in stations:
            if (shaken := self._shaken.get(station)) is None or not shaken.has_sites:
                continue
            if (
                shaken.felt.mmi <= shaken.far_mmi
                and max(shaken.felt.mmi, shaken.foretold.mmi) <= shaken.own_mmi
            ):
                continue  # all that it has measured has been carried
            far_mmi, own_mmi = self._believed(shaken)
            if far_mmi > shaken.far_mmi:
                np.maximum(self.mmi, far_mmi - shaken.loss_mmi, out=self.mmi)
                shaken.far_mmi = far_mmi
            if own_mmi > shaken.own_mmi:
                np.maximum(self.mmi, own_mmi - shaken.own_loss_mmi, out=self.mmi)
                shaken.own_mmi = own_mmi
        return self.mmi.tobytes() != before

    def _believed(self, shaken: _Shaken) -> tuple[float, float]:
        """The station's intensity for all sites within reach, and for those on its own ground."""
        felt, foretold = shaken.felt.mmi, shaken.foretold.mmi
        borne_out = math.inf if shaken.nearest_km == math.inf else -math.inf
        for other, margin in shaken.witnesses.items():
            if borne_out >= felt and borne_out >= foretold:
                break
            # Noise too is reported at the floor of the scale.
            if (witness := self._shaken.get(other)) and witness.moved.mmi > LEAST_MMI:
                borne_out = max(borne_out, witness.moved.mmi + margin)
        if shaken.nearest_km <= P_WITNESS_KM:
            foretold = min(foretold, borne_out + _S_OVER_P_MMI)
        return min(felt, borne_out), max(felt, foretold) if shaken.nearest_km > WITNESS_KM else foretold
