"""Block prices on the planner's side: how much of each period's allowance a plan may spend."""

from edge.core.bill.calendar import DAY_S
from edge.core.bill.periods import billing_period, period_end_s
from solvers.arrays import np
from solvers.models.block import BlockModel, RebateModel

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.bill.calendar import Calendar
    from edge.core.plan.handover import Outlook
    from edge.site.tariff import Block

_SAMPLE_S = 900


def block_models(name: str, block: "Block", outlook: "Outlook", counted_kwh: float, final: bool) -> "list[BlockModel]":
    """A period that outlasts the plan is taken to go on alike, so the plan gets its hours' part of what is left."""
    calendar, horizon = outlook.calendar, outlook.horizon
    edges_s, models = horizon.edges_s, []
    shares = np.array([_share(block, calendar, start_s, end_s) for start_s, end_s in zip(edges_s, edges_s[1:])])
    periods = [billing_period(block, calendar, start_s) for start_s in edges_s[:-1]]
    for period in range(periods[0], periods[-1] + 1):
        counted = shares * np.array([float(other == period) for other in periods])
        left_kwh = max(block.above_kwh - (counted_kwh if period == periods[0] else 0.0), 0.0)
        end_s = period_end_s(block, calendar, edges_s[-2])
        if period == periods[-1] and end_s > edges_s[-1] and not final:
            inside_h = float(np.dot(counted, horizon.hours))
            share = _share(block, calendar, edges_s[-1], min(end_s, edges_s[-1] + DAY_S))
            if end_s > edges_s[-1] + DAY_S:  # one day could be a weekend's
                share = max(share, float(np.dot(shares, horizon.hours) / horizon.ends_h[-1]))
            left_kwh *= inside_h / max(inside_h + share * (end_s - edges_s[-1]) / 3600, 1e-6)
        kind = BlockModel if block.extra_per_kwh >= 0 else RebateModel
        models.append(kind(f"{name}.{period - periods[0]}", block.extra_per_kwh, counted, left_kwh))
    return models


def _share(block: "Block", calendar: "Calendar", start_s: int, end_s: int) -> float:
    times_s = range(start_s, end_s, _SAMPLE_S)
    return sum(calendar.within(block, time_s) for time_s in times_s) / len(times_s)
