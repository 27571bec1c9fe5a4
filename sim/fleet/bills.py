"""What a community pays under its agreement, from the flows at its members' meters."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from drivers.errors import InputError
from edge.core.bill.peaks import PeakMeter
from edge.core.bill.statement import energy_cost, metered_cost
from edge.core.forecast.site import Rates
from edge.core.peers.agreement import local_prices
from edge.recordings.slots import row_slots
from edge.site.community import Community, Market
from edge.site.tariff import fixed_terms
from sim.backtest.rows import Backtest


def require_one_tariff(tests: Sequence[Backtest]) -> None:
    first = tests[0]
    for test in tests[1:]:
        same_prices = np.allclose([test.buy, test.sell], [first.buy, first.sell])
        if not same_prices or fixed_terms(test.site.tariff) != fixed_terms(first.site.tariff):
            raise InputError(
                f"a market or a shared bill needs one tariff, but {test.site.site.name}'s differs from "
                f"{first.site.site.name}'s"
            )


def local_trades_kw(flows_kw: np.ndarray) -> np.ndarray:
    """What each member (a row) buys from its neighbours. The shorter side is met in full, the other pro rata."""
    wanted_kw, offered_kw = np.maximum(flows_kw, 0).sum(axis=0), np.maximum(-flows_kw, 0).sum(axis=0)
    side_kw = np.where(flows_kw > 0, wanted_kw, offered_kw)
    return flows_kw * np.minimum(wanted_kw, offered_kw) / np.maximum(side_kw, 1e-12)


def _market_prices(market: Market, test: Backtest, rows: slice) -> tuple[np.ndarray, np.ndarray]:
    slots = row_slots(test.history)
    first, count = slots.index(test.time_s(rows.start)), rows.stop - rows.start
    buy, sell = (Rates(rates, test.calendar, slots).window(first, count) for rates in (market.buy, market.sell))
    return local_prices(buy, sell, test.buy[rows], test.sell[rows])


def bills(table: Community, tests: Sequence[Backtest], pooled: bool) -> dict[str, Any]:
    """`cost` is the whole community's. A shared demand charge is in it, but in no member's. Blocks stay their own.

    Unless `pooled`, each pays its own bill whatever the table says.
    """
    first, step_s = tests[0], tests[0].history.step_s
    members = {test.site.site.name: test.summary() for test in tests}
    flows_kw = np.array([test.trace()["grid_kw"] for test in tests])
    rows = slice(first.rows.start, first.rows.start + flows_kw.shape[1])
    buy, sell, shared_demand_cost = first.buy[rows], first.sell[rows], 0.0
    if pooled and (table.market or table.shared_bill):
        local = _market_prices(table.market, first, rows) if table.market else ((buy + sell) / 2,) * 2
        for member, flow_kw, trade_kw in zip(members.values(), flows_kw, local_trades_kw(flows_kw), strict=True):
            member["energy_cost"] = energy_cost(flow_kw - trade_kw, buy, sell, step_s)
            member["energy_cost"] += energy_cost(trade_kw, local[0], local[1], step_s)
            member["demand_cost"] *= not table.shared_bill
            member["cost"] = sum(member[f"{part}_cost"] for part in ("energy", "demand", "block", "standing", "device"))
            member["bought_locally_kwh"] = float(np.maximum(trade_kw, 0).sum() * step_s / 3600)
            member["sold_locally_kwh"] = float(np.maximum(-trade_kw, 0).sum() * step_s / 3600)
    for charge in first.site.tariff.demand if pooled and table.shared_bill else ():
        shared_demand_cost += metered_cost(
            PeakMeter(charge, first.calendar), first.time_s(rows.start), step_s, flows_kw.sum(0)
        )
    cost = sum(member["cost"] for member in members.values()) + shared_demand_cost
    return {"cost": cost, "shared_demand_cost": shared_demand_cost, "members": members}
