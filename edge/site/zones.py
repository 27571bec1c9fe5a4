"""Gives the core's calendar the rules of a named time zone."""

from datetime import datetime
from functools import lru_cache
from zoneinfo import ZoneInfo

from edge.core.bill.calendar import Calendar

_QUARTER_S = 900  # clocks change only on a quarter-hour


def calendar_for(timezone: str) -> Calendar:
    zone = ZoneInfo(timezone)

    @lru_cache(maxsize=1024)
    def quarter_offset_s(quarter: int) -> int:
        offset = datetime.fromtimestamp(quarter * _QUARTER_S, zone).utcoffset()
        return int(offset.total_seconds()) if offset else 0

    return Calendar(lambda time_s: quarter_offset_s(time_s // _QUARTER_S))


def iso_time(time_s: float, timezone: str) -> str:
    return datetime.fromtimestamp(int(time_s), ZoneInfo(timezone)).isoformat()
