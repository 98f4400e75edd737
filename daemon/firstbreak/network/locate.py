"""Where and when a local source would have to be, and the odds that there is one.

The search is an oct-tree over distance from the first station, azimuth and depth. Cells widen with
distance, as the uncertainty does, and the most probable are split again and again. Summing over the
cells gives the odds, the place and its uncertainty, whatever shape the network has.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from firstbreak.network import s_peak, strongest_p
from firstbreak.network.geometry import Floats, distance_km, distances_km
from firstbreak.network.likelihood import MISS, PickMap, density, log_silence, log_sum, row_medians
from firstbreak.network.picks import Grade, Pick, Station
from firstbreak.network.traveltimes import DEPTH_STEPS, DEPTHS_KM, TravelTimes

S_ERROR_RATIO = 1.7
_MAX_RANGE_KM = 500.0
_EVEN_RANGE_KM = 15.0
"""Cells are about equal within this distance of the first station, and grow in proportion beyond it."""
_USUAL_RANGE_KM = 40.0
"""Beyond this, ever fewer earthquakes are large enough to be noticed."""
_USUAL_DEPTH_KM, _LOG_DEPTH_SPREAD, _SHARE_AT_ANY_DEPTH = 15.0, 0.5, 0.05
_CLIMB_S_PER_KM = 0.15
_S_LAG_S = 0.1
"""An S onset runs late: soft layers under a station slow S far more than P, and it rises from P's coda."""
_SPEED_ERROR = 0.05
"""No model fits every region, and its error shows on all paths alike."""
_DETECTION_CHANCE = 0.85
_SPLIT_EACH_ROUND = 40
_SAMPLES = 31
"""How many epicentres stand for a solution's spread. It is odd, so that one of them is the median."""
DECAY_POWER, _LOG_AMPLITUDE_ERROR = 1.3, 1.0
"""P acceleration falls as this power of distance, give or take a factor of e from site to site."""
_S_SHARE_REPEATED, _S_SHARE_ALARMED, _S_SHARE = 0.5, 0.03, 0.15
"""How likely a pick is to be S. An S wave that alarms seldom follows a P wave that raised nothing."""
_HORIZONTAL_AS_P, _LATE_HORIZONTAL_AS_P = 0.3, 1e-3
"""How much less likely a pick is to be P if the vertical did not trigger, or did so earlier."""
_S_CROSSOVER_KM = 120.0
"""Beyond about here the first S wave is a weak one from the mantle, and a later one triggers."""
_FELT_REACH, _ALARM_REACH, _PLAIN_REACH = 3.0, 2.0, 1.2
"""A wave that gave such a pick should trigger stations out to so many times that pick's distance."""
_TRIGGERING_SNR = 2.5
"""It reaches no further than to where it has decayed to this, as a noisy sensor alarms just above it."""
_BLUR_S_PER_KM = 0.025
"""How much a difference of travel times varies across one of the first cells."""
_DUE_SLACK_S, _DUE_SLACK = 0.4, 0.03
"""The doubt in when a silent station was due: a fixed part, and a share of the travel time."""

_CELL_COUNTS = (12, 16, 4)
_CELL_SIZE = np.array([math.asinh(_MAX_RANGE_KM / _EVEN_RANGE_KM), 2 * math.pi, DEPTH_STEPS]) / _CELL_COUNTS
_FIRST_CELLS = (np.array(list(product(*map(range, _CELL_COUNTS)))) + 0.5) * _CELL_SIZE
_CHILDREN = np.array(list(product((-0.25, 0.25), repeat=3))) * _CELL_SIZE


class Zone(NamedTuple):
    """Where an earthquake has just been, and so where the next is most likely."""

    place: Floats
    radius_km: float
    depth_km: float
    share: float
    """Of the next earthquakes that its stations see."""


@dataclass(frozen=True, slots=True)
class Source:
    place: Floats
    depth_km: float
    origin_s: float
    stretch: float = 0.0
    """The share by which travel times exceed the model's."""

    def arrivals(self, station: Station, times: TravelTimes) -> tuple[float, float, float]:
        """When P and S are due, and the kilometres from the epicentre."""
        assert station.place is not None
        kilometres = distance_km(self.place, station.place)
        p_s, s_s = times.at(self.depth_km, kilometres)
        start_s = self.origin_s + _CLIMB_S_PER_KM * station.elevation_km
        return start_s + p_s * (1 + self.stretch), start_s + s_s * (1 + self.stretch), kilometres


@dataclass(frozen=True, slots=True)
class Solution:
    centre: Source
    """What is published: the geometric median, which has the least expected error."""
    best: Source
    """What picks are compared with: a place between two mirror images fits none of them."""
    uncertainty_km: float
    log_odds: float
    missed_by: float
    """How many silent stations should have triggered."""
    places: Floats
    """Equally probable epicentres."""
    log_peak_fit: float

    @property
    def log_place_odds(self) -> float:
        """For choosing between two places of one earthquake, on which the S waves' peaks have a say."""
        return self.log_odds + self.log_peak_fit

    def range_km(self, place: Floats) -> float:
        """For a magnitude: the geometric mean, since the median leaps between two likely places."""
        return float(np.exp(np.log1p(distances_km(place, self.places)).mean()) - 1)

    def ranges_km(self, places: Floats) -> Floats:
        """The median distances. A line of stations has mirror images that are both far from `centre`."""
        return np.partition(distances_km(self.places.T, places), _SAMPLES // 2)[:, _SAMPLES // 2]


class _Cells(NamedTuple):
    centre: Floats
    size: Floats
    east_km: Floats
    north_km: Floats
    origin_s: Floats
    stretch: Floats
    log_fit: Floats
    log_mass: Floats
    log_timing_mass: Floats
    """Without the amplitudes, which the alternative hypotheses and noise are not judged on."""
    missed_by: Floats
    log_peak_fit: Floats


def _spread(away_km2: Floats, scale_km2: float) -> Floats:
    return np.asarray(1 / (2 * math.pi * scale_km2 * (1 + away_km2 / scale_km2) ** 1.5))


def _squared_km(east_km: Floats, north_km: Floats, to_east_km: Floats, to_north_km: Floats) -> Floats:
    """A row for each cell and a column for each station.

    All such arrays are in Fortran's order, or each operation would loop over hundreds of short rows.
    """
    return np.asarray((to_east_km[:, None] - east_km) ** 2 + (to_north_km[:, None] - north_km) ** 2).T


def _depth_prior() -> Floats:
    crustal = np.exp(-0.5 * (np.log(DEPTHS_KM / _USUAL_DEPTH_KM) / _LOG_DEPTH_SPREAD) ** 2)
    shares = (1 - _SHARE_AT_ANY_DEPTH) * crustal / crustal.sum() + _SHARE_AT_ANY_DEPTH / DEPTH_STEPS
    return np.asarray(shares * _CELL_SIZE[2])


_DEPTH_PRIOR = _depth_prior()


def _depth_prior_in(zone: Zone) -> Floats:
    """Aftershocks lie at about their main shock's depth, which is itself in doubt."""
    spread_km = math.hypot(_USUAL_DEPTH_KM, _LOG_DEPTH_SPREAD * zone.depth_km)
    shares = _DEPTH_PRIOR * np.exp(-0.5 * ((DEPTHS_KM - zone.depth_km) / spread_km) ** 2)
    return np.asarray(shares * (_CELL_SIZE[2] / shares.sum()))


def _p_acceleration(pick: Pick) -> float:
    peaks = pick.first_peaks if pick.station.fault is None else []
    return max((peak.acceleration_m_s2 for peak in peaks if not peak.clipped), default=0.0)


class Search:
    """`timing` are picks believed to be P, whose median gives each cell a first origin time."""

    def __init__(
        self, pick_map: PickMap, timing: Collection[Pick], times: TravelTimes, zone: Zone | None
    ) -> None:
        self._pick_map, self._times = pick_map, times
        picks = pick_map.picks
        self._timing = np.array([pick in timing for pick in picks])
        self._onset_s = pick_map.onset_s - [_CLIMB_S_PER_KM * pick.station.elevation_km for pick in picks]
        self._zone = zone and (zone, *pick_map.plane.project(zone.place), _depth_prior_in(zone))
        accelerations = np.array([_p_acceleration(pick) for pick in picks]) * self._timing
        self._measured = np.flatnonzero(accelerations)
        self._log_acceleration = np.log(accelerations[self._measured])
        # After a gap the first amplitude may be of any wave.
        self._begun = np.flatnonzero(accelerations * [not pick.gap_s for pick in picks])
        self._begun_m_s2 = accelerations[self._begun]
        self._peaked = np.flatnonzero([pick.s_peak_s is not None for pick in picks])
        self._s_peak_s = (
            np.array([picks[i].s_peak_s for i in self._peaked.tolist()]) - pick_map.anchor.onset_s
        )
        alarmed = np.array([Grade.ALARM in pick.grade for pick in picks])
        repeated = np.array(
            [
                pick.is_s_like or any(p.station is pick.station for p in picks[:i])
                for i, pick in enumerate(picks)
            ]
        )
        self._s_share = np.where(repeated, _S_SHARE_REPEATED, np.where(alarmed, _S_SHARE_ALARMED, _S_SHARE))
        self._s_share *= [not (pick.is_too_sudden_for_s or pick.gap_s) for pick in picks]
        self._p_share = np.array(
            [
                _LATE_HORIZONTAL_AS_P
                if pick.is_late_horizontal
                else _HORIZONTAL_AS_P
                if pick.is_s_like
                else 1.0
                for pick in picks
            ]
        )
        felt = np.array([Grade.FELT in pick.grade for pick in picks])
        by_grade = np.where(felt, _FELT_REACH, np.where(alarmed, _ALARM_REACH, _PLAIN_REACH))
        over_noise = np.array([pick.signal_to_noise or math.inf for pick in picks]) / _TRIGGERING_SNR
        self._reach = np.clip(over_noise ** (1 / DECAY_POWER), _PLAIN_REACH, by_grade)
        self._cells = self._weigh(_FIRST_CELLS, np.ones(len(_FIRST_CELLS)))

    @property
    def log_odds(self) -> float:
        return log_sum(self._cells.log_timing_mass)

    def refine(self, rounds: int) -> None:
        for _ in range(rounds):
            order = np.argpartition(-self._cells.log_mass, _SPLIT_EACH_ROUND)
            split, kept = order[:_SPLIT_EACH_ROUND], order[_SPLIT_EACH_ROUND:]
            size = self._cells.size[split]
            centres = self._cells.centre[split, None] + size[:, None, None] * _CHILDREN
            children = self._weigh(centres.reshape(-1, 3), np.repeat(size / 2, len(_CHILDREN)))
            pairs = zip(self._cells, children, strict=True)
            self._cells = _Cells(*(np.concatenate([old[kept], new]) for old, new in pairs))

    def solution(self) -> Solution:
        cells = self._cells
        share = np.exp(cells.log_mass - log_sum(cells.log_mass))
        pull = share
        for _ in range(12):  # Weiszfeld's iteration
            away_km = np.hypot(cells.east_km - pull @ cells.east_km, cells.north_km - pull @ cells.north_km)
            pull = share / (away_km + 2)
            pull /= pull.sum()
        order = np.argsort(away_km)
        within = np.cumsum(share[order])
        radius_km = float(away_km[order[np.searchsorted(within, 0.9)]])
        drawn = order[np.searchsorted(within, (np.arange(_SAMPLES) + 0.5) / _SAMPLES)]
        places = self._pick_map.plane.places(cells.east_km[drawn], cells.north_km[drawn])
        best = np.zeros_like(share)
        best[np.argmax(cells.log_fit)] = 1
        missed_by, log_peak_fit = float(share @ cells.missed_by), float(share @ cells.log_peak_fit)
        return Solution(
            self._source(pull), self._source(best), radius_km, self.log_odds, missed_by, places, log_peak_fit
        )

    def _source(self, share: Floats) -> Source:
        cells, pick_map = self._cells, self._pick_map
        return Source(
            place=pick_map.plane.place(float(share @ cells.east_km), float(share @ cells.north_km)),
            depth_km=float(DEPTHS_KM[round(float(share @ cells.centre[:, 2]))]),
            origin_s=pick_map.anchor.onset_s + float(share @ cells.origin_s),
            stretch=float(share @ cells.stretch),
        )

    def _weigh(self, centre: Floats, size: Floats) -> _Cells:
        pick_map = self._pick_map
        range_km = _EVEN_RANGE_KM * np.sinh(centre[:, 0])
        east_km, north_km = range_km * np.sin(centre[:, 1]), range_km * np.cos(centre[:, 1])
        depth_step = np.rint(centre[:, 2:]).astype(np.intp)
        depth_km = DEPTHS_KM[depth_step]
        across_km = np.sqrt(_squared_km(east_km, north_km, pick_map.east_km, pick_map.north_km))
        p_s, s_s = self._times.on_grid(depth_step, across_km)

        # A large cell stands for places whose times differ, so it must be judged more leniently.
        extent_km = np.sqrt(range_km[:, None] ** 2 + depth_km**2 + _EVEN_RANGE_KM**2)
        blur_s_per_km = _BLUR_S_PER_KM * size[:, None]
        apart_share = np.divide(pick_map.apart_km, extent_km, order="F")
        lever_km = np.minimum(pick_map.apart_km * (0.5 + apart_share), extent_km)
        p_error_s = np.sqrt(pick_map.error_s**2 + (blur_s_per_km * lever_km) ** 2)
        s_error_s = S_ERROR_RATIO * np.sqrt(
            np.add(pick_map.error_s**2, (blur_s_per_km * extent_km) ** 2, order="F")
        )

        origin_s, stretch = self._fit_clock(p_s, p_error_s)
        since_origin_s = np.subtract(self._onset_s, origin_s, order="F")
        as_p = self._p_share * density(since_origin_s - p_s * (1 + stretch), p_error_s)
        as_s = self._s_share * density(since_origin_s - _S_LAG_S - s_s * (1 + stretch), s_error_s)
        as_s /= 1 + np.square(np.square(across_km / _S_CROSSOVER_KM))
        support = pick_map.likelihood_ratio * (as_p + as_s)
        belongs = support / (MISS + support) + 1e-9
        origin_error_s = np.sqrt(2 * math.pi / (belongs / p_error_s**2).sum(axis=1))
        log_fit = np.log(MISS + support).sum(axis=1) + np.log(np.minimum(origin_error_s, 3 * p_error_s[:, 0]))

        log_fit -= 0.5 * (stretch[:, 0] / _SPEED_ERROR) ** 2

        # A small earthquake dies out: silence counts only as far out as the picks say it would be felt.
        slant_km = np.sqrt(across_km**2 + depth_km**2)
        reach_km = (belongs * slant_km * self._reach).sum(axis=1) / belongs.sum(axis=1)
        silent_km2 = _squared_km(east_km, north_km, pick_map.silent_east_km, pick_map.silent_north_km)
        due_s, _ = self._times.on_grid(depth_step, np.sqrt(silent_km2))
        beyond = (silent_km2 + depth_km**2) / reach_km[:, None] ** 2
        overdue = pick_map.overdue(
            origin_s + due_s * (1 + stretch), _DUE_SLACK_S + _DUE_SLACK * due_s + blur_s_per_km * extent_km
        )
        missed = overdue * _DETECTION_CHANCE / (1 + beyond * beyond * beyond)
        log_fit += log_silence(missed)

        area_km2 = range_km * _EVEN_RANGE_KM * np.cosh(centre[:, 0]) * _CELL_SIZE[0] * _CELL_SIZE[1]
        log_fit += np.log(self._prior(east_km, north_km, depth_step[:, 0], area_km2 * size**2))
        log_volume = np.log(area_km2 * size**3)
        log_timing_mass = log_fit + log_volume
        log_fit += self._log_amplitude_fit(slant_km)
        if len(self._begun) >= 2:
            log_fit += strongest_p.log_fit(self._begun_m_s2, across_km[:, self._begun])
        log_peak_fit = np.zeros_like(log_fit)
        if len(peaked := self._peaked):
            s_travel_s = s_s[:, peaked] * (1 + stretch)
            log_peak_fit = s_peak.log_fit(self._s_peak_s - origin_s, s_travel_s, slant_km[:, peaked])
        log_fit += log_peak_fit
        return _Cells(
            centre,
            size,
            east_km,
            north_km,
            origin_s[:, 0],
            stretch[:, 0],
            log_fit,
            log_fit + log_volume,
            log_timing_mass,
            missed.sum(axis=1),
            log_peak_fit,
        )

    def _fit_clock(self, p_s: Floats, error_s: Floats) -> tuple[Floats, Floats]:
        """For each cell, the origin time, and the share by which the ground is slower than the model."""
        origins_s = self._onset_s - p_s
        origin_s = row_medians(origins_s[:, self._timing])
        stretch = np.zeros_like(origin_s)
        for _ in range(3):
            residual_s = origins_s - origin_s - stretch * p_s
            weight = self._p_share * (error_s / (error_s**2 + residual_s**2 / 6)) ** 2
            share = weight / weight.sum(axis=1, keepdims=True)
            mean_p_s = (share * p_s).sum(axis=1, keepdims=True)
            lever = weight * (p_s - mean_p_s)
            stiffness = (lever * p_s).sum(axis=1, keepdims=True) + 1 / _SPEED_ERROR**2
            stretch = (lever * origins_s).sum(axis=1, keepdims=True) / stiffness
            origin_s = (share * origins_s).sum(axis=1, keepdims=True) - stretch * mean_p_s
        return origin_s, stretch

    def _prior(self, east_km: Floats, north_km: Floats, step: NDArray[np.intp], area_km2: Floats) -> Floats:
        """For each square kilometre, at that step of depth."""
        prior = _spread(east_km**2 + north_km**2, _USUAL_RANGE_KM**2) * _DEPTH_PRIOR[step]
        if self._zone is None:
            return np.asarray(prior)
        zone, zone_east_km, zone_north_km, depth_prior = self._zone
        away_km2 = (east_km - zone_east_km) ** 2 + (north_km - zone_north_km) ** 2
        width_km2 = zone.radius_km**2 + area_km2 / 6
        in_zone = np.exp(-away_km2 / (2 * width_km2)) / (2 * math.pi * width_km2)
        return np.asarray((1 - zone.share) * prior + zone.share * in_zone * depth_prior[step])

    def _log_amplitude_fit(self, slant_km: Floats) -> Floats | float:
        """Onsets hardly tell how far off a source outside the network is. The fall of amplitude does."""
        if len(self._measured) < 2:
            return 0.0
        at_source = self._log_acceleration + DECAY_POWER * np.log(slant_km[:, self._measured])
        scatter = at_source - at_source.mean(axis=1, keepdims=True)
        return np.asarray(np.log(density(scatter, _LOG_AMPLITUDE_ERROR)).sum(axis=1))
