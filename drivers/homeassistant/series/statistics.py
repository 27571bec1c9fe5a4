"""The recorder's statistics, as mean powers on an even grid."""

import contextlib
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from drivers.homeassistant.connection import Connection, Refused
from drivers.homeassistant.readings import as_number

FINE_S, HOUR_S = 300, 3600
_FINE_KEPT_S = 14 * 86400  # the recorder keeps five-minute rows for ten days unless told otherwise
_HOURS_AT_ONCE = 24 * 30
_UNITS = {"energy": "kWh", "power": "kW", "temperature": "°C"}


class Statistics:
    """`start_s` and `end_s` lie on whole hours. Each series has a value for every five minutes, or NaN."""

    def __init__(self, connection: Connection, start_s: int, end_s: int) -> None:
        self._connection, self._start_s, self._end_s = connection, start_s, end_s

    def total(self, terms: Sequence[tuple[str, float]], kind: str) -> np.ndarray:
        """Of "mean" values, or of counters' "change" as a power. Unknown wherever one term is."""
        unknown = np.full((self._end_s - self._start_s) // FINE_S, np.nan)
        return sum(scale * self._series(name, kind, unknown.copy()) for name, scale in terms) if terms else unknown  # type: ignore[return-value]

    def shown(self, entity: str) -> np.ndarray:
        """The entity's states. The recorder keeps them for only ten days or so, but with any state class or none."""
        values, rows = np.full((self._end_s - self._start_s) // FINE_S, np.nan), []
        with contextlib.suppress(Refused):  # the history integration is switched off
            rows = self._connection.ask(
                "history/history_during_period",
                entity_ids=[entity],
                start_time=datetime.fromtimestamp(self._start_s, UTC).isoformat(),
                end_time=datetime.fromtimestamp(self._end_s, UTC).isoformat(),
                minimal_response=True,
                no_attributes=True,
            ).get(entity, [])
        edges = [max(round((row["lu"] - self._start_s) / FINE_S), 0) for row in rows]
        for row, first, stop in zip(rows, edges, [*edges[1:], len(values)], strict=False):
            values[first:stop] = as_number(row["s"])
        return values

    def _series(self, name: str, kind: str, values: np.ndarray) -> np.ndarray:
        with contextlib.suppress(Refused):  # the recorder is switched off, or has not started yet
            for from_s in range(self._start_s, self._end_s, _HOURS_AT_ONCE * HOUR_S):
                self._fill(values, name, kind, HOUR_S, from_s, min(from_s + _HOURS_AT_ONCE * HOUR_S, self._end_s))
            self._fill(values, name, kind, FINE_S, max(self._start_s, self._end_s - _FINE_KEPT_S), self._end_s)
        return values

    def _fill(self, values: np.ndarray, name: str, kind: str, step_s: int, from_s: int, to_s: int) -> None:
        rows = self._connection.ask(
            "recorder/statistics_during_period",
            statistic_ids=[name],
            start_time=datetime.fromtimestamp(from_s - step_s, UTC).isoformat(),
            end_time=datetime.fromtimestamp(to_s, UTC).isoformat(),
            period="hour" if step_s == HOUR_S else "5minute",
            types=[kind],
            units=_UNITS,
        ).get(name, ())
        before_s = None
        for row in rows:
            start_s, value = round(row["start"] / 1000), row.get(kind)
            # After a gap, a counter's change holds all that was missed.
            if value is not None and start_s >= from_s and (kind == "mean" or before_s == start_s - step_s):
                first = (start_s - self._start_s) // FINE_S
                values[first : first + step_s // FINE_S] = value if kind == "mean" else value * HOUR_S / step_s
            before_s = start_s
