"""The bill for a recorded grid flow, counted by the same meters that the tick uses."""

from edge.core.bill.calendar import DAY_S
from edge.core.bill.dates import first_day_of
from edge.core.bill.meters import Meters
from solvers.arrays import np

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.bill.blocks import BlockMeter
    from edge.core.bill.calendar import Calendar
    from edge.core.bill.peaks import PeakMeter
    from edge.site.tariff import Tariff
    from solvers.arrays import Array


def energy_cost(grid_kw: "Array", buy: "Array", sell: "Array", step_s: float) -> float:
    return float(np.sum(np.maximum(grid_kw, 0.0) * buy + np.minimum(grid_kw, 0.0) * sell)) * step_s / 3600


def standing_cost(tariff: "Tariff", calendar: "Calendar", start_s: int, end_s: int) -> float:
    """Part of a day or a month bears its part of the charge."""
    start_s, end_s = start_s + calendar.offset_s(start_s), end_s + calendar.offset_s(end_s)  # by the wall clock
    cost, month = tariff.standing_per_day * (end_s - start_s) / DAY_S, calendar.month(start_s) - 1
    while tariff.standing_per_month and first_day_of(month) * DAY_S < end_s:
        opens_s, closes_s = first_day_of(month) * DAY_S, first_day_of(month + 1) * DAY_S
        share = max(min(closes_s, end_s) - max(opens_s, start_s), 0) / (closes_s - opens_s)
        cost, month = cost + tariff.standing_per_month * share, month + 1
    return cost


def metered_cost(meter: "PeakMeter | BlockMeter", start_s: int, step_s: int, grid_kw: "Array") -> float:
    """What a fresh meter bills for rows of `step_s`. A period that they only touch is billed as a whole one."""
    cost, time_s = meter.observe(start_s, 0.0, 0), start_s
    for kw in grid_kw.tolist():
        time_s += step_s
        cost += meter.observe(time_s, kw, step_s)
    rest_s = -(time_s + meter.calendar.offset_s(time_s)) % getattr(meter, "interval_s", 1)
    return cost + meter.observe(time_s + rest_s, 0.0, rest_s)


def statement(
    tariff: "Tariff", calendar: "Calendar", start_s: int, step_s: int, grid_kw: "Array", buy: "Array", sell: "Array"
) -> "dict[str, float]":
    """The bill's parts, which add up to it."""
    meters, fine_s, import_kw = Meters(tariff, calendar, step_s), step_s, np.maximum(grid_kw, 0.0)
    if step_s < 60 and not (60 % step_s or start_s % 60 or len(grid_kw) * step_s % 60):  # no charge looks closer
        fine_s, import_kw = 60, np.mean(import_kw.reshape((len(grid_kw) * step_s // 60, 60 // step_s)), axis=1)
    return {
        "energy_cost": energy_cost(grid_kw, buy, sell, step_s),
        "demand_cost": sum((metered_cost(meter, start_s, fine_s, import_kw) for meter in meters.peaks), 0.0),
        "block_cost": sum((metered_cost(meter, start_s, fine_s, import_kw) for meter in meters.blocks), 0.0),
        "standing_cost": standing_cost(tariff, calendar, start_s, start_s + len(grid_kw) * step_s),
    }
