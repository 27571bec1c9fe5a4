"""The state store: JSON values by section and key, in one SQLite file."""

import contextlib
import json
import logging
import os
import sqlite3
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from edge.runtime.database import Database

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
_SCHEMA = "CREATE TABLE entry (section TEXT, key TEXT, value TEXT NOT NULL, PRIMARY KEY (section, key)) WITHOUT ROWID"


def _number(value: Any) -> Any:
    """A numpy scalar that has strayed from a plan into the state must not stop all saving."""
    if getattr(value, "shape", None) != ():
        raise TypeError(f"a {type(value).__name__} cannot be stored")
    return value.item()


def _text(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"), default=_number)


class Store(Database):
    version = FORMAT_VERSION
    schema = (_SCHEMA,)

    def __init__(self, path: Path) -> None:
        self._written: dict[tuple[str, str], int] = {}  # a hash of each value on disk
        super().__init__(path)

    def _survey(self, db: sqlite3.Connection) -> None:
        for section, key, text in db.execute("SELECT section, key, value FROM entry"):
            json.loads(str(text))
            self._written[section, key] = hash(text)

    def _forget(self) -> None:
        self._written.clear()

    def keep_copy(self, cause: str) -> None:
        """For a store that is whole, but holds something that makes no sense and will be overwritten."""
        aside = self._spare_path()
        with contextlib.suppress(OSError):
            aside.write_bytes(self.path.read_bytes())
        log.error("%s: %s; that part begins afresh, and %s has a copy", self.path, cause, aside.name)

    def load(self, section: str) -> dict[str, Any]:
        if self._unread or not self._written:
            return {}
        try:
            rows = self._connect().execute("SELECT key, value FROM entry WHERE section = ?", (section,))
            return {key: json.loads(text) for key, text in rows}
        except (sqlite3.Error, ValueError) as error:
            self._give_up(error)
            return {}

    def save(self, section: str, entries: Mapping[str, Any]) -> None:
        """Make `entries` the whole of a section, all or nothing. Only what has changed is written."""
        try:
            texts = {(section, key): _text(value) for key, value in entries.items()}
        except TypeError as error:
            self._cannot_write(error)
            return
        hashes = {place: hash(text) for place, text in texts.items()}
        before = {place: known for place, known in self._written.items() if place[0] == section}

        def change(db: sqlite3.Connection) -> None:
            changed = [(*place, text) for place, text in texts.items() if self._written.get(place) != hashes[place]]
            db.executemany("DELETE FROM entry WHERE section = ? AND key = ?", before.keys() - texts.keys())
            db.executemany("REPLACE INTO entry VALUES (?, ?, ?)", changed)

        if (hashes != before or (texts and not os.path.exists(self.path))) and self._write(change):
            self._written = {place: known for place, known in self._written.items() if place not in before} | hashes
