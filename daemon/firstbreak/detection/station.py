"""A station's channels as one witness: their reports in order of data time, and whom to believe.

Packets of different channels come in any order, and the messages should not depend on it. So a second is
judged when every channel has passed it, or has fallen `MOST_LAG_S` behind. The preferred channel's claim
cannot afford that wait, and is judged at once. Any other channel's trigger waits `GRACE_S` for it.

The components of one sensor move together. One that bursts while the others stay at their noise is
outvoted, and if it goes on it is named as faulty: it then neither holds an alarm nor counts as shaking.
Lasting shaking cannot be outvoted, since the quiet ones may be the broken ones: a sensor that is unplugged
still sends noise. If it is strong too, it is believed even from a channel that is named as faulty.
"""

import heapq
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple

from firstbreak.basics.intensity import measured_mmi
from firstbreak.basics.times import NS_PER_S, from_ns
from firstbreak.detection.alarm import SAME_SHOCK_S, State, StationAlarm, rounded
from firstbreak.detection.component import Claim, Second
from firstbreak.detection.evidence import Motion, Observation
from firstbreak.detection.health import CLIPPED_FOR_S
from firstbreak.messages import Shaking, channel_message_id
from firstbreak_kernels.stream import SLACK_NS

GRACE_S = SAME_SHOCK_S
MOST_LAG_S = 3
SILENT_S = 30
"""A channel with no data for this long no longer speaks for its station."""
SLOW_HZ = 50.0
"""Beside a faster channel, one under this rate is not waited for: its records take many seconds to fill."""
FELT_MMI = 2.0
ALONE_RISE, ALONE_TIMES, ALONE_WITHIN_S = 10.0, 10, 60
"""A channel is faulty once it has been 20 dB over its noise, and alone, in ten seconds of a minute."""
OUTRANKED_EXCESS = 3.0
"""An S wave is far larger on a horizontal than its P wave was. While a better channel follows the same
shaking, a lesser one needs this much more to call it a new shock."""
_SENT_S = 600


class Progress(NamedTuple):
    """How far a channel has come."""

    packet_ns: int
    newest_ns: int
    listening_since_ns: int
    listening_until_ns: int


@dataclass(slots=True)
class _Member:
    name: str
    progress: Callable[[], Progress]
    rank: tuple[bool, float, str]
    """Lower is better: a vertical before a horizontal, and then the faster."""
    rate_hz: float
    stirred_ns: int = -(2**62)
    clipped_ns: int = -(2**62)
    alone_ns: deque[int] = field(default_factory=lambda: deque(maxlen=ALONE_TIMES))
    fault: str | None = None
    """What the channel itself has shown to be wrong with it."""
    holds_for: int = 0
    """Its last second held the alarm, and that counts for this many more of the station's."""

    def is_alone(self, time_ns: int) -> bool:
        enough = len(self.alone_ns) == ALONE_TIMES
        return enough and abs(time_ns - self.alone_ns[0]) <= ALONE_WITHIN_S * NS_PER_S

    def has_clipped(self, time_ns: int) -> bool:
        return abs(time_ns - self.clipped_ns) <= CLIPPED_FOR_S * NS_PER_S

    def listens(self, time_ns: int) -> bool:
        _, _, since_ns, until_ns = self.progress()
        return until_ns != 0 and since_ns <= time_ns <= until_ns + NS_PER_S


def _have_all_clipped(seconds: list[Second]) -> bool:
    """An accelerometer beside a seismometer that clips has measured the second whole."""
    clipped = {one.channel[:-1] for one in seconds if one.clipped}
    return bool(clipped) and all(one.channel[:-1] in clipped for one in seconds)


class Station:
    def __init__(self, name: str) -> None:
        self.name = name
        self.alarm = StationAlarm()
        self.members: dict[str, _Member] = {}
        self._waiting: list[tuple[int, bool, tuple[bool, float, str], int, Claim | Second, str | None]] = []
        self._claims: list[Claim] = []
        self._order = count()
        self._sent_s: dict[int, tuple[tuple[str, ...], int]] = {}
        """For a second whose peaks have gone out: the channels heard, and how often it went.
        Plain tuples, which the garbage collector does not walk."""
        self._late: list[Second] = []
        self._slow: set[str] = set()

    @property
    def is_busy(self) -> bool:
        return bool(self._waiting or self._claims) or self.alarm.state is not State.QUIET

    def add(self, channel: str, rate_hz: float, progress: Callable[[], Progress]) -> None:
        rank = (not channel.upper().endswith(("Z", "3")), -round(rate_hz), channel)
        member = self.members.setdefault(channel, _Member(channel, progress, rank, rate_hz))
        member.rank, member.rate_hz = rank, rate_hz
        fastest_hz = max(one.rate_hz for one in self.members.values())
        slow_hz = min(SLOW_HZ, 0.9 * fastest_hz)
        self._slow = {name for name, one in self.members.items() if one.rate_hz < slow_hz}

    def remove(self, channel: str, profile: str) -> list[Observation]:
        """An alarm of its own cannot outlive it."""
        passed = self.fall_silent(profile) if channel in self.alarm.channels else self.flush(profile)
        del self.members[channel]
        return passed

    def faults(self) -> dict[str, str]:
        """The channels that are not believed now, and why."""
        found = {}
        for name, one in self.members.items():
            if len(one.alone_ns) == ALONE_TIMES and one.is_alone(one.progress().newest_ns):
                found[name] = "bursts that the sensor's other components do not show"
            elif one.fault:
                found[name] = one.fault
        return found

    def claim(self, claim: Claim) -> None:
        self._claims.append(claim)

    def believes(self, claim: Claim) -> bool:
        return self._is_healthy(self.members[claim.channel], claim.time_ns)

    def second(self, second: Second, fault: str | None) -> None:
        rank = self.members[second.channel].rank
        heapq.heappush(self._waiting, (second.time_ns, False, rank, next(self._order), second, fault))

    def advance(self, profile: str) -> list[Observation]:
        """Judge the preferred channel's claims, and all else that every channel has passed."""
        if not self._claims:
            return self._take_passed(profile, 2**63)
        passed: list[Observation] = []
        claims, self._claims = self._claims, []
        for claim in sorted(claims, key=lambda claim: claim.time_ns):
            passed += self._take_passed(profile, claim.time_ns)
            if self._is_preferred(member := self.members[claim.channel], claim.time_ns):
                passed += self._judge(claim, profile)
            else:
                due_ns = claim.time_ns + GRACE_S * NS_PER_S
                heapq.heappush(self._waiting, (due_ns, True, member.rank, next(self._order), claim, None))
        return passed + self._take_passed(profile, 2**63)

    def _is_preferred(self, member: _Member, time_ns: int) -> bool:
        heard_ns = time_ns - SILENT_S * NS_PER_S
        better = (one for one in self.members.values() if one.rank < member.rank)
        return not member.is_alone(time_ns) and not any(
            self._is_healthy(one, time_ns) and (one.progress().listening_until_ns or -(2**63)) >= heard_ns
            for one in better
        )

    def _take_passed(self, profile: str, until_ns: int) -> list[Observation]:
        if not self._waiting:
            return []
        progress = [(name, one.progress()) for name, one in self.members.items() if name not in self._slow]
        in_step_ns = max([one.packet_ns for _, one in progress], default=0) - MOST_LAG_S * NS_PER_S
        passed: list[Observation] = []
        while self._waiting:
            due_ns, _, _, _, report, _ = self._waiting[0]
            if due_ns > until_ns:
                break
            for name, one in progress:
                if in_step_ns <= one.newest_ns + SLACK_NS < due_ns and name != report.channel:
                    return passed
            passed += self._take_first(profile)
        return passed

    def flush(self, profile: str) -> list[Observation]:
        """Wait no longer."""
        passed = self.advance(profile)
        while self._waiting:
            passed += self._take_first(profile)
        return passed

    def fall_silent(self, profile: str) -> list[Observation]:
        passed = self.flush(profile)
        for member in self.members.values():
            member.holds_for = 0
        newest_ns = [self.members[name].progress().newest_ns for name in self.alarm.channels]
        return [*passed, *self.alarm.silence(max(newest_ns, default=0))]

    def _take_first(self, profile: str) -> list[Observation]:
        due_ns, _, _, _, report, _ = self._waiting[0]
        if isinstance(report, Claim):
            heapq.heappop(self._waiting)
            member = self.members[report.channel]
            voters = 1 if member.is_alone(report.time_ns) else 2
            outvoted = self._is_outvoted(member, report.time_ns - GRACE_S * NS_PER_S, due_ns, voters)
            return [] if outvoted else self._judge(report, profile)
        seconds = []
        while self._waiting and self._waiting[0][:2] == (due_ns, False):
            *_, second, fault = heapq.heappop(self._waiting)
            assert isinstance(second, Second)
            self.members[second.channel].fault = fault
            seconds.append(second)
        return self._judge_second(due_ns, seconds, profile)

    @staticmethod
    def _is_healthy(member: _Member, time_ns: int) -> bool:
        return member.fault is None and not member.is_alone(time_ns)

    def _is_outvoted(self, member: _Member, since_ns: int, time_ns: int, voters: int) -> bool:
        """Whether that many of the sensor's other components listen, and none has stirred since then."""
        others, sensor = [], member.name[:-1]
        for other in self.members.values():
            if other is not member and other.name[:-1] == sensor and self._is_healthy(other, time_ns):
                if other.stirred_ns >= since_ns:
                    return False
                others.append(other)
        return sum(other.listens(time_ns) for other in others) >= voters

    def _judge(self, claim: Claim, profile: str) -> list[Observation]:
        member = self.members[claim.channel]
        is_new = claim.excess >= OUTRANKED_EXCESS or (
            claim.excess >= 1
            and not any(other.rank < member.rank and other.holds_for for other in self.members.values())
        )
        if is_new and member.has_clipped(claim.time_ns):  # it swings as it recovers
            sensor, others = member.name[:-1], self.members.values()
            is_new = not any(
                one.holds_for and one.name[:-1] != sensor and not one.has_clipped(claim.time_ns)
                for one in others
            )
        return [*self.alarm.claim(claim, is_new, profile)]

    def _judge_second(self, time_ns: int, seconds: list[Second], profile: str) -> list[Observation]:
        since_ns = time_ns - GRACE_S * NS_PER_S
        for member in self.members.values():
            member.holds_for = max(0, member.holds_for - 1)
        for second in seconds:
            if second.stirred:
                self.members[second.channel].stirred_ns = time_ns
            if second.clipped:
                self.members[second.channel].clipped_ns = time_ns
        believed = []
        for second in seconds:
            member, is_strong = self.members[second.channel], bool(second.claim and second.claim.is_strong)
            if (
                second.rise >= ALONE_RISE
                and not (is_strong or second.lasts)
                and self._is_outvoted(member, since_ns, time_ns, 1)
            ):
                member.alone_ns.append(time_ns)
            trusted = is_strong or self._is_healthy(member, time_ns)
            member.holds_for = SILENT_S * (trusted and second.holds)
            if trusted:
                believed.append(second)
        passed: list[Observation] = []
        for second in believed:
            if (claim := second.claim) and (
                claim.is_strong
                or second.lasts
                or not self._is_outvoted(self.members[claim.channel], since_ns, time_ns, 2)
            ):
                passed += self._judge(claim, profile)
        passed += self._measure(time_ns, believed)

        def is_false(channel: str, began_ns: int) -> bool:
            if (member := self.members.get(channel)) is None:
                return True
            return not self._is_healthy(member, time_ns) or self._is_outvoted(member, began_ns, time_ns, 2)

        held = any(member.holds_for for member in self.members.values())
        return [*passed, *self.alarm.second(time_ns, held, is_false)]

    def _measure(self, time_ns: int, seconds: list[Second]) -> list[Observation]:
        """The second's peaks over all components. One that comes too late counts towards the next.

        A channel that reports a second twice has had its clock set back, and that is new motion.
        """
        channels = tuple([one.channel for one in seconds])
        heard, times = self._sent_s.get(time_ns, ((), 0))
        seconds = [one for one in seconds if one.pga_m_s2 is not None and (one.stirred or one.holds)]
        if times and set(heard).isdisjoint(channels):
            self._sent_s[time_ns] = heard + channels, times
            self._late += seconds
            return []
        seconds, self._late = seconds + [one for one in self._late if seconds], []
        if not seconds:
            return []
        self._sent_s[time_ns] = channels, times + 1
        if len(self._sent_s) > _SENT_S:
            del self._sent_s[next(iter(self._sent_s))]
        pga_m_s2 = max(one.pga_m_s2 or 0.0 for one in seconds)
        pgv_m_s = max(one.pgv_m_s or 0.0 for one in seconds)
        mmi, time = measured_mmi(pga_m_s2, pgv_m_s), from_ns(time_ns)
        self.alarm.measure(time_ns, pga_m_s2, mmi)
        is_real = self.alarm.state is not State.QUIET or any(one.lasts for one in seconds)
        kind, name = (Shaking, "shaking") if is_real and mmi >= FELT_MMI else (Motion, "motion")
        message = kind(
            id=channel_message_id(name, self.name, time) + (f"-{times + 1}" if times else ""),
            station=self.name,
            detected_at=time,
            pga_m_s2=rounded(pga_m_s2),
            pgv_m_s=rounded(pgv_m_s),
            mmi=round(mmi, 2),
            clipped=_have_all_clipped(seconds),
        )
        return [message]
