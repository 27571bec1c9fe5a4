"""Reads columns of dates and times."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from drivers.errors import InputError
from drivers.files.options import DATE_ORDERS
from drivers.files.spelling import NO_DAY, Days, is_day, parse_clock, parse_date, split_stamp, unix_scale, year_advice
from drivers.files.zones import DAY_S, offsets_s, zone_named


@dataclass(frozen=True)
class Stamps:
    wall_s: np.ndarray  # the clock's reading, as seconds since 1970; NaN where the cell is no time
    offset_s: np.ndarray  # NaN where the cell states none

    def __getitem__(self, rows: np.ndarray) -> "Stamps":
        return Stamps(self.wall_s[rows], self.offset_s[rows])


class AmbiguousDates(Exception):
    """Holds a date that can be read in two ways."""

    def advice(self) -> str:
        return f"in {self.args[0]!r} the day or the month may come first; give --dates day-first or --dates month-first"


class _Dates(dict[str, int]):
    """Numbers each distinct date, so that it is parsed once. Number 0 is no date."""

    def __init__(self) -> None:
        self.days: list[Days] = [NO_DAY]
        self.texts = [""]

    def __missing__(self, text: str) -> int:
        days = parse_date(text)
        if not is_day(days):
            return 0
        self[text] = len(self.days)
        self.days.append(days)
        self.texts.append(text.strip())
        return self[text]


def read_stamps(columns: Sequence[Iterable[list[str]]], order: str | None, notes: list[str]) -> list[Stamps]:
    """Read columns, each given in batches of cells, with one order of day and month for them all."""
    dates = _Dates()
    scanned = [[_scan(cells, dates) for cells in column] for column in columns]
    days = np.array(dates.days)
    timed = any((clock_s > 0).any() for column in scanned for _, clock_s, _ in column)
    day_s = days[:, _choose_order(days[1:], dates.texts[1:], order, timed, notes)] * DAY_S
    return [
        Stamps(
            np.concatenate([day_s[codes] + clock_s for codes, clock_s, _ in column]),
            np.concatenate([offset_s for _, _, offset_s in column]),
        )
        for column in scanned
    ]


def _scan(cells: list[str], dates: _Dates) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Most stamps are a date and then a clock, and both halves recur; only the rest need a closer look."""
    if (unix_s := _unix_s(cells)) is not None:
        days, day_of = np.unique(unix_s // DAY_S, return_inverse=True)
        codes = np.array([dates[str(np.datetime64(int(day), "D"))] for day in days], np.int32)[day_of]
        return codes, unix_s % DAY_S, np.zeros(len(cells), np.float32)
    cuts = [cell.find(":") - 2 for cell in cells]
    codes = np.array([dates[cell[:cut]] if cut > 0 else 0 for cell, cut in zip(cells, cuts, strict=True)], np.int32)
    distinct: dict[str, int] = {}
    which = [distinct.setdefault(cell[cut:], len(distinct)) for cell, cut in zip(cells, cuts, strict=True)]
    clocks = np.array([parse_clock(text) for text in distinct])[which]
    for row in np.flatnonzero((codes == 0) | np.isnan(clocks[:, 0])).tolist():
        if parts := cells[row] and split_stamp(cells[row]):
            codes[row], clocks[row] = dates[parts[0]], parse_clock(parts[1])
    return codes, clocks[:, 0].copy(), clocks[:, 1].astype(np.float32)


def _unix_s(cells: list[str]) -> np.ndarray | None:
    """The seconds of cells that are all Unix times in one unit."""
    try:
        counts = np.fromiter(map(float, cells), float)
    except ValueError:
        return None
    per_second = unix_scale(counts.min())
    return counts / per_second if per_second and per_second == unix_scale(counts.max()) else None


def _choose_order(days: np.ndarray, texts: list[str], stated: str | None, timed: bool, notes: list[str]) -> int:
    failures = np.isnan(days).sum(axis=0)
    possible = np.flatnonzero(failures == failures.min()).tolist()
    if stated and DATE_ORDERS.index(stated) in possible:
        return DATE_ORDERS.index(stated)
    rivals = [n for n in possible if not np.array_equal(days[:, n], days[:, possible[0]], equal_nan=True)]
    if not rivals or failures.min():  # a date that no order explains is reported with its line
        return possible[0]
    # Times of day that run on from one date to the next leave no doubt: the other order would leap a month each night.
    spans = np.ptp(days[:, possible], axis=0) + 1
    tightest, runner_up = np.argsort(spans)[:2]
    if timed and spans[tightest] <= 2 * len(days) and spans[runner_up] >= 5 * spans[tightest]:
        notes.append(f"dates are read {DATE_ORDERS[possible[tightest]]}, the only order in which the days follow on")
        return possible[tightest]
    raise AmbiguousDates(texts[int(np.argmax(days[:, possible[0]] != days[:, rivals[0]]))])


def order_in(header: str) -> str | None:
    """The order that a header such as `Date (dd/mm/yyyy)` states."""
    match = re.search(r"\b(dd|tt|mm|yy|jj)[-/.](?:dd|tt|mm)[-/.]", header.lower())
    return DATE_ORDERS["dtmmyj".index(match[1][0]) // 2] if match else None


def parse_time(text: str, timezone: str | None) -> int:
    """One time, such as a flag's value. A time in the repeated hour is its first pass."""
    try:
        (stamp,) = read_stamps([[[text]]], None, [])
    except AmbiguousDates:
        raise InputError(f"in {text!r} the day or the month may come first; write it like 2024-06-30") from None
    if np.isnan(stamp.wall_s[0]):
        raise InputError(f"{text!r} is not a time such as 2024-06-30 or 2024-06-30T12:00+02:00{year_advice(text)}")
    if not np.isnan(stamp.offset_s[0]):
        return int(stamp.wall_s[0] - float(stamp.offset_s[0]))
    if timezone is None:
        raise InputError(f"{text!r} has no offset from UTC; add one, or give --timezone")
    return int(stamp.wall_s[0] - offsets_s(stamp.wall_s, zone_named(timezone))[0][0])
