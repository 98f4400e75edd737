"""Which MQTT topic a message goes to, and which filters take it."""

import re
import unicodedata
from functools import lru_cache

from firstbreak.messages import Event, Heartbeat, Message, Status, WarningMessage

TYPES = ("trigger", "alarm", "clear", "shaking", "label", "event", "warning", "status", "health")
"""The first level under the prefix, or under `late/` or `test/`."""
_UNSAFE = re.compile(r"[^\w.:-]")


@lru_cache(maxsize=1 << 14)
def level(text: str) -> str:
    """Exactly one topic level, with no wildcard. Letters of any script stay, or sites would share topics.

    An accent is the same whether it was saved as part of its letter or after it.

    >>> level("Me\\u0301xico D/F")
    'México-D-F'
    """
    return _UNSAFE.sub("-", unicodedata.normalize("NFC", text)) or "--"


@lru_cache(maxsize=1 << 14)
def _levels(codes: str) -> str:
    return "/".join(map(level, codes.split(".")))


def topic(message: Message, prefix: str = "firstbreak") -> str:
    if isinstance(message, Status | Heartbeat):
        subject = level(message.node)
    elif isinstance(message, Event):
        subject = level(message.id)
    elif isinstance(message, WarningMessage):
        subject = level(message.site)
    else:
        fields = vars(message)
        subject = _levels(fields.get("channel") or fields.get("station") or fields["node"])
    if message.type in ("amplitude", "motion", "coverage"):
        lane = "evidence/"
    else:
        lane = "test/" if message.test else "late/" if message.late else ""
    return f"{prefix}/{lane}{message.type}/{subject}"


def is_valid_filter(name: str) -> bool:
    """A wildcard must be a whole level, and `#` the last."""
    levels = name.split("/")
    whole = all(one in ("+", "#") or not ("+" in one or "#" in one) for one in levels)
    return bool(name) and whole and "#" not in levels[:-1]


def matches(name: str, topic: str) -> bool:
    """Whether the filter `name` takes a topic.

    >>> matches("a/+/#", "a/b"), matches("a/+", "a/b/c"), matches("#", "$SYS/load")
    (True, False, False)
    """
    if name[0] not in "+#" and name[0] != topic[:1]:
        return False
    if name[0] in "+#" and topic.startswith("$"):
        return False
    wanted, levels = name.split("/"), topic.split("/")
    if wanted[-1] == "#":
        wanted, levels = wanted[:-1], levels[: len(wanted) - 1]
    return len(wanted) == len(levels) and all(
        one in ("+", other) for one, other in zip(wanted, levels, strict=True)
    )
