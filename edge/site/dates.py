"""Days as a site file spells them, turned into the rules of `edge/core/bill/dates.py`."""

import datetime
import re
from typing import Any

MAX_RULES = 200
_EPOCH = datetime.date(1970, 1, 1)
_DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_EXAMPLES = '"12-25", "2026-04-06", "06-15..09-15", "mon 05-25..05-31" or "easter+1"'


def date_rules(raw: Any) -> list[list[int]]:
    entries = raw if isinstance(raw, list) else [raw]
    if len(entries) > MAX_RULES:
        raise ValueError(f"has more than the limit of {MAX_RULES} entries")
    return [_rule(str(entry)) for entry in entries]


def _rule(text: str) -> list[int]:
    from edge.core.bill.dates import ONCE, YEARLY

    words = text.lower().split(maxsplit=1)
    weekday = _DAYS.index(words[0][:3]) if len(words) == 2 and words[0][:3] in _DAYS else -1
    first, dots, last = "".join(words[weekday >= 0 :]).replace(" ", "").partition("..")
    try:
        ends = [_place(end) if end else None for end in (first, last if dots else first)]
    except ValueError:
        ends = []
    kinds = {end[0] for end in ends if end}
    if len(kinds) != 1 or (None in ends and kinds != {ONCE}):
        raise ValueError(f"{text!r:.60} is no date or span of dates; write it as in {_EXAMPLES}")
    start, stop = (end[1] if end else open_end for end, open_end in zip(ends, (0, 10**6), strict=True))
    if start > stop and kinds != {YEARLY}:
        raise ValueError(f"{text!r:.60} ends before it starts")
    return [kinds.pop(), start, stop, weekday]


def _place(text: str) -> tuple[int, int]:
    from edge.core.bill.dates import EASTER, ONCE, YEARLY

    if match := re.fullmatch(r"easter([+-]\d{1,2})?", text):
        return EASTER, int(match[1] or 0)
    if re.fullmatch(r"\d\d-\d\d", text):
        date = datetime.date.fromisoformat("2000-" + text)  # a leap year
        return YEARLY, date.month * 100 + date.day
    return ONCE, (datetime.date.fromisoformat(text) - _EPOCH).days
