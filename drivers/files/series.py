"""One quantity over time, and the arithmetic on it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo

import numpy as np

from drivers.files.zones import spell


@dataclass(frozen=True, eq=False)
class Series:
    """Means over intervals that are in time order and do not overlap. What lies between them is a gap."""

    name: str
    unit: str
    start_s: np.ndarray
    end_s: np.ndarray
    values: np.ndarray
    notes: list[str] = field(default_factory=list)
    zone: tzinfo | None = None  # to show its times in
    columns: tuple[str, ...] = ()  # the file's channels that went into it
    market: bool = False  # prices that look like a wholesale market's
    currency: str = ""  # where the file states it

    def __len__(self) -> int:
        return len(self.values)

    @property
    def minutes(self) -> np.ndarray:
        return (self.end_s - self.start_s) / 60

    def negated(self) -> "Series":
        return replace(self, values=0 - self.values)

    def noting(self, note: str) -> "Series":
        return replace(self, notes=[*self.notes, note])

    def within(self, rows: np.ndarray | slice) -> "Series":
        return replace(self, start_s=self.start_s[rows], end_s=self.end_s[rows], values=self.values[rows])

    def at(self, times_s: np.ndarray) -> np.ndarray:
        """The value in force at each time, or NaN."""
        row = np.searchsorted(self.start_s, times_s, "right") - 1
        return np.where((row >= 0) & (times_s < self.end_s[row]), self.values[row], np.nan)

    def means(self, start_s: int, step_s: int, count: int) -> np.ndarray:
        """The mean over the known part of each step, or NaN. A step inside one interval gets its exact value."""
        edges_s = start_s + step_s * np.arange(count + 1)
        if np.array_equal(self.start_s, edges_s[:-1]) and np.array_equal(self.end_s, edges_s[1:]):
            return self.values
        cuts_s = _edges([self], edges_s)
        cuts_s = cuts_s[(cuts_s >= edges_s[0]) & (cuts_s <= edges_s[-1])]
        values = self.at(cuts_s[:-1])
        known = ~np.isnan(values)
        step, spans_s = (cuts_s[:-1][known] - start_s) // step_s, np.diff(cuts_s)[known]
        known_s = np.bincount(step, spans_s, count)
        means = np.bincount(step, values[known] * (spans_s / known_s[step]), count)
        return np.where(known_s > 0, means, np.nan)

    def gaps(self) -> tuple[np.ndarray, np.ndarray]:
        """The start and the end of each gap."""
        before = np.flatnonzero(self.start_s[1:] > self.end_s[:-1])
        return self.end_s[before], self.start_s[before + 1]


def _edges(parts: Sequence[Series], *more_s: np.ndarray) -> np.ndarray:
    edges_s = [edge for part in parts for edge in (part.start_s, part.gaps()[0], part.end_s[-1:])]
    merged_s = np.sort(np.concatenate([*edges_s, *more_s]), kind="stable")  # merges sorted runs in linear time
    return merged_s[np.r_[True, np.diff(merged_s) > 0]]


def add(parts: Sequence[Series], signs: Sequence[int] | None = None) -> Series:
    """The sum. Parts that take turns, as day and night registers do, count as zero while absent; others make a gap."""
    if len(parts) == 1 and not signs:
        return parts[0]
    signs = signs or [1] * len(parts)
    edges_s = _edges(parts)
    values = np.array([sign * part.at(edges_s[:-1]) for sign, part in zip(signs, parts, strict=True)])
    present = (~np.isnan(values)).sum(axis=0)
    take_turns = np.diff(edges_s)[present == len(parts)].sum() <= np.diff(edges_s)[present > 0].sum() / 2
    known = present > 0 if take_turns else present == len(parts)
    name = " ".join(f"{'-' if sign < 0 else '+'} {part.name}" for sign, part in zip(signs, parts, strict=True))
    notes = list(dict.fromkeys(note for part in parts for note in part.notes))
    total = np.nansum(values, axis=0)[known]
    start_s, end_s, columns = edges_s[:-1][known], edges_s[1:][known], sum((part.columns for part in parts), ())
    name = name.removeprefix("+ ")
    return replace(parts[0], name=name, start_s=start_s, end_s=end_s, values=total, notes=notes, columns=columns)


def spell_span(span_s: float) -> str:
    for unit, unit_s in (("days", 86400), ("h", 3600), ("min", 60)):
        if span_s >= unit_s * (2 if unit == "days" else 1):
            return f"{round(span_s / unit_s, 1):g} {unit}"
    return f"{span_s:g} s"


def describe_gaps(start_s: np.ndarray, end_s: np.ndarray, zone: tzinfo | None) -> str:
    spans_s = end_s - start_s
    longest = f"{spell_span(spans_s.max())} from {spell(start_s[spans_s.argmax()], zone)}"
    if len(spans_s) == 1:
        return f"a gap of {longest}"
    return f"{len(spans_s)} gaps, {spell_span(spans_s.sum())} in all, the longest {longest}"
