"""What a backtest did for each car."""

from dataclasses import dataclass, fields

import numpy as np

from sim.backtest.rows import Backtest
from sim.plant.cars import SHORT_KWH, CarPart, Outcome


def chargers(test: Backtest) -> list[CarPart]:
    return [part for part in test.plant.parts if isinstance(part, CarPart)]


@dataclass
class Tally:
    """Costs are at the buying price, with any shortfall at the highest price of its visit."""

    visits: int = 0
    short: int = 0
    avoidably_short: int = 0  # charging flat out from arrival would have done
    delivered_kwh: float = 0.0
    short_kwh: float = 0.0
    cost: float = 0.0
    cost_at_once: float = 0.0
    cost_clairvoyant: float = 0.0

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(getattr(self, field.name) + getattr(other, field.name) for field in fields(self)))

    def saving_kept(self) -> float:
        return (self.cost_at_once - self.cost) / max(self.cost_at_once - self.cost_clairvoyant, 1e-9)


def tally(test: Backtest, parts: list[CarPart] | None = None) -> Tally:
    parts = chargers(test) if parts is None else parts
    return sum((_visit(test, part, outcome) for part in parts for outcome in part.scored()), Tally())


def _visit(test: Backtest, part: CarPart, outcome: Outcome) -> Tally:
    session, history = outcome.session, test.history
    first = (session.arrival_s - history.start_s) // history.step_s
    stop = max(-((history.start_s - session.departure_s) // history.step_s), first + 1)
    edges_s = np.clip(
        history.start_s + np.arange(first, stop + 1) * history.step_s, session.arrival_s, session.departure_s
    )
    prices, rooms_kwh = (
        test.buy[np.minimum(np.arange(first, stop), len(history) - 1)],
        np.diff(edges_s) * part.table.charge_kw / 3600,
    )

    def cost_in(order: np.ndarray) -> float:
        rooms = rooms_kwh[order]
        return float(np.clip(outcome.wanted_kwh - np.cumsum(rooms) + rooms, 0, rooms) @ prices[order])

    paid = sum(kwh * float(test.buy[test.plant.row(time_s)]) for time_s, kwh in outcome.steps)
    short = outcome.short_kwh > SHORT_KWH
    return Tally(
        1,
        short,
        short and float(rooms_kwh.sum()) > outcome.wanted_kwh - SHORT_KWH,
        outcome.delivered_kwh,
        outcome.short_kwh,
        paid + outcome.short_kwh * float(prices.max()),
        cost_in(np.arange(len(prices))),
        cost_in(np.argsort(prices)),
    )
