"""Times without the grid, and the `--outage` flag that names them."""

import argparse
from collections.abc import Sequence

from drivers.errors import InputError
from drivers.files import History, parse_time
from sim.plant.part import Part, Values

Spans = Sequence[tuple[int, int]]


class Outage(Part):
    """Stands in for the missing grid: its power is negative by as much as the site could not be served.

    A step belongs to an outage if it starts within one.
    """

    kind = "outage"

    def __init__(self, spans: Spans) -> None:
        super().__init__("")  # no asset can have this name
        self.spans, self.holding = spans, False
        self.begin_scoring(0)

    def begin_scoring(self, time_s: int) -> None:
        self.hours = self.unserved_hours = self.unserved_kwh = 0.0

    def holds(self, time_s: int) -> bool:
        return any(start_s <= time_s < end_s for start_s, end_s in self.spans)

    def read(self, time_s: int) -> Values:
        return {}

    def advance(self, time_s: int, seconds: float, setpoints: Values | None, surplus_kw: float) -> None:
        self.holding = self.holds(time_s)
        self.kw = surplus_kw if self.holding else 0.0
        self.hours += self.holding * seconds / 3600
        self.unserved_hours += (self.kw < -1e-3) * seconds / 3600
        self.unserved_kwh += max(-self.kw, 0.0) * seconds / 3600

    def summary(self) -> dict[str, float]:
        return {"outage_hours": self.hours, "unserved_hours": self.unserved_hours, "unserved_kwh": self.unserved_kwh}


def add_outage_flag(parser: argparse.ArgumentParser) -> None:
    text = "the grid is gone between these times, without warning; may be repeated"
    parser.add_argument("--outage", nargs=2, action="append", default=[], metavar=("START", "END"), help=text)


def outage_spans(arguments: argparse.Namespace, timezone: str, history: History, from_s: int | None = None) -> Spans:
    scored_s = range(history.start_s, history.start_s + len(history) * history.step_s, history.step_s)
    found = []
    for start, end in arguments.outage:
        start_s, end_s = parse_time(start, timezone), parse_time(end, timezone)
        if end_s <= start_s:
            raise InputError(f"--outage {start} {end}: it must end after it starts")
        if not any(max(start_s, from_s or start_s) <= time_s < end_s for time_s in scored_s):
            raise InputError(f"--outage {start} {end}: no scored row of the data starts within it")
        found.append((start_s, end_s))
    return found
