"""Whether a young event still stands, now that more stations have had their say by pick or by silence.

One that does not may be no earthquake, or a true one that a stray pick has led to a wrong place. So it is
cancelled only if its picks would no longer start an earthquake.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from firstbreak.network.context import NEIGHBOURS, Context
from firstbreak.network.hypocentre import VAGUE_KM, Hypocentre
from firstbreak.network.nucleation import Nucleus, find_alternative, fit, nucleate
from firstbreak.network.picks import Pick
from firstbreak.network.silence import excused, is_patchy

_DOUBTFUL_STATIONS, _DOUBT_S = 4, 30.0
"""An event with so few stations is tested afresh each second, for this long."""
_LOST_LOG_ODDS = 7.0
"""It fails when its odds have fallen to a thousandth of what it took to declare it."""
_MOST_BLURRING = 4.0
"""A review does not move an event to a place that is this many times less certain."""
_SEEDS_TRIED, _LEAST_SHARED = 3, 2
"""Its strongest P picks are tried as the start, and what they start must share so many picks with it."""


def stands(
    hypocentre: Hypocentre, now_s: float, context: Context, reweigh: Callable[[Pick], None], *, is_alone: bool
) -> bool:
    """`reweigh` must take no account of its own waves."""
    if now_s > hypocentre.first_s + _DOUBT_S:
        return True
    if len(hypocentre.members) <= _DOUBTFUL_STATIONS:
        with _reweighed(hypocentre.s_picks, reweigh):
            if not _is_still_likely(hypocentre, now_s, context, is_alone):
                return False
    p_picks = hypocentre.p_picks
    return len(p_picks) > NEIGHBOURS or not is_patchy(hypocentre.solution.best, p_picks, now_s, context)


def find_again(
    hypocentre: Hypocentre, now_s: float, context: Context, reweigh: Callable[[Pick], None]
) -> Nucleus | None:
    """Its picks must have been set free. `reweigh` is as for `stands`."""
    own = hypocentre.picks
    for pick in own:
        reweigh(pick)
    free = sorted(
        (pick for pick in hypocentre.p_picks if pick.is_free), key=lambda pick: -pick.likelihood_ratio
    )
    for seed in free[:_SEEDS_TRIED]:
        found = nucleate(seed, context, hypocentre.zone, reweigh, now_s)
        if isinstance(found, Nucleus) and sum(pick in own for pick in found.p_picks) >= _LEAST_SHARED:
            return found
    return None


@contextmanager
def _reweighed(picks: Sequence[Pick], reweigh: Callable[[Pick], None]) -> Iterator[None]:
    """The old weights come back, since S picks stay free and at their full weight would start a twin."""
    ratios = {pick: pick.likelihood_ratio for pick in picks}
    for pick in picks:
        reweigh(pick)
    try:
        yield
    finally:
        for pick, ratio in ratios.items():
            pick.likelihood_ratio = ratio


def _is_still_likely(hypocentre: Hypocentre, now_s: float, context: Context, is_alone: bool) -> bool:
    solution, pick_map = fit(hypocentre.picks, hypocentre.p_picks, now_s, context, hypocentre.zone)
    # A stray pick can open a second place far away, whose distances would swell the size.
    if solution.uncertainty_km < _MOST_BLURRING * max(hypocentre.solution.uncertainty_km, VAGUE_KM / 2):
        hypocentre.move(solution)
    # In another shock's waves the odds also fall when its picks get mixed in, which the next ones mend.
    is_contradicted = is_alone or solution.missed_by >= 1
    if is_contradicted and solution.log_odds < context.needed_log_odds - _LOST_LOG_ODDS:
        return False
    if solution.missed_by - excused(hypocentre.p_picks) > len(hypocentre.members) + 1:
        return False
    if not is_contradicted:
        return True
    return find_alternative(pick_map, solution.log_odds + _LOST_LOG_ODDS) is None
