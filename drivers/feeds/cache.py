"""Keeps a feed's last answer, and when it may be asked again, across restarts."""

import json
import logging
import os
import zlib
from pathlib import Path
from typing import NamedTuple

from drivers.feeds.formats import Interval
from drivers.feeds.query import Query, as_intervals

log = logging.getLogger(__name__)

VERSION = 1
_FIRST_FIELDS = 18


class Kept(NamedTuple):
    found: dict[str, list[Interval]]
    fetched_s: int | None = None  # the last success
    hold_s: int = 0  # no call before this, even after a restart
    problem: str = ""


class Cache:
    """One file for each name and query. A cache that cannot be read is empty; one that cannot be written is let be."""

    def __init__(self, folder: Path, name: str, query: Query) -> None:
        # Later fields count only where they are set, so that an upgrade keeps its prices and its allowances.
        self._identity = [VERSION, name, *query[:_FIRST_FIELDS], *filter(None, query[_FIRST_FIELDS:])]
        self.path = folder / f"{query.source}-{zlib.crc32(json.dumps(self._identity).encode()):08x}.json"
        self._complained = False

    def load(self) -> Kept:
        try:
            identity, (found, fetched_s, hold_s, problem) = json.loads(self.path.read_bytes())
            if identity == self._identity:
                found = {quantity: as_intervals(rows) for quantity, rows in found.items()}
                return Kept(found, fetched_s and int(fetched_s), int(hold_s), str(problem))
        except (OSError, ValueError, TypeError, AttributeError, OverflowError):
            pass
        return Kept({})

    def save(self, kept: Kept) -> None:
        draft = self.path.with_suffix(".tmp")
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with draft.open("w") as file:
                json.dump([self._identity, kept], file, separators=(",", ":"))
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self.path)
        except OSError as error:
            if not self._complained:
                log.warning("cannot cache a feed in %s: %s; it is kept in memory", self.path.parent, error.strerror)
            self._complained = True
