"""When each row of a table starts and ends."""

import re
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from drivers.errors import InputError
from drivers.files.ends import evidence_of_ends
from drivers.files.header import NUMBER, STAMP, kind_of
from drivers.files.moments import END, START, Moment, both_offsets_s, find_moments, hour_number, read_moments, zone_for
from drivers.files.options import Options
from drivers.files.spelling import split_range, year_advice
from drivers.files.stamps import Stamps
from drivers.files.table import Table, listed
from drivers.files.units import says
from drivers.files.zones import DAY_S, allow_ends_on_the_change, in_second_pass, offsets_s, zone_in

_TOTAL = r"\w*(?:totals?|totale|summ[ae]?|gesamt|totaal|som|average|mean|mittelwert|min|max|minimum|maximum)"
_ROWS_PER_MENDED = 100  # more odd rows than one in so many are no accident


def is_aside(table: Table, cells: list[str], time_cell: str) -> bool:
    """Whether a row without a readable time is a heading, a remark or a total, rather than damaged data."""
    if any(says(cell, _TOTAL) for cell in cells if kind_of(cell) != NUMBER) and not time_cell[:1].isdigit():
        return True
    if time_cell.endswith(":") or time_cell.startswith("#"):
        return True
    if {STAMP, NUMBER} <= set(map(kind_of, cells)):
        return False
    return not any(kind == NUMBER == kind_of(cell) for cell, kind in zip(cells, table.kinds, strict=True))


def undated_rows(moment: Moment, stamps: Stamps) -> dict[int, list[str]]:
    """The cells of the rows that have no time. Raises if one of them holds data."""
    table, undated, found, first = moment.table, np.isnan(stamps.wall_s), {}, 0
    if undated.any():
        for batch in zip(*map(table.batches, range(len(table.header))), strict=True):
            for row in np.flatnonzero(undated[first : first + len(batch[0])]).tolist():
                cells = found[first + row] = [column[row].strip() for column in batch]
                text = " ".join(cells[column] for column in moment.columns).strip()
                if not (is_aside(table, cells, text) or (not text and _sums_the_rest(table, first + row, ~undated))):
                    cause = f"{moment.name}: {text!r:.60} is not a date and time{year_advice(text)}"
                    raise table.error(first + row, cause)
            first += len(batch[0])
    return found


def _sums_the_rest(table: Table, row: int, dated: np.ndarray) -> bool:
    for column in (column for column, kind in enumerate(table.kinds) if kind == NUMBER):
        values = table.lenient_numbers(column, small=True)[0]
        if values[row] and dated.sum() > 2 and np.isclose(values[row], np.nansum(values[dated]), 0.01):
            return True
    return False


def _mend_lone_times(table: Table, stamps: Stamps, notes: list[str]) -> None:
    """Gives a row without a readable time the one that its neighbours leave free."""
    wall_s = stamps.wall_s
    lost = np.flatnonzero(np.isnan(wall_s[2:-2])) + 2
    if not len(lost) or len(lost) * _ROWS_PER_MENDED > len(wall_s):
        return
    step_s = wall_s[lost - 1] - wall_s[lost - 2]
    settled = (step_s != 0) & (wall_s[lost + 1] - wall_s[lost - 1] == 2 * step_s)
    if len(rows := lost[settled]):
        wall_s[rows], stamps.offset_s[rows] = wall_s[rows - 1] + step_s[settled], stamps.offset_s[rows - 1]
        first = table.lines[rows[0]]
        notes.append(f"unreadable times are taken from the rows around them ({len(rows)}, the first on line {first})")


@dataclass(frozen=True)
class Readings:
    """One quantity's rows in UTC, in the order of the file."""

    rows: np.ndarray  # positions in the table
    time_s: np.ndarray
    length_s: np.ndarray | None  # where the file states both ends
    values: np.ndarray


class Timeline:
    def __init__(self, table: Table, options: Options, notes: list[str]) -> None:
        self.table = table
        moments = find_moments(table)
        if not moments:
            advice = year_advice(" ".join(cell for n in range(len(table.header)) for cell in table.sample(n)[:1]))
            raise InputError(
                f"{table.path}: no column holds dates and times{advice or f'; the header has {listed(table.header)}'}"
            )
        self.columns = {column for moment in moments for column in moment.columns}
        self.moments = _edges(_varying(moments))
        self.closing = len(self.moments) == 1 and _closes(self.moments[0], options)
        self.zone = zone_for(self.moments[0], options)
        self.stamps = read_moments(self.moments, options, notes)
        _mend_lone_times(table, self.stamps[0], notes)
        self.asides = undated_rows(self.moments[0], self.stamps[0])
        self.rows = np.flatnonzero(~np.isnan(self.stamps[0].wall_s))
        if not len(self.rows):
            raise InputError(f"{table.path}: no row has a readable date and time")
        if self.moments[0].first_hour == 1 and self.zone:
            self._count_from_midnight(self.zone)
        first = self.moments[0]
        if self.closing:
            notes.append("each time is read as the end of its interval")
        elif len(self.moments) == 1 and not (options.stamps or first.says(START) or first.first_hour is not None):
            others = [column for column in range(len(table.header)) if column not in self.columns]
            self.closing, why = evidence_of_ends(table, self.stamps[0], self.rows, others, self.zone)
            if self.closing:
                why = f"each time is read as the end of its interval, since {why}; --stamps start overrides this"
            notes += [why] if why else []

    def _count_from_midnight(self, zone: tzinfo) -> None:
        """Hours numbered up to 23 or 25 count on through a clock change, in the time that their day began in."""
        cells = self.table.texts(self.moments[0].columns[1])
        hours = np.array([hour_number(cells[row]) for row in self.rows.tolist()])
        midnight_s = self.stamps[0].wall_s[self.rows] - 3600 * (hours - 1)
        days_s = np.unique(midnight_s)
        gained_h = (offsets_s(days_s, zone)[0] - offsets_s(days_s + DAY_S, zone)[0]) / 3600
        for day_s, extra_h in zip(days_s[gained_h != 0], gained_h[gained_h != 0], strict=True):
            day = np.flatnonzero(midnight_s == day_s)
            if len(day) == 24 + extra_h:  # whichever number is skipped or repeated, the order settles it
                hours[day[np.argsort(hours[day], kind="stable")]] = np.arange(len(day)) + 1
        self.stamps[0].wall_s[self.rows] = midnight_s + 3600 * (hours - 1)
        counted = np.isin(midnight_s, midnight_s[hours == 25]) | ~np.isin(midnight_s, midnight_s[hours == 24])
        self.stamps[0].offset_s[self.rows[counted]] = offsets_s(midnight_s[counted], zone)[0]

    def readings(self, rows: np.ndarray, values: np.ndarray, notes: list[str]) -> Readings:
        wall_s = self.stamps[0].wall_s[rows]
        if (np.diff(wall_s) < 0).sum() > (np.diff(wall_s) > 0).sum():  # newest first
            rows, values, wall_s = rows[::-1], values[::-1], wall_s[::-1]
        offset_s, after_s = both_offsets_s(self.moments[0], self.stamps[0], rows, self.zone)
        if self.closing and self.zone and np.isnan(self.stamps[0].offset_s[rows]).all():
            allow_ends_on_the_change(wall_s, offset_s, after_s, self.zone)
        skipped = offset_s < after_s
        if skipped.any():
            # Some meters write the hour after the change in the old time, and leave out its new name.
            filled_s = wall_s[~np.isnan(values)]
            skipped[skipped] = np.isin((wall_s + after_s - offset_s)[skipped], filled_s) | np.isnan(values[skipped])
        self._refuse_skipped(rows[skipped & (np.nan_to_num(values) != 0)])
        if (offset_s > after_s).any() and (np.diff(wall_s) < 0).sum() > 2 + len(rows) / 10:
            notes.append("the rows are not in order, so the two passes of the repeated autumn hour may be swapped")
        offset_s = np.where(in_second_pass(wall_s, offset_s > after_s, values), after_s, offset_s)
        if skipped.any():
            rows, values, wall_s, offset_s = (column[~skipped] for column in (rows, values, wall_s, offset_s))
        time_s = wall_s - offset_s
        return Readings(rows, time_s, self._lengths_s(rows, time_s, offset_s, notes), values)

    def _refuse_skipped(self, rows: np.ndarray) -> None:
        if len(rows):
            raise self.table.error(
                rows[0],
                f"{self.moments[0].cell(rows[0])!r} does not exist in {self.zone}, whose clocks skip that hour; "
                "give the file's own --timezone, such as UTC or +01:00 for a clock that never changes",
            )

    def _lengths_s(
        self, rows: np.ndarray, start_s: np.ndarray, start_offset_s: np.ndarray, notes: list[str]
    ) -> np.ndarray | None:
        if len(self.moments) == 1:
            return None
        moment, end_s = self.moments[1], self.stamps[1].wall_s[rows]
        stated = ~np.isnan(end_s)
        offsets = np.full((2, len(rows)), np.nan)
        offsets[:, stated] = both_offsets_s(moment, self.stamps[1], rows[stated], self.zone)
        # Around a clock change an end may be spelled in either time, even the start's; the nearest is meant.
        lengths_s = [end_s - offset - start_s for offset in offsets]
        by_clock_s = end_s - start_offset_s - start_s
        lengths_s.append(np.where(np.isnan(self.stamps[1].offset_s[rows]) & (by_clock_s <= 3600), by_clock_s, 0))
        if moment.date == self.moments[0].date:  # 23:45 to 00:00
            lengths_s.append(by_clock_s + DAY_S)
        length_s = np.min([np.where(length > 0, length, np.inf) for length in lengths_s], axis=0)
        if len(mended := _mend_lengths(start_s, length_s)):
            first = self.table.lines[rows[mended[0]]]
            notes.append(
                f"impossible ends are taken from the rows around them ({len(mended)}, the first on line {first})"
            )
        if np.isinf(length_s).any():
            row = rows[np.isinf(length_s)][0]
            unreadable = f"{moment.name}: {moment.cell(row)!r:.60} is not a date and time"
            timed = not np.isnan(self.stamps[1].wall_s[row])
            raise self.table.error(row, "the row does not end after it starts" if timed else unreadable)
        return length_s


def _mend_lengths(start_s: np.ndarray, length_s: np.ndarray) -> np.ndarray:
    """Where a rare row's end is impossible, and the next row starts a usual step later. Returns their positions."""
    usual_s = np.median(length_s)
    if len(start_s) < 4 or np.isinf(usual_s):
        return np.zeros(0, int)
    spacing_s = np.r_[np.diff(start_s), usual_s]
    impossible = np.isinf(length_s) | np.r_[length_s[:-1] > spacing_s[:-1] + 1, False]
    rows = np.flatnonzero(impossible & (spacing_s >= usual_s) & (spacing_s <= usual_s + 60))
    rows = rows if len(rows) <= max(len(start_s) // _ROWS_PER_MENDED, 1) else rows[:0]
    length_s[rows] = usual_s
    return rows


def _varying(moments: list[Moment]) -> list[Moment]:
    """Without the dates that stand still beside the real one, such as those of the export's whole span."""
    if len(moments) == 1:
        return moments
    counts = [len(set(next(moment.batches(), []))) for moment in moments]
    return [
        moment
        for moment, count in zip(moments, counts, strict=True)
        if count > max(counts) // 4 and (count > 1 or max(counts) == 1)
    ]


def _is_end(moment: Moment) -> bool:
    return moment.says(END) and not moment.says(START)


def _closes(moment: Moment, options: Options) -> bool:
    """Whether a row's only time is its end. Days that run up to 24:00 say so too."""
    if moment.first_hour == 1 or options.stamps:
        return moment.first_hour != 1 and options.stamps == "end"
    cells = moment.table.sample(moment.columns[-1])
    return _is_end(moment) or any(re.search(r"(?<![\d:])24:00", cell) for cell in cells)


def _edges(moments: list[Moment]) -> list[Moment]:
    """The start and the end of a row, or the one time that it has."""
    starts = [moment for moment in moments if not _is_end(moment)]
    first = max(starts or moments, key=lambda moment: (moment.says(START), zone_in(moment.name) is not None))
    cells = first.table.sample(first.columns[-1])
    # 10:00-11:00 looks like an offset from UTC, but an offset does not change from row to row.
    ends = [split_range(cell, tight=True)[1] for cell in cells]
    tight = len(set(ends)) > 2 or (len(set(ends)) == 2 and f"{ends[0]}-" in cells[1])
    if any(split_range(cell, tight)[1] for cell in cells[:5]):
        return [Moment(first.table, first.date, first.clock, side, tight) for side in (0, 1)]
    closing = [moment for moment in moments if _is_end(moment)] if starts else []
    return [first, *sorted(closing, key=lambda moment: zone_in(moment.name) != zone_in(first.name))[:1]]
