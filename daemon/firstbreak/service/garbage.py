"""When Python's collector may stop a process.

A full collection takes about 0.1 s in a large network. It falls due when many objects are made and kept,
which is in an earthquake's first seconds, so it is put off until those are over.
"""

import gc

_YOUNG_OBJECTS, _YOUNG_COLLECTIONS = 1000, 0
"""Every second collection is a middle one. Its pause grows with the objects made since the last, and
Python's usual ten collections apart would make it 10 ms in an earthquake."""
_USUAL, _PUT_OFF = 100, 2000
"""Middle collections for each full one. The second still bounds the garbage if the shaking never ends."""


def spare_what_exists() -> None:
    """Imports, the inventory and the channels stay for good, and need not be walked again."""
    gc.freeze()


def pace(*, is_urgent: bool) -> None:
    gc.set_threshold(_YOUNG_OBJECTS, _YOUNG_COLLECTIONS, _PUT_OFF if is_urgent else _USUAL)
