"""Care for one SQLite file: its format, damage, and a disk that fails. No failure of it stops control."""

import contextlib
import itertools
import logging
import sqlite3
from collections.abc import Callable
from pathlib import Path

log = logging.getLogger(__name__)

_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)


class _Damaged(Exception):
    pass


class Database:
    """For one thread at a time. `problem` says why things are not being kept, and is empty when they are."""

    version: int
    schema: tuple[str, ...]

    def __init__(self, path: Path) -> None:
        self.path, self.problem, self.commits = path, "", 0
        self._db: sqlite3.Connection | None = None
        self._unread = False  # a file that could not be read must not be overwritten either
        try:
            if path.exists():
                self._open_or_set_aside()
        except (sqlite3.Error, OSError) as error:
            self._give_up(error)

    def _survey(self, db: sqlite3.Connection) -> None:
        """Look over a file that has just been opened. A ValueError marks it as damaged."""

    def _forget(self) -> None:
        """The file is gone."""

    def _open_or_set_aside(self) -> None:
        try:
            self._verify()
        except (_Damaged, ValueError, sqlite3.DatabaseError) as error:
            if getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF not in _DAMAGE:
                raise
            self._set_aside(str(error))

    def _verify(self) -> None:
        db = self._connect()
        version = db.execute("PRAGMA user_version").fetchone()[0]
        if version > self.version:
            raise OSError(f"it has format {version}, from a later release")
        if (verdict := db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise _Damaged(" ".join(verdict.split()))
        if version:
            self._survey(db)
        elif db.execute("SELECT 1 FROM sqlite_master").fetchone():
            raise _Damaged("it is some other database")

    def _connect(self) -> sqlite3.Connection:
        if self._db is None:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._db = sqlite3.connect(self.path, timeout=1.0, isolation_level=None, check_same_thread=False)
            # Unlike a write-ahead log, a rollback journal lets the file be read on a full or read-only disk.
            for setting in ("cache_size = 32", "journal_mode = TRUNCATE", "synchronous = FULL"):
                self._db.execute(f"PRAGMA {setting}")
        return self._db

    def _spare_path(self) -> Path:
        names = (self.path.with_name(f"{self.path.name}.damaged-{number}") for number in itertools.count(1))
        return next(name for name in names if not name.exists())

    def _set_aside(self, cause: str) -> None:
        self.close()
        self._forget()
        aside = self._spare_path()
        self.path.rename(aside)
        with contextlib.suppress(FileNotFoundError):
            Path(f"{self.path}-journal").rename(f"{aside}-journal")
        log.error("%s is damaged (%s); it is now %s, and a new one begins", self.path, cause, aside.name)

    def _write(self, change: Callable[[sqlite3.Connection], object]) -> bool:
        """Make a change, all or nothing. A new file gets its tables in the same transaction."""
        if self._unread:
            return False
        try:
            try:
                self._commit(change)
            except sqlite3.DatabaseError as error:
                if getattr(error, "sqlite_errorcode", 0) & 0xFF not in _DAMAGE:
                    raise
                self._set_aside(str(error))
                self._commit(change)
        except (sqlite3.Error, OSError) as error:
            self.close()  # which rolls back, and lets the next try start clean
            self._cannot_write(error)
            return False
        if self.problem:
            log.info("%s can be written again", self.path)
        self.commits, self.problem = self.commits + 1, ""
        return True

    def _commit(self, change: Callable[[sqlite3.Connection], object]) -> None:
        if not self.path.exists():
            self.close()
            self._forget()
        db = self._connect()
        db.execute("BEGIN IMMEDIATE")
        if not db.execute("PRAGMA user_version").fetchone()[0]:
            for statement in (*self.schema, f"PRAGMA user_version = {self.version}"):
                db.execute(statement)
        change(db)
        db.execute("COMMIT")

    def _cannot_write(self, error: Exception) -> None:
        self._report(f"cannot write {self.path}: {getattr(error, 'strerror', None) or error}")

    def _give_up(self, error: Exception) -> None:
        self._unread = True
        self._report(f"cannot read {self.path}, so nothing is kept from this run: {error}")

    def _report(self, problem: str) -> None:
        if not self.problem:
            log.error("%s; control goes on", problem)
        self.problem = problem

    def close(self) -> None:
        db, self._db = self._db, None
        if db:
            db.close()
