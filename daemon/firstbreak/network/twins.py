"""Whether two sources are one earthquake.

One earthquake can be found twice: from two groups of stations, from its S waves taken for P, from a
station with a wrong clock, or from a second burst of the same rupture. A new set of picks is checked
against the known earthquakes before it becomes an event, and events against each other as they grow.
"""

from collections.abc import Callable
from statistics import median_low

from firstbreak.messages import Event
from firstbreak.network import coda, relations, rupture
from firstbreak.network.geometry import distance_km
from firstbreak.network.hypocentre import FEW_STATIONS, VAGUE_KM, Hypocentre
from firstbreak.network.likelihood import expected_error_s
from firstbreak.network.locate import S_ERROR_RATIO, Solution
from firstbreak.network.nucleation import Nucleus
from firstbreak.network.picks import FIRST_WAVE_S, OUTSIZED, Pick
from firstbreak.network.traveltimes import TravelTimes

SAME_ORIGIN_S = 2.0
_SAME_PLACE_KM = 30.0
_DURATIONS, _DURATIONS_IF_LARGE = 1.5, 2.5
"""A rupture can last so many times its usual duration. Large ones pause, and jump from fault to fault."""
_MOST_PICKS, _LEAST_PICKS = 2 / 3, 3
_SHARED_STATIONS = 5
"""Sources that so many stations both hold may differ by their uncertainties, and be one."""
_SAME_MAGNITUDE = 0.7
"""Two sizes of one earthquake, from different places and stations, differ by no more."""
_NO_LARGER = 0.3
"""In magnitude, about the uncertainty of a size. It adds less than half a unit of intensity."""
_S_AS_P_MAGNITUDE = 1.2
"""An S wave that is taken for P gives a magnitude up to this much too large."""
_OUTGROWING_S = 3.0
"""By then the P wave of a main shock has grown past that."""
_S_OVER_P, _LEAST_S_WAVES = 2.5, 2
"""In acceleration: half of what a double couple gives. It takes two stations, so that no knock decides."""
_FAR_LARGER = 2.0
"""No error of place makes a twin this much larger. It is a main shock among a foreshock's picks."""
_DOUBT_KM_S = 15.0
"""An error in the place mostly goes into the origin time, and shifts the onsets far less than P travels."""


def same_rupture_s(size: float | None) -> float:
    """For how long after its P wave a new burst at a station is taken for more of the same earthquake."""
    size = size or 0.0
    return relations.rupture_s(size) * (
        _DURATIONS_IF_LARGE if size >= rupture.LEAST_MAGNITUDE else _DURATIONS
    )


def _is_within_reach(known: Solution, size: float | None, other: Solution) -> bool:
    doubt_km = _SAME_PLACE_KM + known.uncertainty_km + other.uncertainty_km
    reach_km = doubt_km + rupture.RUPTURE_KM_S * same_rupture_s(size)
    return distance_km(known.centre.place, other.centre.place) <= reach_km


def is_covered_by(known: Hypocentre, size: float, new: Hypocentre, new_size: float, now_s: float) -> bool:
    """Is the new source no larger, at about the same place, and seen only through the known one's waves?

    Then it may well be made of them, and the sites are warned already if it is not. But a main shock is no
    larger than its foreshock in its first seconds. Only a large rupture would grow with it.
    """
    first = new.p_picks[0]
    if now_s < first.onset_s + relations.P_WINDOW_S and size < rupture.LEAST_MAGNITUDE:
        return False
    due = known.due(first.station)
    return (
        new_size <= size + _NO_LARGER
        and due.p_s - due.slack_s < now_s
        and first.onset_s < coda.s_end_s(known.solution.best, due, size)
        and _is_within_reach(known.solution, size, new.solution)
    )


def is_same_rupture(known: Hypocentre, size: float | None, solution: Solution, first: Pick) -> bool:
    """Is `solution`, whose first P pick is `first`, the known earthquake again or a later part of it?"""
    mine, lasts_s = known.solution, same_rupture_s(size)
    if not _is_within_reach(mine, size, solution):
        return False
    due, own = known.due(first.station), known.members.get(first.station)
    may_be_main_shock = first.is_too_sudden_for_s and not coda.may_be_growing(size)
    if may_be_main_shock and size is not None and coda.dwarfs(first, mine.best, due, size):
        return False  # its first two picks can fit any origin time
    if abs(mine.centre.origin_s - solution.centre.origin_s) < SAME_ORIGIN_S:
        return True
    if first.gap_s and coda.may_be_growing(size):
        lasts_s += first.gap_s
    if own and own.event_id == known.event_id and not own.is_outsized:
        return -SAME_ORIGIN_S <= first.onset_s - own.onset_s <= SAME_ORIGIN_S + lasts_s
    return not first.is_outsized and -due.slack_s <= first.onset_s - due.p_s <= due.slack_s + lasts_s


def is_after_rupture(pick: Pick, due: coda.Due, size: float | None) -> bool:
    return pick.onset_s > due.p_s + SAME_ORIGIN_S + same_rupture_s(size)


def may_be_of_later_shock(pick: Pick, known: Hypocentre, size: float | None, now_s: float) -> bool:
    """Even in a nucleus that begins with one of the known earthquake's own waves.

    A pick takes its first seconds to show how steep it is, and whether it alarms.
    """
    due, is_young = known.due(pick.station), now_s < pick.onset_s + FIRST_WAVE_S
    return is_after_rupture(pick, due, size) and (is_young or coda.is_new_onset(pick, due, size))


def would_pass_for_s(pick: Pick, known: Hypocentre, size: float | None) -> bool:
    """A later shock's onset would draw the source away. Two P picks fix its times too poorly to tell."""
    if not pick.is_steep or len(known.p_picks) < _LEAST_PICKS or pick in known.p_picks:
        return False
    due = known.due(pick.station)
    is_late = pick.onset_s > due.p_s + due.slack_s and is_after_rupture(pick, due, size)
    return is_late and coda.is_new_onset(pick, due, size)


def would_give_picks(nucleus: Nucleus, known: Hypocentre, times: TravelTimes) -> bool:
    """Would the new source have given the known earthquake's P picks too?"""
    source, first = nucleus.solution.best, nucleus.p_picks[0]
    doubt_s = min(nucleus.solution.uncertainty_km, VAGUE_KM) / _DOUBT_KM_S
    dues_s = [source.arrivals(pick.station, times)[0] for pick in known.p_picks]
    return all(
        abs(pick.onset_s - due_s) <= 3 * expected_error_s(due_s - first.onset_s) + doubt_s
        for pick, due_s in zip(known.p_picks, dues_s, strict=True)
    )


def is_twin(
    better: Hypocentre,
    size: float | None,
    worse: Hypocentre,
    worse_size: float | None,
    is_too_strong: Callable[[Pick], bool],
) -> bool:
    """Is `worse` the same earthquake as `better`, and the one of the two to retire?

    `is_too_strong` says whether a pick is more than `better` could have caused.
    """
    if abs(better.first_s - worse.first_s) > coda.CODA_S:
        return False
    if sum(not is_too_strong(pick) for pick in worse.p_picks) < _MOST_PICKS * len(worse.p_picks):
        return False
    # A main shock's waves swell its foreshock's size, but not its onsets.
    if _onset_at_source(worse) > OUTSIZED * _onset_at_source(better) > 0:
        return False
    has_more_picks = len(better.p_picks) >= len(worse.p_picks)
    if size is None or worse_size is None:
        return has_more_picks and _explains(better, size, worse, worse_size)
    if worse_size > size + _FAR_LARGER:
        return False
    if has_more_picks and abs(size - worse_size) <= _SAME_MAGNITUDE and _overlap(better, worse, size):
        return True
    # The other may have gathered more picks, and yet have begun from this one's S waves.
    is_earlier = better.first_s < worse.first_s and len(better.p_picks) >= _LEAST_PICKS
    is_better = has_more_picks or (is_earlier and worse_size <= size + _SAME_MAGNITUDE)
    return is_better and _explains(better, size, worse, worse_size)


def _onset_at_source(hypocentre: Hypocentre) -> float:
    """0 unless two stations have measured it, so that no wrong sensitivity decides."""
    levels = [level for pick in hypocentre.p_picks[:FEW_STATIONS] if (level := hypocentre.at_source(pick))]
    return median_low(levels) if len(levels) >= 2 else 0.0


def may_outgrow(size: float | None, new_size: float | None, new_age_s: float) -> bool:
    """A main shock's first P waves can pass for its foreshock's S. Its growth soon tells them apart."""
    is_larger = size is not None and new_size is not None and new_size > size + _SAME_MAGNITUDE
    return is_larger and new_age_s < _OUTGROWING_S


def was_first_sight(told: Event | None, size: float) -> bool:
    """Was what a ghost has told this earthquake, ill placed? A far smaller one was a foreshock, or noise."""
    return told is not None and told.magnitude is not None and size <= told.magnitude + _FAR_LARGER


def was_swollen(told: Event | None, size: float | None) -> bool:
    """Was what it has told the size of a later earthquake, whose waves have now been taken from it?"""
    return told is not None and size is not None and (told.magnitude or 0.0) > size + _FAR_LARGER


def _overlap(one: Hypocentre, other: Hypocentre, size: float) -> bool:
    """Two ruptures at one time and place are sized from the same waves, whatever their picks say.

    One station's wrong clock or place can split a moderate earthquake's picks between two such sources.
    """
    here, there, lasts_s = one.solution.centre, other.solution.centre, same_rupture_s(size)
    apart_s, reach_km = abs(here.origin_s - there.origin_s), _SAME_PLACE_KM + rupture.RUPTURE_KM_S * lasts_s
    if size < rupture.LEAST_MAGNITUDE:
        if max(one.solution.uncertainty_km, other.solution.uncertainty_km) > VAGUE_KM:
            return False  # its origin time is as vague, and may pass for a foreshock's
        lasts_s = SAME_ORIGIN_S + min(lasts_s, SAME_ORIGIN_S)
        if len(one.members.keys() & other.members.keys()) >= _SHARED_STATIONS:
            reach_km += one.solution.uncertainty_km + other.solution.uncertainty_km
    return apart_s <= lasts_s and distance_km(here.place, there.place) <= reach_km


def _has_own_s_waves(hypocentre: Hypocentre) -> bool:
    """Then its P picks are no other earthquake's S waves, which only die away unless a rupture goes on."""
    p_m_s2 = {pick.station: pick.first_m_s2 for pick in hypocentre.p_picks}
    rises = sum(
        pick.first_m_s2 > _S_OVER_P * p_m_s2.get(pick.station, 0.0) > 0 for pick in hypocentre.s_picks
    )
    return rises >= _LEAST_S_WAVES


def _explains(better: Hypocentre, size: float | None, worse: Hypocentre, worse_size: float | None) -> bool:
    """Are most of the P picks of `worse` the P or S waves of `better`?"""
    may_be_s = size is None or worse_size is None or worse_size <= size + _S_AS_P_MAGNITUDE
    if may_be_s and (size or 0.0) < rupture.LEAST_MAGNITUDE:
        may_be_s = not _has_own_s_waves(worse)
    doubt_s = min(better.solution.uncertainty_km, VAGUE_KM) / _DOUBT_KM_S
    count = 0
    for pick in worse.p_picks:
        due = better.due(pick.station)
        slack_s = 3 * expected_error_s(due.p_s - better.first_s) + doubt_s
        is_s = may_be_s and abs(pick.onset_s - due.s_s) <= S_ERROR_RATIO * slack_s
        is_s &= not coda.is_new_onset(pick, due, size)
        if is_s and size is not None and pick.station.fault is None:
            is_s = not coda.dwarfs(pick, better.solution.best, due, size)
        count += is_s or pick.off_s(due.p_s) <= slack_s
    return count >= _MOST_PICKS * len(worse.p_picks)
