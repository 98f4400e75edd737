"""Whether a pick and its neighbours are the start of an earthquake.

The free picks around it are located, and the odds of that source against noise must pass what the network's
size asks for. The source must also beat two alternatives: a glitch at one instant, and a teleseism.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from firstbreak.network.alternatives import distant_log_odds, glitch_log_odds
from firstbreak.network.background import highest_ratio
from firstbreak.network.context import NEIGHBOURS, Context
from firstbreak.network.likelihood import MISS, PickMap, expected_error_s, pick_error_s
from firstbreak.network.locate import S_ERROR_RATIO, Search, Solution, Source, Zone
from firstbreak.network.picks import FIRST_WAVE_S, Grade, Pick, Station, are_apart, by_onset
from firstbreak.network.silence import is_patchy
from firstbreak.network.traveltimes import TravelTimes

_MAX_ERRORS = 4.0
"""A pick further than so many of its expected errors from both P and S is of something else."""
_MAX_PICKS = 32
"""More add time to a search, and no accuracy."""
_MAX_LAG_S, _SLACK_S = 45.0, 1.5
"""Two picks of one earthquake lie at most this far apart, and within this of the slowest wave's time."""
_ANCHORS_TRIED = 3
"""The earliest picks may be noise, so this many are tried in turn as the first arrival."""
_FIRST_LOOK_MARGIN = 3.0
"""The log odds that one round of refining can add. A coarse search that lacks more is given up."""
_GLITCH_PRIOR, _DISTANT_PRIOR, _LOW_FREQUENCY_DISTANT_PRIOR = -1.0, 1.5, 7.0
"""Log odds of each alternative against a local source, before the onsets are looked at."""
SURE_PICKS, _SURE_MARGIN = 5, 3.0
"""With so many picks and such log odds, an alternative also explains the picks that follow."""
_SILENT_ALLOWED, _SILENT_FOR_EACH_PICK = 5, 2
"""How many silent stations the search for companions passes, and how many more each pick earns."""
_MISFIT_S = 15.0
"""About what P takes for a degree: one wrong digit in a station's coordinates."""
FAR_WEAKER = 100.0
"""Ground and radiation pattern together make two stations differ by up to about 30 times."""
_WEAKER_THAN_SUDDEN = 10.0
"""Less will do where the later picks are surely P waves, and the earlier one barely rose from its noise."""
USEFUL_RATIO = 5.0
"""A pick whose likelihood ratio is lower can join an event, and cannot help to start one."""
CURVING_S = 1.0
"""In this time the front from a deep source shows that it is not one instant everywhere."""


class Fit(NamedTuple):
    solution: Solution
    pick_map: PickMap


class Alternative(NamedTuple):
    """The picks are better explained by something other than a local earthquake."""

    is_glitch: bool
    picks: Sequence[Pick]
    is_sure: bool


def label(picks: Sequence[Pick], source: Source, times: TravelTimes) -> tuple[list[Pick], list[Pick]]:
    """The P picks and the S picks of a source, at most one of each for a station, by onset."""
    arrivals = [source.arrivals(pick.station, times) for pick in picks]
    first_s = min(p_s for p_s, _, _ in arrivals)
    best: tuple[dict[Station, tuple[float, Pick]], ...] = ({}, {})
    for pick, (p_s, s_s, _) in zip(picks, arrivals, strict=True):
        error_s = math.hypot(expected_error_s(p_s - first_s), pick_error_s(pick))
        misfits = abs(pick.onset_s - p_s) / error_s, abs(pick.onset_s - s_s) / (S_ERROR_RATIO * error_s)
        if pick.gap_s:  # it counts as P, for a station that has no better
            fits = pick.off_s(p_s) <= _MAX_ERRORS * expected_error_s(p_s - first_s)
            misfits = _MAX_ERRORS if fits else math.inf, math.inf
        follows_p = pick.station in best[0] and best[0][pick.station][0] < misfits[0]
        wave = int(follows_p or misfits[1] + 1 < misfits[0] or misfits[0] > _MAX_ERRORS)
        wave *= not (pick.is_too_sudden_for_s or pick.gap_s)
        if misfits[wave] <= best[wave].get(pick.station, (_MAX_ERRORS,))[0]:
            best[wave][pick.station] = misfits[wave], pick
    p_picks, s_picks = (sorted((pick for _, pick in found.values()), key=by_onset) for found in best)
    return p_picks, s_picks


def fit(
    picks: Sequence[Pick], timing: Sequence[Pick], now_s: float, context: Context, zone: Zone | None
) -> Fit:
    """Locate picks, by onset, that are believed to be of one earthquake. `timing` are P picks among them."""
    pick_map = _pick_map(timing[0], picks, now_s, context)
    return Fit(_solve(pick_map, timing, context, zone), pick_map)


def relocate(
    picks: Sequence[Pick], timing: Sequence[Pick], now_s: float, context: Context, zone: Zone | None
) -> Solution:
    """As `fit`, for a known event, where only the place matters and some picks may be of another."""
    pick_map = _pick_map(timing[0], picks, now_s, context)
    pick_map.level_ratios()
    return _solve(pick_map, timing, context, zone)


def _solve(pick_map: PickMap, timing: Sequence[Pick], context: Context, zone: Zone | None) -> Solution:
    pick_map.count_stations_once()
    search = Search(pick_map, timing, context.times, zone)
    search.refine(5)
    return search.solution()


def find_alternative(pick_map: PickMap, log_odds: float) -> Alternative | None:
    picks = pick_map.picks
    margin = glitch_log_odds(pick_map) + _GLITCH_PRIOR - log_odds
    is_glitch = margin > 0
    # Stations at one distance around a local source see as flat a front as a teleseism's.
    is_local = any(pick.is_near for pick in picks) or 2 * sum(pick.seems_local for pick in picks) > len(picks)
    if not is_glitch and not is_local:
        is_low_frequency = 2 * sum(pick.is_low_frequency for pick in picks) > sum(
            bool(pick.peaks) for pick in picks
        )
        margin = (
            distant_log_odds(pick_map)
            + (_LOW_FREQUENCY_DISTANT_PRIOR if is_low_frequency else _DISTANT_PRIOR)
            - log_odds
        )
    is_sure = len(picks) >= SURE_PICKS and margin > _SURE_MARGIN
    return Alternative(is_glitch, picks, is_sure) if margin > 0 else None


class Nucleus(NamedTuple):
    solution: Solution
    p_picks: list[Pick]
    s_picks: list[Pick]
    known_s: float
    zone: Zone | None


def nucleate(
    seed: Pick, context: Context, zone: Zone | None, reweigh: Callable[[Pick], None], now_s: float = -math.inf
) -> Nucleus | Alternative | None:
    """`reweigh` brings a pick's likelihood ratio up to date. Most picks need no search at all."""
    picks = _companions(seed, context)
    if not _is_promising(picks, context):
        return None
    burst_per_s = context.bursts.rates(seed, picks, context.roster)
    for pick in picks:
        reweigh(pick)
        pick.likelihood_ratio = min(pick.likelihood_ratio, highest_ratio(pick, burst_per_s))
    now_s = max(now_s, *(pick.known_s for pick in picks))
    picks = _without_earlier_waves(picks, seed)
    for start in range(min(_ANCHORS_TRIED, picks.index(seed) + 1)):
        anchor, rest = picks[start], picks[start:]
        if not _is_promising(rest, context):
            return None
        if found := _grow(anchor, rest, now_s, context, zone):
            return found
    # Among many unrelated picks the first few may all be noise, while the strongest is not.
    strongest = max(picks, key=lambda pick: pick.likelihood_ratio)
    return _grow(strongest, picks, now_s, context, zone) if picks.index(strongest) >= _ANCHORS_TRIED else None


def _without_earlier_waves(picks: list[Pick], seed: Pick) -> list[Pick]:
    """A known earthquake's S waves stay free, and as first arrivals would draw a distant new one to them."""
    first = next((pick for pick in picks if pick.likelihood_ratio >= USEFUL_RATIO), picks[0])
    return [
        pick
        for pick in picks
        if pick is seed or not (pick.is_explained and pick.onset_s < first.onset_s and are_apart(pick, first))
    ]


def _grow(
    anchor: Pick, picks: list[Pick], now_s: float, context: Context, zone: Zone | None
) -> Nucleus | Alternative | None:
    needed = context.needed_log_odds
    pick_map = _pick_map(anchor, picks, now_s, context)
    if len(picks) >= 3 and glitch_log_odds(pick_map) > _ceiling(picks):
        return Alternative(True, picks, len(picks) >= SURE_PICKS)
    search = Search(pick_map, [anchor], context.times, zone)
    for margin in (2 * _FIRST_LOOK_MARGIN, _FIRST_LOOK_MARGIN):
        if search.log_odds < needed - margin:
            return None
        search.refine(1)
    if alternative := find_alternative(pick_map, search.log_odds):
        return alternative
    p_picks, s_picks = label(picks, search.solution().best, context.times)
    members = sorted(p_picks + s_picks, key=by_onset)
    if sum(pick.likelihood_ratio >= USEFUL_RATIO for pick in p_picks) < 2 or not _is_promising(
        members, context
    ):
        return None
    solution, pick_map = fit(members, p_picks, now_s, context, zone)
    p_picks, s_picks = label(members, solution.best, context.times)
    stations = {pick.station for pick in p_picks + s_picks}
    is_quorate = context.has_quorum(p_picks) or context.are_enough(stations, context.settings.min_stations)
    if solution.log_odds < needed or len(p_picks) < 2 or not is_quorate:
        return None
    # Many misses are forgiven for the sake of poor stations, but not on the word of weak picks alone.
    alarms = sum(Grade.ALARM in pick.grade for pick in p_picks)
    if alarms < 2 and solution.missed_by > len(stations) / 2 + 1:
        return None
    if is_patchy(solution.best, p_picks, now_s, context):
        return None
    # The alternatives have one wave each, and a second glitch or a later distant phase can pass for S.
    p_fit = fit(p_picks, p_picks, now_s, context, zone) if s_picks else Fit(solution, pick_map)
    return find_alternative(p_fit.pick_map, p_fit.solution.log_odds) or Nucleus(
        solution, p_picks, s_picks, now_s, zone
    )


def _pick_map(anchor: Pick, picks: Sequence[Pick], now_s: float, context: Context) -> PickMap:
    assert anchor.station.place is not None
    neighbours, _ = context.roster.nearest(anchor.station.place, NEIGHBOURS, anchor.onset_s)
    heard = {pick.station for pick in picks}
    if anchor.event_id is not None:  # a large event is located from a sample of its picks
        heard.update(s for s in neighbours if any(pick.event_id == anchor.event_id for pick in s.picks))
        heard.update(s for s in neighbours if _was_shaken(s, anchor.onset_s, now_s))
    silent = [s for s in neighbours if s not in heard and context.is_witness(s, anchor.onset_s)]
    return PickMap(anchor, picks, context.roster.silence(silent, now_s))


def _was_shaken(station: Station, first_s: float, now_s: float) -> bool:
    """Then it was not silent, though a wrong clock or place may keep its pick from fitting."""
    picks = station.between(first_s - _MISFIT_S, min(now_s, first_s + _MISFIT_S))
    return any(Grade.FELT | Grade.ALARM in pick.grade for pick in picks)


def _companions(seed: Pick, context: Context) -> list[Pick]:
    """The free picks around `seed` that no wave is too fast to link with it, by onset.

    The search stops at a belt of silent stations: what lies beyond is noise, or another earthquake.
    """
    assert seed.station.place is not None
    count = max(NEIGHBOURS, 2 * context.settings.min_stations)
    slowest_km_s = min([layer.vs_km_s for layer in context.settings.layers[-1:]] + [3.2])
    picks, patience = [seed], _SILENT_ALLOWED
    for station, km in zip(*context.roster.nearest(seed.station.place, count, seed.onset_s), strict=True):
        lag_s = min(km / slowest_km_s + _SLACK_S, _MAX_LAG_S)
        near = station.between(seed.onset_s - seed.gap_s - lag_s, seed.onset_s + lag_s)
        if free := [pick for pick in near if may_accompany(pick, seed)]:
            picks += free
            patience += _SILENT_FOR_EACH_PICK
        elif (
            station is not seed.station
            and context.roster.was_listening(station, seed.onset_s)
            and context.is_witness(station, seed.onset_s)
        ):
            patience -= 1
            if patience < 0:
                break
    return sorted([seed, *without_forerunners(picks[1:], picks)][:_MAX_PICKS], key=by_onset)


def without_forerunners(picks: Iterable[Pick], p_picks: Sequence[Pick]) -> list[Pick]:
    """An earlier pick is nearer to the source, so one that is far weaker is of another, smaller shock.

    It takes two stations of `p_picks`, where there are two, so that no wrong sensitivity decides it.
    """
    later = [(one, one.first_m_s2, one.is_too_sudden_for_s) for one in p_picks]
    least = min(len({one.station for one in p_picks}), 2) or 1

    def is_forerunner(pick: Pick) -> bool:
        # One too weak to alarm, such as a foreshock's S wave, need only be no later than the others.
        from_s = pick.onset_s + (FIRST_WAVE_S if Grade.ALARM in pick.grade else -FIRST_WAVE_S)
        after = [entry for entry in later if entry[0].onset_s > from_s]
        if len(after) < least or not (own_m_s2 := pick.first_m_s2):
            return False
        if_sudden = FAR_WEAKER if pick.is_too_sudden_for_s else _WEAKER_THAN_SUDDEN
        dwarfing = {
            one.station
            for one, m_s2, is_sudden in after
            if m_s2 > own_m_s2 * (if_sudden if is_sudden else FAR_WEAKER)
        }
        return len(dwarfing) >= least

    return [pick for pick in picks if not is_forerunner(pick)]


def may_accompany(pick: Pick, seed: Pick) -> bool:
    # The front from a deep source is flat at first. What seemed a glitch stays until the front can curve.
    is_past_glitch = pick.is_glitch and abs(pick.onset_s - seed.onset_s) > CURVING_S
    return pick.is_free and pick is not seed and not is_past_glitch and pick.station.fault != "timing"


def _is_promising(picks: Sequence[Pick], context: Context) -> bool:
    return len(picks) >= 2 and _ceiling(picks) >= context.needed_log_odds and context.has_quorum(picks)


def _ceiling(picks: Sequence[Pick]) -> float:
    """The log odds if every pick fitted perfectly, where the density of a residual is 1 a second."""
    return sum(math.log(max(MISS + pick.likelihood_ratio, 1)) for pick in picks)
