"""Turns a column's readings into intervals: in order, each once, and each with a length."""

from dataclasses import replace

import numpy as np

from drivers.errors import InputError
from drivers.files.table import Table
from drivers.files.timeline import Readings

HOUR_S = 3600
_STEADY_ROWS = 4  # this many equal spacings in a row are a new step, not gaps
_HOLD_S = 1800  # how long an irregular reading may stand for


def select(readings: Readings, rows: np.ndarray) -> Readings:
    length_s = None if readings.length_s is None else readings.length_s[rows]
    return Readings(readings.rows[rows], readings.time_s[rows], length_s, readings.values[rows])


def in_order(readings: Readings, table: Table, name: str, notes: list[str]) -> Readings:
    """Sorted, in whole seconds, without repeats. Two values for one time are an error."""
    if not (np.diff(readings.time_s) > 0).all():
        readings = _without_subtotals(readings, notes)
        readings = select(readings, np.lexsort((np.isnan(readings.values), readings.time_s)))
        repeat = np.r_[False, np.diff(readings.time_s) == 0]
        clash = repeat & np.r_[False, abs(np.diff(readings.values)) > 0]
        if clash.any():
            raise _clash(readings, int(clash.argmax()), table, name)
        if repeat.any():
            notes.append(f"repeated rows are counted once ({repeat.sum()} left out)")
            readings = select(readings, ~repeat)
    time_s = np.floor(readings.time_s + 1e-3).astype(np.int64)
    last_of_second = np.r_[np.diff(time_s) > 0, True]
    readings = replace(readings, time_s=time_s)
    return readings if last_of_second.all() else select(readings, last_of_second)


def _without_subtotals(readings: Readings, notes: list[str]) -> Readings:
    """A row for a whole day or month may stand among the shorter rows that it sums up."""
    if readings.length_s is None:
        return readings
    long = readings.length_s >= max(4 * np.median(readings.length_s), 23 * HOUR_S - 60)
    short_s = np.sort(readings.time_s[~long])
    first, last = (np.searchsorted(short_s, readings.time_s + part * readings.length_s) for part in (0, 1))
    subtotal = long & (first < last)
    if subtotal.any():
        notes.append(f"rows that sum up shorter ones are left out ({subtotal.sum()})")
    return select(readings, ~subtotal)


def _clash(readings: Readings, second: int, table: Table, name: str) -> InputError:
    values, rows = readings.values[second - 1 : second + 1], readings.rows[second - 1 : second + 1]
    return table.error(
        rows[1],
        f"{name} is {values[1]:g} here and {values[0]:g} on line {table.lines[rows[0]]}, for the same time; "
        "remove one, or give the right --timezone if the clocks changed then",
    )


def lengths_s(time_s: np.ndarray, lone_step_s: int, energy: bool, holds: bool = False) -> np.ndarray:
    """How long each reading stands for: until the next, unless that is so far off that rows are missing.

    `holds` says that a value is written only when it changes.
    """
    spacing_s = np.diff(time_s)
    if not len(spacing_s):
        return np.array([lone_step_s])
    step_s = _steps_s(spacing_s)
    if step_s is None:
        step_s = np.full(len(spacing_s), int(np.median(spacing_s)))
        longest_s = 1.5 * step_s if energy else np.maximum(3 * step_s, _HOLD_S)
    else:
        longest_s = 1.15 * step_s  # days and months are not all equally long
    return np.r_[np.where(holds | (spacing_s <= longest_s), spacing_s, step_s), step_s[-1]]


def _steps_s(spacing_s: np.ndarray) -> np.ndarray | None:
    """The step in force at each row, which may change within a file. None if the times are irregular."""
    distinct_s, counts = np.unique(spacing_s, return_counts=True)
    usual_s = distinct_s[counts.argmax()]
    if not (distinct_s % distinct_s[0]).any() and distinct_s[0] >= 300:
        usual_s = distinct_s[0] if counts[0] * 3 >= counts.max() else usual_s
    run = np.r_[0, np.cumsum(np.diff(spacing_s) != 0)]
    steady = (spacing_s == usual_s) | (np.bincount(run)[run] >= _STEADY_ROWS)
    latest = np.maximum.accumulate(np.where(steady, np.arange(len(steady)), steady.argmax()))
    step_s = spacing_s[latest]
    on_grid = (spacing_s % step_s == 0) | (step_s % spacing_s == 0)
    return step_s if on_grid.mean() >= 0.9 and (steady.mean() >= 0.8 or usual_s % 60 == 0) else None


def stated_lengths_s(readings: Readings, table: Table) -> np.ndarray:
    """Lengths from the file's own ends, which some write as the last minute or second: 00:00 to 00:14."""
    assert readings.length_s is not None
    length_s, spacing_s = np.ceil(readings.length_s - 1e-4).astype(np.int64), np.diff(readings.time_s)
    for short_s in (1, 60):
        if not ((length_s + short_s) % 300).any() and (length_s[:-1] < spacing_s).all():
            length_s += short_s
    overlaps = np.flatnonzero(length_s[:-1] > spacing_s + 1)
    if len(overlaps):
        first, second = readings.rows[overlaps[0] : overlaps[0] + 2]
        raise table.error(second, f"this row starts before the row on line {table.lines[first]} ends")
    return np.minimum(length_s, np.r_[spacing_s, length_s[-1]])


def spread_hourly(start_s: np.ndarray, length_s: np.ndarray, values: np.ndarray) -> int:
    """Lengthen values that stand alone on the hour above empty rows, hour after hour. Returns how many."""
    priced = np.flatnonzero(~np.isnan(values))
    following = np.r_[priced[1:], len(values)]
    covered_s = (start_s + length_s)[following - 1] - start_s[priced]
    alone = (start_s[priced] % HOUR_S == 0) & (length_s[priced] < HOUR_S) & (covered_s >= HOUR_S)
    alone &= (following - priced) * length_s[priced] >= HOUR_S
    alone &= np.r_[alone[1:], False] | np.r_[False, alone[:-1]]
    length_s[priced[alone]] = HOUR_S
    return int(alone.sum())
