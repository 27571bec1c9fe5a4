"""The tables that describe the bill."""

from typing import Any

from edge.site.dates import date_rules
from edge.site.schema import Problems, Table, export, key
from edge.site.values import MAX_KW, MAX_PRICE, SLOT_MINUTES, Dated, Rate, power_key, rates_key

_PERIODS = ("day", "week", "month", "year")
_MOST_DAYS = {"day": 1, "week": 7}


class Charge(Dated):
    """A part of the bill that counts over a billing period."""

    period: str = key("month", choices=_PERIODS)


class Step(Table):
    from_kw: float = key(low=0, high=MAX_KW, hint="give the peak at which this step starts, in kW")
    price: float = key(low=0, high=MAX_PRICE, hint="give the step's whole price for one billing period")


class Demand(Charge):
    price_per_kw: float | None = key(None, low=0, high=MAX_PRICE, hint="give the charge per kW of the period's peak")
    steps: tuple[Step, ...] = key((), hint="write steps = [{ from_kw = 0, price = 125 }, { from_kw = 2, price = 190 }]")
    average_minutes: int = key(15, choices=SLOT_MINUTES)
    mean_of: int = key(1, low=1, high=10, hint="give the number of days whose peaks are averaged")
    free_kw: float = power_key(0.0)

    def problems(self) -> Problems:
        if self.mean_of > _MOST_DAYS.get(self.period, self.mean_of):
            yield "mean_of", f"is more days than a {self.period} has"
        if self.price_per_kw is None and not self.steps:
            yield "price_per_kw", "missing; give the charge per kW of the period's peak, or steps"
        for name in ("price_per_kw", "free_kw"):
            if self.steps and getattr(self, name):
                yield name, "does not go with steps; give it a [[tariff.demand]] of its own"
        if self.steps and self.steps[0].from_kw:
            yield "steps[1].from_kw", "must be 0, so that every peak has a price"
        for number, (lower, upper) in enumerate(zip(self.steps, self.steps[1:], strict=False), 2):
            if upper.from_kw <= lower.from_kw or upper.price < lower.price:
                yield f"steps[{number}]", "must start higher than the step before, and cost no less"


class Block(Charge):
    period: str = key(choices=_PERIODS, hint='give "day" or "month"')
    above_kwh: float = key(low=0, high=1e9, hint="give the energy in each period that costs no extra, in kWh")
    extra_per_kwh: float = key(low=-MAX_PRICE, high=MAX_PRICE, hint="give what each further kWh costs more")


class Tariff(Table):
    buy: tuple[Rate, ...] = rates_key(0.3)
    sell: tuple[Rate, ...] = rates_key(0.0)
    demand: tuple[Demand, ...] = ()
    block: tuple[Block, ...] = ()
    holidays: tuple[tuple[int, ...], ...] = key((), parse=date_rules)
    standing_per_day: float = key(0.0, low=-MAX_PRICE, high=MAX_PRICE)
    standing_per_month: float = key(0.0, low=-MAX_PRICE, high=MAX_PRICE)
    billing_minutes: int | None = key(None, choices=SLOT_MINUTES)

    def problems(self) -> Problems:
        for name, rates in (("buy", self.buy), ("sell", self.sell)):
            if gap := _first_gap(rates):
                yield name, f"no price for {gap}; end the list with {{ price = ... }} for all other times"


def fixed_terms(tariff: Tariff) -> object:
    """All but the prices per kWh. It is equal for homes that can share a bill."""
    return export((tariff.demand, tariff.block, tariff.standing_per_day, tariff.standing_per_month))


def spread_holidays(part: Any, holidays: Any) -> None:
    """Give the tariff's holidays to each window of the bill in `part` that names weekdays and has none of its own."""
    if isinstance(part, Dated) and part.weekdays and not part.holidays:
        object.__setattr__(part, "holidays", holidays)
    for inner in vars(part).values() if isinstance(part, Table) else part if isinstance(part, tuple) else ():
        spread_holidays(inner, holidays)


def _first_gap(rates: tuple[Rate, ...]) -> str:
    edges = sorted({0, *(rate.to_minute % 1440 for rate in rates)})
    for month in range(1, 13):
        for weekday in range(7):
            spans = [
                (rate.from_minute, rate.to_minute)
                for rate in rates
                if not rate.dates and month in (rate.months or (month,)) and weekday in (rate.weekdays or (weekday,))
            ]
            for minute in edges:
                if not any(a <= minute < b if a < b else not b <= minute < a for a, b in spans):
                    return f"{minute // 60:02d}:{minute % 60:02d} on day {weekday + 1} of the week in month {month}"
    return ""
