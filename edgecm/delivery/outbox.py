"""Messages that wait on disk for the collector."""

import heapq
import itertools
import secrets
import sqlite3
import threading
from collections import Counter
from collections.abc import Callable, Collection, Generator, Iterator, Mapping
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from typing import Any, NamedTuple

import msgpack

from edgecm.common.sqlite import checksum_of, is_intact
from edgecm.wire.batches import MAX_BATCH_MESSAGES

Connect = Callable[[], AbstractContextManager[sqlite3.Connection]]

# The lowest tier is sent first, and dropped last.
_TIERS = {"health": 0, **dict.fromkeys(("baseline", "limits", "evidence", "reference", "result"), 1)}
_ROUTINE = 2
TIER_NAMES = ("health", "baseline", "reading")
_MAX_BYTES_IN_MEMORY = 8 * 2**20

_COLUMNS = "tier, asset, serial, message, checksum"
_INSERT = f"INSERT OR IGNORE INTO outbox ({_COLUMNS}) VALUES (?, ?, ?, ?, ?)"
_DELETE_UP_TO = "DELETE FROM outbox WHERE tier = ? AND asset = ? AND serial <= ?"

SCHEMA = """
CREATE TABLE outbox (
    tier INTEGER, asset TEXT, serial INTEGER, message BLOB, checksum INTEGER,
    PRIMARY KEY (tier, asset, serial)
) WITHOUT ROWID;
CREATE TABLE totals (name TEXT PRIMARY KEY, value) WITHOUT ROWID;
INSERT INTO totals VALUES ('messages', 0), ('bytes', 0);
CREATE TRIGGER added AFTER INSERT ON outbox BEGIN
    UPDATE totals SET value = value + CASE name WHEN 'bytes' THEN length(new.message) ELSE 1 END
    WHERE name IN ('messages', 'bytes');
END;
CREATE TRIGGER removed AFTER DELETE ON outbox BEGIN
    UPDATE totals SET value = value - CASE name WHEN 'bytes' THEN length(old.message) ELSE 1 END
    WHERE name IN ('messages', 'bytes');
END;
"""


class Item(NamedTuple):
    tier: int
    asset: str
    serial: int
    message: bytes


class Batch(NamedTuple):
    """All of one asset. `reach` is how far in each tier it goes on disk, damaged rows included."""

    asset: str
    items: list[Item]
    reach: dict[int, int]
    n_damaged: int


class Outbox:
    """`put` only stages a message. It is written by `committing`, in one transaction with the state that
    made it, and can be sent from then on. An acknowledged message is deleted by the next such commit, so
    that a receipt costs the flash no write of its own.

    `put` and `take_staged` belong to one thread. Commits and delivery may each run on another.
    """

    def __init__(self, connect: Connect, max_bytes: int) -> None:
        self._connect, self._max_bytes = connect, max_bytes
        self._lock = threading.Lock()
        self._staged: list[Item] = []
        self._stranded: list[Item] = []
        """Messages that could not be written. They are sent from memory: a full disk must hide no alarm."""
        self._delivered_to: dict[tuple[int, str], int] = {}
        self.damage: Exception | None = None
        """What reading has met. The next commit raises it, so that the file is repaired."""
        self.has_news = threading.Event()
        with connect() as database:
            totals = dict(database.execute("SELECT name, value FROM totals"))
            self._lanes = set(database.execute("SELECT DISTINCT tier, asset FROM outbox"))
        self._origin: int = totals.get("origin", secrets.randbits(32))
        self._serial: int = totals.get("serial", 0)
        self._n_on_disk: int = totals["messages"]
        self.n_bytes: int = totals["bytes"]
        self.dropped = Counter({name: totals.get(f"dropped {name}", 0) for name in (*TIER_NAMES, "damaged")})
        """Messages lost since the state folder was made, by tier."""
        self.memo: Any = _unpacked_memo(totals.get("memo"), totals.get("memo checksum"))
        """What the last commit was given to keep."""

    def __len__(self) -> int:
        """The messages that are committed and not yet acknowledged."""
        return self._n_on_disk + len(self._stranded)

    def put(self, body: Mapping[str, Any], pack: Callable[[Mapping[str, Any], list[int]], bytes]) -> None:
        """Stage what `pack` makes of `body` and of its place in the order of this folder's messages."""
        self._serial += 1
        message = pack(body, [self._origin, self._serial])
        self._staged.append(Item(_tier_of(body), body["asset"], self._serial, message))

    @property
    def n_staged(self) -> int:
        return len(self._staged)

    def take_staged(self) -> list[Item]:
        staged, self._staged = self._staged, []
        return staged

    def needs_commit(self, staged: Collection[Item], memo: Any) -> bool:
        return bool(staged or self._stranded or self._delivered_to or self.damage) or memo != self.memo

    @contextmanager
    def committing(self, staged: list[Item], memo: Any = None) -> Iterator[sqlite3.Connection]:
        """A transaction that adds `staged`, deletes what was delivered, and holds the outbox to its cap."""
        with self._lock:
            self._stranded += staged
            try:
                if self.damage:
                    raise self.damage
                with self._connect() as database, database:
                    yield database
                    made_room = self._write(database, memo)
                    n_messages, n_bytes = (_total(database, name) for name in ("messages", "bytes"))
                    n_vanished = len(self) - made_room.total() - n_messages  # with a file that was repaired
                    dropped = self.dropped + made_room + Counter(damaged=max(n_vanished, 0))
                    _set_totals(database, {f"dropped {name}": count for name, count in dropped.items()})
                self._lanes |= {(item.tier, item.asset) for item in self._stranded}
                self._n_on_disk, self.n_bytes, self.memo = n_messages, n_bytes, memo
                self._stranded, self._delivered_to = [], {}
                self.dropped.update(dropped - self.dropped)
            finally:
                self.damage = None
                self._limit_stranded()
                self.has_news.set()

    def next_batch(self, max_bytes: int, but: Collection[str] = ()) -> Batch | None:
        """The most urgent messages of any asset `but` those, oldest first. One goes even if it is larger."""
        with self._lock:
            stranded = sorted(item for item in self._stranded if item.asset not in but)
            if stranded:
                items = _fitting((item for item in stranded if item.asset == stranded[0].asset), max_bytes)
                return Batch(stranded[0].asset, items, {}, 0)
            with self._connect() as database:
                for asset in dict.fromkeys(asset for _, asset in sorted(self._lanes) if asset not in but):
                    with closing(self._rows(database, asset)) as rows:
                        if items := _fitting(rows, max_bytes):
                            whole = [item for item in items if item.message]
                            reach = {item.tier: item.serial for item in items}
                            return Batch(asset, whole, reach, len(items) - len(whole))
        return None

    def settle(self, batch: Batch) -> None:
        """Note that the collector is done with a batch."""
        with self._lock:
            if batch.reach:
                self._delivered_to |= {(tier, batch.asset): serial for tier, serial in batch.reach.items()}
                self._n_on_disk = max(self._n_on_disk - len(batch.items) - batch.n_damaged, 0)
                self.dropped["damaged"] += batch.n_damaged
            else:
                serials = {item.serial for item in batch.items}
                self._stranded = [item for item in self._stranded if item.serial not in serials]

    def _rows(self, database: sqlite3.Connection, asset: str) -> Generator[Item, None, None]:
        """An asset's undelivered messages in sending order. A damaged one is empty."""
        # A flipped bit can turn a column into text that does not decode.
        columns = "serial, CAST(message AS BLOB), CAST(checksum AS INTEGER)"
        query = f"SELECT {columns} FROM outbox WHERE tier = ? AND asset = ? AND serial > ?"
        for tier in range(_ROUTINE + 1):
            place = tier, asset, self._delivered_to.get((tier, asset), 0)
            with closing(database.execute(f"{query} ORDER BY serial", place)) as rows:
                for serial, message, checksum in rows:
                    yield Item(tier, asset, serial, message if is_intact(message, checksum) else b"")

    def _write(self, database: sqlite3.Connection, memo: Any) -> Counter[str]:
        database.executemany(
            _DELETE_UP_TO,
            [(*lane, serial) for lane, serial in self._delivered_to.items()],
        )
        rows = [(*item, checksum_of(item.message)) for item in self._stranded]
        database.executemany(_INSERT, rows)
        packed = msgpack.packb(memo)
        serial = max([_total(database, "serial"), *(item.serial for item in self._stranded)])
        _set_totals(
            database,
            {"origin": self._origin, "serial": serial, "memo": packed, "memo checksum": checksum_of(packed)},
        )
        return self._make_room(database)

    def _make_room(self, database: sqlite3.Connection) -> Counter[str]:
        dropped: Counter[str] = Counter()
        query = "SELECT serial, length(message) FROM outbox WHERE tier = ? AND asset = ? ORDER BY serial"
        lanes = self._lanes | {(item.tier, item.asset) for item in self._stranded}
        for tier in range(_ROUTINE, -1, -1):
            if (excess := _total(database, "bytes") - self._max_bytes) <= 0:
                break
            assets = [asset for its_tier, asset in lanes if its_tier == tier]
            cursors, last = [database.execute(query, (tier, asset)) for asset in assets], 0
            for last, n_bytes in heapq.merge(*cursors):  # noqa: B007 (it is used below)
                dropped[TIER_NAMES[tier]] += 1
                if (excess := excess - n_bytes) <= 0:
                    break
            for cursor in cursors:
                cursor.close()
            database.executemany(
                _DELETE_UP_TO,
                [(tier, asset, last) for asset in assets],
            )
        return dropped

    def _limit_stranded(self) -> None:
        room, kept = min(self._max_bytes, _MAX_BYTES_IN_MEMORY), []
        for item in sorted(self._stranded, key=lambda item: (item.tier, -item.serial)):
            room -= len(item.message)
            if room >= 0:
                kept.append(item)
            else:
                self.dropped[TIER_NAMES[item.tier]] += 1
        self._stranded = kept


def check(database: sqlite3.Connection) -> None:
    """Raises `sqlite3.DatabaseError` for damage that SQLite cannot see."""
    totals = dict(database.execute("SELECT name, value FROM totals WHERE name != 'memo'"))
    lanes = database.execute(
        "SELECT tier, asset, min(serial), max(serial), count(*), sum(length(message)) "
        "FROM outbox GROUP BY tier, asset"
    ).fetchall()
    if not (
        all(type(name) is str and type(value) is int for name, value in totals.items())
        and all([type(value) for value in lane] == [int, str, int, int, int, int] for lane in lanes)
        and all(
            0 <= lane[0] <= _ROUTINE and 0 < lane[2] <= lane[3] <= totals.get("serial", 0) for lane in lanes
        )
        and totals.get("messages") == sum(lane[4] for lane in lanes)
        and totals.get("bytes") == sum(lane[5] for lane in lanes)
    ):
        raise sqlite3.DatabaseError("the outbox does not agree with its totals")


def salvage(damaged: sqlite3.Connection, new: sqlite3.Connection) -> tuple[int, int | None]:
    """Copy the messages that are whole. Returns their number, and that of the lost if it can be told."""
    totals: dict[str, Any] = {"serial": 0}
    for tier, direction in itertools.product(range(_ROUTINE + 1), ("ASC", "DESC")):
        query = f"SELECT {_COLUMNS} FROM outbox WHERE tier = ? ORDER BY asset {direction}, serial {direction}"
        for row in _readable(damaged, query, tier):
            has_types = [type(value) for value in row] == [int, str, int, bytes, int]
            if has_types and row[0] == tier and 0 < row[2] < 2**60 and is_intact(row[3], row[4]):
                new.execute(_INSERT, row)
    for serial, message in new.execute("SELECT serial, message FROM outbox ORDER BY serial DESC LIMIT 1"):
        # The collector tells the latest health by this order, so it goes on, past whatever was lost.
        totals["serial"] = serial + 2**32
        with suppress(ValueError, LookupError, TypeError):
            totals["origin"] = msgpack.unpackb(message)["order"][0]
    old = {name: n for name, n in _readable(damaged, "SELECT name, value FROM totals") if type(n) is int}
    n_saved = _total(new, "messages")
    n_lost = max(old["messages"] - n_saved, 0) if "messages" in old else None
    totals |= {f"dropped {name}": old.get(f"dropped {name}", 0) for name in (*TIER_NAMES, "damaged")}
    totals["dropped damaged"] += n_lost or 0
    _set_totals(new, totals)
    return n_saved, n_lost


def _tier_of(body: Mapping[str, Any]) -> int:
    is_irreplaceable = body["kind"] == "waveform" and body["purpose"] in ("reference", "request")
    return 1 if is_irreplaceable else _TIERS.get(body["kind"], _ROUTINE)


def _readable(damaged: sqlite3.Connection, query: str, *values: Any) -> Iterator[tuple[Any, ...]]:
    with suppress(sqlite3.Error, UnicodeDecodeError):
        yield from damaged.execute(query, values)


def _fitting(items: Iterator[Item], max_bytes: int) -> list[Item]:
    taken: list[Item] = []
    for item in items:
        max_bytes -= len(item.message)
        if taken and (max_bytes < 0 or len(taken) == MAX_BATCH_MESSAGES):
            break
        taken.append(item)
    return taken


def _total(database: sqlite3.Connection, name: str) -> int:
    return int((database.execute("SELECT value FROM totals WHERE name = ?", [name]).fetchone() or [0])[0])


def _set_totals(database: sqlite3.Connection, totals: Mapping[str, Any]) -> None:
    database.executemany("INSERT OR REPLACE INTO totals (name, value) VALUES (?, ?)", totals.items())


def _unpacked_memo(packed: Any, checksum: Any) -> Any:
    return msgpack.unpackb(packed) if is_intact(packed, checksum) else None
