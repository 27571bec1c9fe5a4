"""Tells whether a row's only time is the start or the end of its interval, where no header says so."""

from datetime import tzinfo

import numpy as np

from drivers.files.header import NUMBER
from drivers.files.stamps import Stamps
from drivers.files.table import Table
from drivers.files.units import PRICE, PRICE_WORDS, says, unit_in
from drivers.files.zones import DAY_S, offsets_s

_FEWEST_ROWS = 12
_SAMPLE_ROWS = 500
_MOST_COLUMNS = 12


def evidence_of_ends(
    table: Table, stamps: Stamps, rows: np.ndarray, columns: list[int], zone: tzinfo | None
) -> tuple[bool, str]:
    """Whether the times are ends, and a note that says why, or why they might be. `columns` are those beside them."""
    if len(rows) < _FEWEST_ROWS:
        return False, ""
    numeric = [column for column in columns if table.kinds[column] == NUMBER]
    if len(numeric) > 1 and _follows_a_counter(table, stamps, rows[:_SAMPLE_ROWS], numeric[:_MOST_COLUMNS]):
        return True, "each row holds what the counter beside it gained since the row before"
    wall_s = stamps.wall_s[rows]
    if zone and np.isnan(stamps.offset_s[rows]).all() and _closes_the_old_time(wall_s, zone):
        return True, "the last time before a clock change is the very stroke of it"
    step_s = wall_s.min() % DAY_S
    if not 0 < step_s <= 3600 or (wall_s % step_s).any() or wall_s.min() + step_s not in wall_s:
        return False, ""
    if wall_s.max() % DAY_S:
        hint = "the first row is one step after midnight; if each time is an end, give --stamps end"
        return False, hint if 300 <= step_s < 3600 else ""
    # Hours from 01:00 to midnight are also a day of UTC in Central Europe, or the market's day further east.
    priced = any(says(name, PRICE_WORDS) or ((u := unit_in(name)) and u.gives == PRICE) for name in table.header)
    if step_s == 3600 and (priced or stamps.offset_s[rows[wall_s.argmin()]] == 3600):
        return False, "the rows run from just after midnight to midnight; if each time is an end, give --stamps end"
    return True, "the rows run from just after midnight to midnight"


def _closes_the_old_time(wall_s: np.ndarray, zone: tzinfo) -> bool:
    """Rows shorter than an hour that go from 02:00 to 03:15 in spring, or from 03:00 to 02:15 in autumn."""
    steps_s = np.diff(wall_s)
    usual_s = np.median(steps_s)
    strokes_s = wall_s[:-1][(abs(steps_s - usual_s) == 3600) & (wall_s[:-1] % 3600 == 0)]
    if not (0 < usual_s < 3600 and len(strokes_s)):
        return False
    return bool((offsets_s(strokes_s - 1, zone)[0] != offsets_s(strokes_s, zone)[1]).any())


def _follows_a_counter(table: Table, stamps: Stamps, rows: np.ndarray, columns: list[int]) -> bool:
    rows = rows[np.argsort(stamps.wall_s[rows], kind="stable")]
    values = [table.lenient_numbers(column, small=True)[0][rows] for column in columns]
    for gains in map(np.diff, values):
        moved = gains > 0
        if moved.sum() < _FEWEST_ROWS - 1 or (gains < 0).sum() > moved.sum() / 10:
            continue
        for amounts in values:
            as_ends, as_starts = (np.isclose(gains, a, 0.01)[moved].mean() for a in (amounts[1:], amounts[:-1]))
            if as_ends > 0.8 and as_ends > as_starts + 0.3:
                return True
    return False
