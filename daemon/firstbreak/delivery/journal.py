"""Writes the journal from a thread of its own, so that no alarm ever waits for the disk.

Writes keep their order. A saved position therefore never gets ahead of the messages that came
from the data before it, and whatever a crash cuts off is decided again after the restart.
"""

import logging
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Iterable
from itertools import chain, groupby, islice
from operator import itemgetter
from pathlib import Path
from typing import Literal, NamedTuple

from pydantic_core import to_json

from firstbreak.delivery import journal_file
from firstbreak.delivery.entry import Entry
from firstbreak.delivery.retention import Retention
from firstbreak.delivery.settings import DeliverySettings

log = logging.getLogger(__name__)

MAX_UNWRITTEN = 100_000
RETRY_S = 1.0
GATHER_S = 0.02  # lets the alarm go out before this thread competes for the interpreter
FLOOD_WRITES, FLOOD_GATHER_S = 16, 0.2
"""After a transaction with so many writes, the next waits longer. Each one rewrites the last page of every
table and index, which in an earthquake costs more than its rows do."""
PRUNE_EVERY_S = 60.0
_ROWS_AT_ONCE = 2000
_FAILURES = (sqlite3.Error, OSError, journal_file.NewerFormatError)

_ADD = """INSERT OR IGNORE INTO messages (key, id, type, channel, time_ns, stored_ns, test, body)
    VALUES {rows}"""
_OWE = """INSERT OR IGNORE INTO deliveries SELECT key, column1, 'pending'
    FROM (VALUES {rows}) CROSS JOIN messages ON key = column2"""
_OWE_NEW = f"{_OWE} -- of a message that is added with it"
_SETTLE = "UPDATE deliveries SET state = ? WHERE output = ? AND key IN (VALUES {rows})"
_CANCEL = "DELETE FROM deliveries WHERE output = ? AND key = ?"
_RESTAMP = "UPDATE messages SET body = ? WHERE key = ?"
_WAVEFORM = "INSERT OR IGNORE INTO waveforms SELECT key, ? FROM messages WHERE key = ?"
_STATE = "INSERT OR REPLACE INTO state VALUES (?, ?)"
_FIRST = {_ADD: 0, _OWE_NEW: 1}
"""Within a transaction these can go first, since no earlier write concerns their messages."""
_MOST_ROWS = 64  # in a statement; an older SQLite takes 999 values


class _Write(NamedTuple):
    statement: str
    shared: tuple[object, ...]
    """The values that come before `{rows}`."""
    row: tuple[object, ...]


def _execute(connection: sqlite3.Connection, writes: list[_Write]) -> None:
    """Many rows to a statement. Each statement hands the interpreter's lock over and back, which in an
    earthquake would cost the event loop more than the writing costs this thread."""
    writes = sorted(writes, key=lambda write: _FIRST.get(write.statement, len(_FIRST)))
    for (statement, shared), group in groupby(writes, itemgetter(0, 1)):
        rows = [write.row for write in group]
        if "{rows}" not in statement:
            connection.executemany(statement, rows)
            continue
        while rows:
            count = min(1 << len(rows).bit_length() - 1, _MOST_ROWS)  # few sizes, so each stays prepared
            places = ",".join([f"({','.join('?' * len(rows[0]))})"] * count)
            connection.execute(statement.format(rows=places), [*shared, *chain.from_iterable(rows[:count])])
            del rows[:count]


class Journal:
    def __init__(self, folder: Path, settings: DeliverySettings) -> None:
        self.path = folder / journal_file.FILE_NAME
        self.error: str | None = None
        """Why nothing can be written at present."""
        self.damaged: Path | None = None
        """Where a damaged file was kept."""
        self.dropped_writes = 0
        self._retention = Retention(settings)
        self._writes: deque[_Write] = deque()
        self._connection: sqlite3.Connection | None = None
        self._wake, self._closing = threading.Event(), threading.Event()
        self._queued = self._written = 0
        self._prune_at_s = 0.0
        self._flush()
        self._thread = threading.Thread(target=self._run, name="journal", daemon=True)
        self._thread.start()

    @property
    def alive(self) -> bool:
        return self._thread.is_alive()

    @property
    def unwritten(self) -> int:
        return len(self._writes)

    def add(self, entry: Entry, outputs: Iterable[str] = ()) -> None:
        message = entry.message
        channel = vars(message).get("channel")  # a model is slow to say that it lacks a field
        row = (message.id, message.type, channel, entry.data_ns, time.time_ns(), message.test, entry.body)
        self._write(_ADD, entry.key, *row)
        for output in outputs:
            self._write(_OWE_NEW, output, entry.key)

    def owe(self, key: str, output: str) -> None:
        self._write(_OWE, output, key)

    def cancel(self, key: str, output: str) -> None:
        """The output is no longer owed this message."""
        self._write(_CANCEL, output, key)

    def settle(self, key: str, output: str, state: Literal["delivered", "refused"]) -> None:
        self._write(_SETTLE, key, shared=(state, output))

    def restamp(self, entry: Entry) -> None:
        self._write(_RESTAMP, entry.body, entry.key)

    def add_waveform(self, alarm_id: str, miniseed: bytes) -> None:
        if self.error is None:
            self._write(_WAVEFORM, miniseed, alarm_id)

    def save_state(self, name: str, value: object) -> None:
        if self.error is None:  # it is large, and a fresh one follows soon
            self._write(_STATE, name, to_json(value).decode())

    def wait_written(self, timeout_s: float) -> bool:
        """Block until all that was asked for so far is in the file."""
        target, deadline_s = self._queued, time.monotonic() + timeout_s
        while self._written < target and time.monotonic() < deadline_s:
            time.sleep(0.01)
        return self._written >= target

    def close(self, timeout_s: float = 0.7) -> None:
        self._closing.set()
        self._wake.set()
        self._thread.join(timeout_s)

    def _write(self, statement: str, *values: object, shared: tuple[object, ...] = ()) -> None:
        if len(self._writes) >= MAX_UNWRITTEN:
            self.dropped_writes += 1
            return
        self._writes.append(_Write(statement, shared, values))
        self._queued += 1
        if not self._wake.is_set():
            self._wake.set()

    def _run(self) -> None:
        gather_s = GATHER_S
        while not self._closing.is_set():
            self._wake.wait(RETRY_S)
            self._closing.wait(RETRY_S if self.error else gather_s)
            self._wake.clear()
            gather_s = FLOOD_GATHER_S if len(self._writes) >= FLOOD_WRITES else GATHER_S
            self._flush()
        self._flush()
        self._disconnect()

    def _flush(self) -> None:
        try:
            try:
                self._commit()
            except sqlite3.Error as error:
                if not journal_file.is_damage(error):
                    raise
                self._disconnect()
                self.damaged = journal_file.set_aside(self.path)
                log.error(
                    "the journal is damaged (%s); it is kept as %s, and a new one begins", error, self.damaged
                )
                self._commit()
        except _FAILURES as error:
            if self.error != str(error):
                log.error("cannot write the journal %s: %s. Alarms still go out.", self.path, error)
            self.error = str(error)
            self._disconnect()
        else:
            if self.error is not None:
                log.warning("the journal can be written again")
            self.error = None

    def _commit(self) -> None:
        if self._connection is None:
            self._connection = journal_file.open_for_writing(self.path)
            # Opening succeeds on a full disk; only a write shows that the trouble is over.
            with self._connection as connection:
                connection.execute(_STATE, ("opened_ns", str(time.time_ns())))
        while waiting := min(len(self._writes), _ROWS_AT_ONCE):
            writes = list(islice(self._writes.copy(), waiting))
            with self._connection as connection:
                _execute(connection, writes)
            for _ in writes:
                self._writes.popleft()
            self._written += waiting
        if time.monotonic() >= self._prune_at_s:
            more = self._retention.apply(self._connection)
            self._prune_at_s = time.monotonic() + (0 if more else PRUNE_EVERY_S)

    def _disconnect(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None
