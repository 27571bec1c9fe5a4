"""The tables that describe the bill."""

from edge.site.schema import Problems, Table, key
from edge.site.values import MAX_PRICE, SLOT_MINUTES, Rate, Window, power_key, rates_key


class Demand(Window):
    price_per_kw: float = key(low=0, high=MAX_PRICE, hint="give the charge per kW of the period's peak")
    average_minutes: int = key(15, choices=SLOT_MINUTES)
    period: str = key("month", choices=("day", "week", "month", "year"))
    free_kw: float = power_key(0.0)


class Tariff(Table):
    buy: tuple[Rate, ...] = rates_key(0.3)
    sell: tuple[Rate, ...] = rates_key(0.0)
    demand: tuple[Demand, ...] = ()

    def problems(self) -> Problems:
        for name, rates in (("buy", self.buy), ("sell", self.sell)):
            if gap := _first_gap(rates):
                yield name, f"no price for {gap}; end the list with {{ price = ... }} for all other times"


def _first_gap(rates: tuple[Rate, ...]) -> str:
    edges = sorted({0, *(rate.to_minute % 1440 for rate in rates)})
    for month in range(1, 13):
        for weekday in range(7):
            spans = [
                (rate.from_minute, rate.to_minute)
                for rate in rates
                if month in (rate.months or (month,)) and weekday in (rate.weekdays or (weekday,))
            ]
            for minute in edges:
                if not any(a <= minute < b if a < b else not b <= minute < a for a, b in spans):
                    return f"{minute // 60:02d}:{minute % 60:02d} on day {weekday + 1} of the week in month {month}"
    return ""
