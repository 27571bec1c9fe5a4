"""The ways to spell one date or one time of day."""

import math
import re
import unicodedata
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache

from drivers.files.units import words

Days = tuple[float, float, float]  # since 1970, read day first, month first and year first; NaN where impossible
NO_DAY: Days = (math.nan,) * 3
FIRST_YEAR, LAST_YEAR = 1970, 2200
NO_CLOCK = (math.nan, math.nan)

_MONTH_STEMS = (  # English, German, Dutch, French, Spanish, Italian and the Nordic languages
    "jan|ene|gen", "feb|fev", "mar|mrz|mrt|maa", "apr|avr|abr", "may|mai|mei|mag|maj", "jun|juin|giu",
    "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott", "nov", "dec|dez|dic|des",
)  # fmt: skip
_ZONE_HOURS = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2,
    "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "aest": 10,
    "aedt": 11, "nzst": 12, "nzdt": 13,
}  # fmt: skip
_NUMERIC_DATE = re.compile(r"(?:[^\W\d]{2,10}[.,]* )?(\d{1,4}) ?([-/.年]) ?(\d{1,2}) ?[-/.月] ?(\d{1,4})[.日]?")
_CLOCK = re.compile(
    r"(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.? ?m\.?|uhr|h)?"
    r" ?\(?([a-z]{1,4})? ?(?:([-+])(\d{1,2})(?::?(\d\d))?)?\)?(?: ?(?:utc|\[[\w/]+\]))?"
)
_RESPELLINGS = [
    (re.compile(pattern, re.I), spelled)
    for pattern, spelled in (
        (r"(\d{4})-?(\d\d)-?(\d\d)[T :]?(\d\d)(\d\d)(\d\d)?(z|[-+][\d:]+)?", r"\1-\2-\3|\4:\5:\6\7"),
        (r"(\d{4}-\d\d-\d\d)[T ](\d\d)(z|[-+][\d:]+)?", r"\1|\2:00\3"),
        (r"(.{6,}) (\d{1,2})[.h](\d\d)(?:\.(\d\d))?", r"\1|\2:\3:\4"),
        (r"(.{6,}) (\d{1,2}) ?([ap]m)", r"\1|\2:00\3"),
        (r"(\d{1,2}:[\d:]+(?: ?[ap]m)?),? (.{6,})", r"\2|\1"),
        (r"(.{5,}) (\d\d:[\d:]+(?: [a-z]+)?) (\d{4})", r"\1 \3|\2"),
        (r"([^:]+)", r"\1|00:00"),
    )
]


def tidy(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", cell).replace("−", "-").strip("\"'=\0 \t").split())


def _day(year: str, month: str | int, day: str) -> float:
    try:
        number = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 70 else 1900)
        if len(year) in (2, 4) and len(day) <= 2 and FIRST_YEAR <= number <= LAST_YEAR:
            return (date(number, int(month), int(day)) - date(1970, 1, 1)).days
    except ValueError:
        pass
    return math.nan


@lru_cache(maxsize=1024)
def parse_date(text: str) -> Days:
    text = re.sub(r"(?:(?<=\d)[Tt_]|[ ,]+(?:at|um|kl\.?|klo|-)?)$", "", tidy(text)) if len(text) < 50 else ""
    if match := _NUMERIC_DATE.fullmatch(text):
        first, mark, second, third = match.groups()
        if len(first) == 4:
            return (_day(first, second, third),) * 3
        # Nobody who writes dots puts the month first, so a dotted date needs no further evidence.
        day_first, month_first = _day(third, second, first), _day(third, first, second)
        if mark == "." and not math.isnan(day_first):
            return (day_first,) * 3
        return day_first, month_first, _day(first, second, third) if mark == "-" else math.nan
    if re.fullmatch(r"\d{8}", text):
        return (_day(text[:4], text[4:6], text[6:]),) * 3
    return (_named_month_day(text),) * 3


def _named_month_day(text: str) -> float:
    numbers = re.findall(r"\d+", text)
    names = re.findall(r"[a-z]{3,}", words(text))
    months = [number for name in names for number, stems in enumerate(_MONTH_STEMS, 1) if re.match(stems, name)]
    if len(numbers) != 2 or not months or len(names) > 2:
        return math.nan
    day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
    return _day(year, months[-1], day)  # the last, since a weekday such as "mardi" may come before it


@lru_cache(maxsize=8192)
def parse_clock(text: str) -> tuple[float, float]:
    """Seconds since midnight, and the offset from UTC in seconds or NaN."""
    match = _CLOCK.fullmatch(tidy(text).lower())
    if not match:
        return NO_CLOCK
    hour, minute, second, half, zone, sign, offset_hours, offset_minutes = match.groups()
    hours = int(hour) % 12 + 12 * (half == "p") if half and int(hour) <= 12 else int(hour)
    seconds = float((second or "0").replace(",", "."))
    clock_s = hours * 3600 + int(minute) * 60 + seconds
    if clock_s > 86400 or int(minute) > 59 or seconds >= 61 or (zone and zone not in _ZONE_HOURS):
        return NO_CLOCK
    if sign:
        offset_s = int(sign + "1") * (int(offset_hours) * 3600 + int(offset_minutes or 0) * 60)
        return (clock_s, offset_s) if abs(offset_s) <= 14 * 3600 else NO_CLOCK
    return clock_s, _ZONE_HOURS[zone] * 3600 if zone else math.nan


def year_advice(text: str) -> str:
    """To add to a complaint about a date, if its year is the cause."""
    match = re.search(r"\b(\d{4})[-/.]\d\d?[-/.]\d|\d[-/. ](?:\d\d?|[^\W\d]{3,9})[-/. ](\d{4})\b", text)
    if match and not FIRST_YEAR <= int(match[1] or match[2]) <= LAST_YEAR:
        return f"; the year is past the limit of {FIRST_YEAR} to {LAST_YEAR}"
    return ""


def is_day(days: Days) -> bool:
    return not all(map(math.isnan, days))


def is_clock(text: str) -> bool:
    return not math.isnan(parse_clock(text)[0])


def split_stamp(cell: str) -> tuple[str, str] | None:
    """The date and the clock of a stamp in any known spelling."""
    text = tidy(cell) if len(cell) < 100 else ""
    cut = max(text.find(":") - 2, 0)
    if is_clock(text[cut:]) and is_day(parse_date(text[:cut])):
        return text[:cut], text[cut:]
    for pattern, spelled in _RESPELLINGS:
        if match := pattern.fullmatch(text):
            day, _, clock = match.expand(spelled).partition("|")
            clock = re.sub(r":(?!\d)", "", clock)
            if is_clock(clock) and is_day(parse_date(day)):
                return day, clock
    return _split_count(text)


def _split_count(text: str) -> tuple[str, str] | None:
    """Unix time in seconds, or in a decimal fraction of them, or a spreadsheet's count of days."""
    if not re.fullmatch(r"\d{5,19}([.,]\d+)?", text):
        return None
    count = float(text.replace(",", "."))
    if 30_000 < count < 80_000:
        moment = datetime(1899, 12, 30) + timedelta(seconds=round(count * 86400))
        return moment.date().isoformat(), moment.time().isoformat()
    if per_second := unix_scale(count):
        moment = datetime.fromtimestamp(count / per_second, UTC)
        return moment.date().isoformat(), moment.time().isoformat() + "Z"
    return None


def unix_scale(count: float) -> float | None:
    """How many of this Unix time make a second. None if it is not of our era in any unit."""
    return next((per_second for per_second in (1, 1e3, 1e6, 1e9) if 5e8 < count / per_second < 4e9), None)


_RANGE = re.compile(r"\s+(?:[-–—~]|to|bis|tot|till?|à)\s+|\s*[–—~]\s*|(?<=[\dZ])/(?=\d{4}-\d\d-\d\dT)")
_TIGHT_RANGE = re.compile(r"((?:.* )?\d{1,2}:\d\d)-(\d{1,2}:\d\d)")


def split_range(cell: str, tight: bool = False) -> tuple[str, str]:
    """The two ends of a range; the second is empty if the cell is none. `tight` reads 10:00-11:00 as a range."""
    if tight and (match := _TIGHT_RANGE.fullmatch(cell.strip())):
        return match[1], match[2]
    for match in _RANGE.finditer(cell):
        if ":" in cell[: match.start()] or ":" not in cell:
            return cell[: match.start()], cell[match.end() :]
    return cell, ""
