"""Billing periods, numbered from 1970."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.bill.calendar import Calendar
    from edge.site.tariff import Charge

KEPT_PERIODS = 2  # besides the present one, in case it only began because the clock was wrong


def billing_period(charge: "Charge", calendar: "Calendar", time_s: int) -> int:
    if charge.period in ("day", "week"):
        return calendar.day(time_s) if charge.period == "day" else (calendar.day(time_s) + 3) // 7
    return calendar.month(time_s) // (12 if charge.period == "year" else 1)


def period_end_s(charge: "Charge", calendar: "Calendar", time_s: int) -> int:
    from edge.core.bill.dates import first_day_of  # the tick never asks

    following = billing_period(charge, calendar, time_s) + 1
    if charge.period in ("day", "week"):
        return calendar.time_s(following if charge.period == "day" else following * 7 - 3, 0)
    return calendar.time_s(first_day_of(following * (12 if charge.period == "year" else 1)), 0)
