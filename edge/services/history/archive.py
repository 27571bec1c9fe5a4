"""The history's file: a row of small whole numbers for each quarter-hour, written once an hour."""

import sqlite3
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from edge.runtime.database import Database

Row = dict[str, Any]  # start_s, reason, and any of SUMS and LEVELS; what is unknown is absent
Visit = tuple[str, int, int, float]  # the charger, arrival, departure and kWh

QUARTER_S = 900
_ENERGIES = ("load", "pv", "imported", "exported", "charged", "discharged", "ev", "flexible")
# Each column, and what it is multiplied by to be stored.
SUMS = {
    "seconds": 1,
    "billed_seconds": 1,
    **{f"{name}_kwh": 10_000 for name in (*_ENERGIES, "load_forecast", "pv_forecast")},
    **dict.fromkeys(("cost", "plain_cost", "saved"), 100_000),
}
LEVELS = {"buy": 100_000, "sell": 100_000, "soc": 1000}
_SCALES = SUMS | LEVELS
_COLUMNS = ("start_s", *_SCALES, "reason")
_WRITE_EVERY_S = 3600
_MOST_WAITING = 7 * 96  # while the disk cannot be written
_MOST_VISITS = 20_000


class Archive(Database):
    version = 1
    schema = (
        f"CREATE TABLE quarter (start_s INTEGER PRIMARY KEY, {' INTEGER, '.join(_SCALES)} INTEGER, reason TEXT)",
        "CREATE TABLE visit (ev TEXT, arrival_s INTEGER, departure_s INTEGER, kwh REAL)",
    )

    def __init__(self, path: Path, days: int) -> None:
        self._most_rows, self._begun, self._pruned_day = days * 96, False, -1
        self._waiting: dict[int, Row] = {}
        self.visits: deque[Visit] = deque(maxlen=_MOST_WAITING)  # that are waiting to be written
        super().__init__(path)

    def _survey(self, db: sqlite3.Connection) -> None:
        db.execute(f"SELECT {', '.join(_COLUMNS)} FROM quarter, visit LIMIT 0")
        self._begun = True

    def _forget(self) -> None:
        self._begun = False

    def begin_with(self, rows: Callable[[], Iterable[Row]]) -> None:
        """Only a new file takes these. It is made in one transaction, so a start that is cut short just tries again."""
        if not self._begun:
            self._begun = self._write(lambda db: _insert(db, rows()))

    def add(self, row: Row) -> None:
        row = self.joined(row)
        self._waiting[row["start_s"]] = row
        if len(self._waiting) > _MOST_WAITING:
            del self._waiting[next(iter(self._waiting))]
        if (row["start_s"] + QUARTER_S) % _WRITE_EVERY_S == 0 or len(self._waiting) > _WRITE_EVERY_S // QUARTER_S:
            self.flush()

    def joined(self, row: Row) -> Row:
        """With what is known of its quarter from before a restart. A quarter that comes twice keeps its first pass."""
        known = next(self.rows(row["start_s"], row["start_s"] + 1), None)
        if known is None or known["seconds"] + row["seconds"] > QUARTER_S + 60:
            return known or row
        return known | row | {name: known[name] + row[name] for name in SUMS if name in known and name in row}

    def flush(self) -> None:
        day = max(self._waiting, default=0) // 86400

        def change(db: sqlite3.Connection) -> None:
            _insert(db, self._waiting.values())
            db.executemany("INSERT INTO visit VALUES (?, ?, ?, ?)", self.visits)
            if day != self._pruned_day:  # by count, since a wrong clock could make every row look old
                for table, most in (("quarter", self._most_rows), ("visit", _MOST_VISITS)):
                    newest_gone = f"SELECT rowid FROM {table} ORDER BY rowid DESC LIMIT 1 OFFSET {most}"
                    db.execute(f"DELETE FROM {table} WHERE rowid <= ({newest_gone})")

        if (self._waiting or self.visits) and self._write(change):
            self._begun, self._pruned_day = True, day
            self._waiting.clear()
            self.visits.clear()

    def rows(self, from_s: int, until_s: int) -> Iterator[Row]:
        """In order of time."""
        waiting = sorted(start_s for start_s in self._waiting if from_s <= start_s < until_s)
        query = f"SELECT {', '.join(_COLUMNS)} FROM quarter WHERE start_s >= ? AND start_s < ? ORDER BY start_s"
        for start_s, *numbers, reason in self._select(query, from_s, until_s):
            while waiting and waiting[0] <= start_s:
                yield self._waiting[waiting.pop(0)]
            if start_s not in self._waiting:
                yield {"start_s": start_s, "reason": reason or "", **_scaled(numbers)}
        yield from (self._waiting[start_s] for start_s in waiting)

    def totals(self, from_s: int, until_s: int, present: Row | None = None) -> Row:
        """The sums, and the levels' means. SQLite adds them up, which leaves the interpreter to the tick."""
        fresh = self._waiting | ({present["start_s"]: present} if present else {})
        rows = [row for start_s, row in fresh.items() if from_s <= start_s < until_s]
        query = f"SELECT {', '.join(f'sum({name}), count({name})' for name in _SCALES)} FROM quarter"
        query += f" WHERE start_s >= ? AND start_s < ? AND start_s NOT IN ({','.join(str(r['start_s']) for r in rows)})"
        found: Any = next(self._select(query, from_s, until_s), (None, 0) * len(_SCALES))
        totals = {}
        for (name, scale), stored, count in zip(_SCALES.items(), found[::2], found[1::2], strict=True):
            values = [row[name] for row in rows if name in row]
            if count or values:
                totals[name] = ((stored or 0) / scale + sum(values)) / (count + len(values) if name in LEVELS else 1)
        return totals

    def visits_between(self, from_s: int, until_s: int) -> list[Visit]:
        stored = self._select("SELECT * FROM visit WHERE arrival_s >= ? AND arrival_s < ?", from_s, until_s)
        return [*stored, *(visit for visit in self.visits if from_s <= visit[1] < until_s)]

    def first_s(self) -> int | None:
        (stored_s,) = next(self._select("SELECT min(start_s) FROM quarter"), (None,))
        return min(self._waiting, default=None) if stored_s is None else stored_s

    def _select(self, query: str, *values: int) -> Iterator[Any]:
        try:
            if self._begun and not self._unread:
                yield from self._connect().execute(query, values)
        except (sqlite3.Error, OSError) as error:
            self._report(f"cannot read {self.path}: {error}")


def _insert(db: sqlite3.Connection, rows: Iterable[Row]) -> None:
    def stored(row: Row) -> list[Any]:
        numbers = (
            round(row[name] * scale) if abs(row.get(name, 1e12)) < 1e12 else None for name, scale in _SCALES.items()
        )
        return [row["start_s"], *numbers, row["reason"] or None]

    db.executemany(f"REPLACE INTO quarter VALUES ({', '.join('?' * len(_COLUMNS))})", map(stored, rows))


def _scaled(numbers: Iterable[int | None]) -> dict[str, float]:
    pairs = zip(_SCALES.items(), numbers, strict=True)
    return {name: number / scale for (name, scale), number in pairs if number is not None}
