"""A day, a month or a year of the history: for the page, and as files that a backtest reads."""

import csv
import io
import re
from collections.abc import Iterator
from datetime import date, timedelta
from itertools import pairwise
from typing import Any

from edge.core.bill.calendar import Calendar
from edge.core.bill.dates import first_day_of
from edge.core.bill.statement import standing_cost
from edge.services.history.archive import QUARTER_S, SUMS, Archive, Row
from edge.site import Site
from edge.site.zones import iso_time

_EPOCH = date(1970, 1, 1)
_LEAST_SEEN_S = 300  # of a quarter, for its mean power to be worth a backtest's while


def days_of(span: str) -> list[int]:
    """The local days at which a span's parts begin, and the day after it. Raises ValueError with the cause."""
    try:
        if not re.fullmatch(r"[12]\d{3}(-\d\d){0,2}", span, re.ASCII):
            raise ValueError(span)
        first = date.fromisoformat((span + "-01-01")[:10])
    except ValueError:
        raise ValueError("name a day, a month or a year, as in 2026-06-21, 2026-06 or 2026") from None
    day, month = (first - _EPOCH).days, (first.year - 1970) * 12 + first.month - 1
    if len(span) == 4:
        return [first_day_of(month + number) for number in range(13)]
    return list(range(day, (first_day_of(month + 1) if len(span) == 7 else day + 1) + 1))


class Views:
    """For the archive's thread."""

    def __init__(self, archive: Archive, site: Site, calendar: Calendar, now_s: int, present: Row | None) -> None:
        self._archive, self._site, self._calendar, self._now_s = archive, site, calendar, now_s
        self._present = archive.joined(present) if present else None

    def _edges_s(self, span: str) -> list[int]:
        return [self._calendar.time_s(day, 0) for day in days_of(self._named(span))]

    def _named(self, span: str) -> str:
        return self._date(self._now_s) if span == "today" else span

    def _date(self, time_s: int) -> str:
        return (_EPOCH + timedelta(self._calendar.day(time_s))).isoformat()

    def document(self, span: str) -> dict[str, Any]:
        """A day has a row for each quarter-hour, a month for each day, and a year for each month."""
        span = self._named(span)
        archive, present, edges_s = self._archive, self._present, self._edges_s(span)
        if len(edges_s) == 2:
            known = {row["start_s"]: row for row in (*archive.rows(*edges_s), *([present] if present else []))}
            edges_s = list(range(edges_s[0], edges_s[1] + 1, QUARTER_S))
            parts = [known.get(start_s, {}) for start_s in edges_s[:-1]]
        else:
            length = 10 if len(span) == 7 else 7
            parts = [archive.totals(a, b, present) | {"span": self._date(a)[:length]} for a, b in pairwise(edges_s)]
        rows = [self._billed(part, *ends_s) for part, ends_s in zip(parts, pairwise(edges_s), strict=True)]
        total = {name: sum(row.get(name, 0.0) for row in rows) for name in SUMS if any(name in row for row in rows)}
        first_s = archive.first_s()
        return {
            "span": span,
            "first_day": self._date(self._now_s if first_s is None else min(first_s, self._now_s)),
            "today": self._date(self._now_s),
            "total": total,
            "rows": rows,
        }

    def _billed(self, part: Row, start_s: int, end_s: int) -> Row:
        """The standing charge is added for as long as the bill was counted."""
        row = part | {"start_s": start_s, "end_s": end_s}
        if "cost" in row:
            whole = standing_cost(self._site.tariff, self._calendar, start_s, end_s)
            standing = whole * min(row["billed_seconds"] / (end_s - start_s), 1.0)
            row["cost"], row["plain_cost"] = row["cost"] + standing, row["plain_cost"] + standing
        return row

    def series_csv(self, span: str) -> bytes:
        """What is unknown is left as a gap, for the reader to fill and to note."""
        edges_s, zone = self._edges_s(span), self._site.site.timezone

        def lines() -> Iterator[list[str]]:
            yield ["start", "load_kw", "pv_kw", "buy", "sell"]
            for row in self._archive.rows(edges_s[0], edges_s[-1]):
                if "load_kwh" in row and row["seconds"] >= _LEAST_SEEN_S:
                    powers = (f"{row.get(name, 0.0) * 3600 / row['seconds']:.3f}" for name in ("load_kwh", "pv_kwh"))
                    prices = (f"{row[side]:.5f}" if side in row else "" for side in ("buy", "sell"))
                    yield [iso_time(row["start_s"], zone), *powers, *prices]

        return _csv(lines())

    def sessions_csv(self, span: str) -> bytes:
        edges_s, zone = self._edges_s(span), self._site.site.timezone
        lines = [["ev", "arrival", "departure", "energy_kwh"]]
        for name, arrival_s, departure_s, kwh in self._archive.visits_between(edges_s[0], edges_s[-1]):
            inert = " " * (name[0] in "=+-@") + name  # so that no spreadsheet takes it for a formula
            lines.append([inert, iso_time(arrival_s, zone), iso_time(departure_s, zone), f"{kwh:.3f}"])
        return _csv(iter(lines))


def _csv(lines: Iterator[list[str]]) -> bytes:
    text = io.TextIOWrapper(io.BytesIO(), "utf-8", newline="")
    csv.writer(text, lineterminator="\n").writerows(lines)
    return text.detach().getvalue()
