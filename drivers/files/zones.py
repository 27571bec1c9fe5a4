"""Turns wall-clock times into UTC, across both clock changes."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from drivers.errors import InputError

DAY_S = 86400
_OFFSET = r"([-+])(\d{1,2})(?::?(\d\d))?"
_NAMED = {
    "CES?T|MES?Z": "Europe/Brussels",
    "EES?T": "Europe/Helsinki",
    "WES?T": "Europe/Lisbon",
    "BST": "Europe/London",
}


def zone_named(name: str) -> tzinfo:
    """A zone of the IANA database, or a fixed offset such as +01:00."""
    try:
        if match := re.fullmatch(rf"(?:UTC|GMT)? ?{_OFFSET}", name, re.I):
            return timezone(int(match[1] + "1") * timedelta(hours=int(match[2]), minutes=int(match[3] or 0)))
        return UTC if name.upper() in ("UTC", "Z") else ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"--timezone: {name!r} is not a zone such as Europe/Berlin, UTC or +01:00") from None


def zone_in(header: str) -> tzinfo | None:
    """The zone that the header of a time column states."""
    if match := re.search(r"\b(?:Africa|America|Asia|Atlantic|Australia|Europe|Pacific|US|Canada)/[\w/-]+", header):
        return zone_named(match[0])
    header = re.sub(r"(?<=[a-z])(?=UTC)|_", " ", header)
    for pattern, name in _NAMED.items():
        if re.search(rf"\b(?:{pattern})\b", header):
            return ZoneInfo(name)
    match = re.search(rf"\b(?:UTC|GMT)(?: ?{_OFFSET}|\b)", header, re.I)
    return None if not match else zone_named(match[0]) if match[1] else UTC


def spell(time_s: float, zone: tzinfo | None) -> str:
    return datetime.fromtimestamp(int(time_s), zone or UTC).isoformat()


def _offset_s(wall_s: float, zone: tzinfo, fold: int) -> float:
    offset = zone.utcoffset((datetime(1970, 1, 1) + timedelta(seconds=wall_s)).replace(fold=fold))
    return offset.total_seconds() if offset else 0.0


def offsets_s(wall_s: np.ndarray, zone: tzinfo) -> tuple[np.ndarray, np.ndarray]:
    """Each time's offset from UTC before and after a clock change.

    The first is larger in the hour that comes twice, and smaller in the hour that is skipped.
    """
    days, day_of = np.unique(wall_s // DAY_S, return_inverse=True)
    opening = np.array([_offset_s(day * DAY_S - 1, zone, 0) for day in days.tolist()])
    closing = np.array([_offset_s((day + 1) * DAY_S, zone, 1) for day in days.tolist()])
    before, after = opening[day_of], closing[day_of]
    for row in np.flatnonzero(before != after):
        before[row], after[row] = _offset_s(wall_s[row], zone, 0), _offset_s(wall_s[row], zone, 1)
    return before, after


def allow_ends_on_the_change(wall_s: np.ndarray, before_s: np.ndarray, after_s: np.ndarray, zone: tzinfo) -> None:
    """An interval may end on the very stroke of a change, spelled in the old time. Corrects the offsets in place."""
    earlier_s, earlier_after_s = offsets_s(wall_s - 1, zone)
    spring = (before_s < after_s) & (earlier_s == earlier_after_s)
    after_s[spring] = before_s[spring]
    autumn = np.flatnonzero(earlier_s > before_s)
    strokes_s, counts = np.unique(wall_s[autumn], return_counts=True)
    twice = autumn[np.isin(wall_s[autumn], strokes_s[counts > 1])]
    before_s[twice] = earlier_s[twice]


def in_second_pass(wall_s: np.ndarray, repeated: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Which of the rows in repeated hours, given in the order of writing, came after the clocks went back."""
    late, rows = np.zeros(len(wall_s), bool), np.flatnonzero(repeated)
    nights = (wall_s[rows] + DAY_S / 2) // DAY_S
    for night in np.unique(nights):
        hour = rows[nights == night]
        late[hour] = _second_pass(wall_s[hour], values[hour])
    return late


def _second_pass(wall_s: np.ndarray, values: np.ndarray) -> np.ndarray:
    late = np.r_[False, np.cumsum(np.diff(wall_s) < 0) > 0]
    order = np.argsort(wall_s, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(wall_s[order])) + 1):
        if len(rows) > 1:
            # Copies of the first row stay with it, unless the hour has nothing else.
            marks = np.nan_to_num(values[rows], nan=np.inf)
            differs = marks != marks[0]
            late[rows] = differs if differs.any() else np.arange(len(rows)) > 0
    return late
