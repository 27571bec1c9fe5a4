"""Rules that pick days: dates, spans of dates, a weekday within a span, and days around Easter."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

# A rule is (kind, first, last, weekday or -1). Its ends count as its kind says:
YEARLY = 0  # month * 100 + day; it wraps over New Year if it ends before it starts
ONCE = 1  # days since 1970-01-01
EASTER = 2  # days after Easter Sunday


def first_day_of(month: int) -> int:
    """Days since 1970-01-01, of a month counted from January 1970."""
    year, from_march = divmod(month + 1970 * 12 - 2, 12)
    return 365 * year + year // 4 - year // 100 + year // 400 + (153 * from_march + 2) // 5 - 719468


def easter_day(year: int) -> int:
    """Western Easter Sunday: the first Sunday after the Gregorian calendar's spring full moon."""
    golden, century = year % 19, year // 100
    moon = (19 * golden + 15 + century - century // 4 - (8 * century + 13) // 25) % 30
    moon -= moon == 29 or (moon == 28 and golden > 10)
    full_moon = first_day_of((year - 1970) * 12 + 2) + 20 + moon
    return full_moon + 7 - (full_moon + 4) % 7


def picks(rules: "Sequence[Sequence[int]]", day: int, month: int) -> bool:
    """`month` is the one that holds `day`."""
    for kind, first, last, weekday in rules:
        place = day
        if kind == YEARLY:
            place = (month % 12 + 1) * 100 + day - first_day_of(month) + 1
        elif kind == EASTER:
            place = day - easter_day(1970 + month // 12)
        if weekday in (-1, (day + 3) % 7) and (first <= place <= last if first <= last else not last < place < first):
            return True
    return False
