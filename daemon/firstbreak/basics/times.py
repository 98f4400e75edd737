"""Inside the daemon a time is integer nanoseconds since 1970; in a message it is UTC to the millisecond."""

from datetime import UTC, datetime, timedelta
from functools import lru_cache

NS_PER_S = 1_000_000_000
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND, _MILLISECOND = timedelta(microseconds=1), timedelta(milliseconds=1)


def from_ns(time_ns: int) -> datetime:
    return _EPOCH + _MILLISECOND * ((int(time_ns) + 500_000) // 1_000_000)


def to_ns(time: datetime) -> int:
    return (time - _EPOCH) // _MICROSECOND * 1000


@lru_cache(maxsize=64)  # in an earthquake, hundreds of messages name the same time
def iso(time: datetime) -> str:
    return time.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
