import random
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from drivers.errors import InputError
from drivers.files import parse_time
from tests.drivers.files.samples import JUNE_13_S, table

BERLIN = "Europe/Berlin"
AFTERNOON_S = JUNE_13_S + 13 * 3600 + 1800  # 15:30 in Berlin


@pytest.mark.parametrize(
    "text",
    [
        *("2024-06-13T15:30", "2024-06-13 13:30:00.000Z", "2024-06-13T19:00+0530", "2024-06-13 09:30 -04"),
        *("20240613T133000Z", "202406131530", "2024/6/13 15:30", "13.06.2024 15:30", "13.6.24, 15:30 Uhr"),
        *("13/06/2024 15:30", "6/13/2024 3:30 PM", "13-06-2024 15:30:00 (CEST)", "13.6.2024 15.30", "15:30 13/06/2024"),
        *("13 Jun 2024 15:30", "June 13th, 2024 3:30 p.m.", "jeudi 13 juin 2024 15h30", "13-Jun-24 15:30"),
        *("Thu, 13 Jun 2024 13:30:00 GMT", "Thu Jun 13 15:30:00 2024", "2024年6月13日 15:30", "Do. 13.06.2024 15:30"),
        *(str(AFTERNOON_S), f"{AFTERNOON_S}000", "45456.6458333333"),
    ],
)
def test_spellings_of_one_instant(text, read):
    assert parse_time(text, BERLIN) == AFTERNOON_S
    assert read(f"time;load_kw\n{text};1\n", timezone=BERLIN).start_s.tolist() == [AFTERNOON_S]


def test_midnight():
    for text in ("2024-06-13", "2024-06-12 24:00", "6/13/2024 12:00 AM"):
        assert parse_time(text, "UTC") == JUNE_13_S


@pytest.mark.parametrize(
    ("text", "zone", "cause"),
    [
        ("01/02/2024", "UTC", "day or the month"),
        ("2024-02-30", "UTC", "not a time"),
        ("soon", "UTC", "not a time"),
        ("2024-06-13", None, "--timezone"),
        ("2024-06-13", "Mars/Olympus", "not a zone"),
    ],
)
def test_a_time_that_cannot_be_read(text, zone, cause):
    with pytest.raises(InputError, match=cause):
        parse_time(text, zone)


@pytest.mark.parametrize(
    "text",
    [
        "Date,Time,kWh\n2024-06-13,23:30,1\n2024-06-13,23:45,2\n",
        "Date,Start,End,kWh\n2024-06-13,23:30,23:45,1\n2024-06-13,23:45,00:00,2\n",
        "Date,Start time,End time,kWh\n2024-06-13,23:30,23:44,1\n2024-06-13,23:45,23:59,2\n",
        "Date,Period,kWh\n2024-06-13,23:30-23:45,1\n2024-06-13,23:45-24:00,2\n",
        "Period,kWh\n13.06.2024 23:30 - 13.06.2024 23:45,1\n13.06.2024 23:45 - 14.06.2024 00:00,2\n",
        "Period,kWh\n13.06.2024 23:30 - 23:45,1\n13.06.2024 23:45 - 00:00,2\n",
        "Period,kWh\n13.06.2024 23:30-23:45,1\n13.06.2024 23:45-00:00,2\n",
        "Period,kWh\n2024-06-13T23:30Z/2024-06-13T23:45Z,1\n2024-06-13T23:45Z/2024-06-14T00:00Z,2\n",
        "Interval end,kWh\n2024-06-13 23:45,1\n2024-06-14 00:00,2\n",
        "Date,Time,kWh\n2024-06-13,18:30-05:00,1\n2024-06-13,18:45-05:00,2\n",
        "Time (UTC+2),kWh\n2024-06-14 01:30,1\n2024-06-14 01:45,2\n",
        "All times are UTC+2\nTime,kWh\n2024-06-14 01:30,1\n2024-06-14 01:45,2\n",
        "Date,Time,Zone,kWh\n2024-06-14,01:30,CEST,1\n2024-06-14,00:45,CET,2\n",
        "Time,Time zone,kWh\n2024-06-14 01:30,Europe/Oslo,1\n2024-06-14 01:45,Europe/Oslo,2\n",
        "Printed 2024-07-01 10:00 CEST\nTime,kWh\n2024-06-13 23:30,1\n2024-06-13 23:45,2\n",
        "MTU (CET/CEST),kWh\n2024-06-14 01:30,1\n2024-06-14 01:45,2\n",
    ],
)
def test_layouts_of_time_columns(read, text):
    series = read(text, timezone="UTC")
    assert (series.start_s - JUNE_13_S).tolist() == [84600, 85500]
    assert (series.minutes.tolist(), series.values.tolist()) == ([15, 15], [4, 8])


@pytest.mark.parametrize("first", [0, 1])
def test_a_column_of_hour_numbers(read, first):
    series = read("Date;Hour;kWh\n" + "".join(f"13/06/2024;{first + h};{h % 2}\n" for h in range(24)), timezone="UTC")
    assert (series.start_s - JUNE_13_S).tolist() == list(range(0, 86400, 3600))


@pytest.mark.parametrize(("day", "count"), [("2024-03-31", 23), ("2024-10-27", 25)])
def test_numbered_hours_count_on_through_a_clock_change(read, day, count):
    rows = [f"2024-01-01,{n + 1},1\n" for n in range(24)] + [f"{day},{n + 1},{n % 2}\n" for n in range(count)]
    series = read("Date,Hour,kWh\n" + "".join(rows), timezone=BERLIN)
    assert (series.start_s[24:] - parse_time(day, BERLIN)).tolist() == [3600 * n for n in range(count)]


@pytest.mark.parametrize("first", [0, 1])
def test_a_row_for_each_day(read, first):
    clocks = ",".join(f"{(first + hour) % 24}:00" for hour in range(24))
    days = "".join(f"2024-06-{day},kWh,{','.join('12' * 12)},36\n" for day in (13, 14))
    series = read(f"Date,Unit,{clocks},Total\n{days}", timezone="UTC")
    assert (series.start_s - JUNE_13_S).tolist() == list(range(0, 2 * 86400, 3600))
    assert series.values.tolist() == [1, 2] * 24


def test_times_that_end_their_intervals(read):
    text = table("time,kWh", [1, 2] * 12, start="2024-06-13T01:00Z", spelled="%Y-%m-%d %H:%M")
    assert read(text, timezone="UTC").start_s[0] == JUNE_13_S
    assert read(text, timezone="UTC", stamps="start").start_s[0] == JUNE_13_S + 3600
    assert "--stamps end" in read(text.replace("kWh", "EUR/MWh"), timezone="UTC").notes[0]
    assert read(text, timezone="UTC", stamps="end").start_s[0] == JUNE_13_S
    assert read(text.replace("14 00:00", "13 24:00"), timezone="UTC").start_s[0] == JUNE_13_S


def test_the_order_of_day_and_month(read, refusal):
    def days(count, header="time,kW"):
        return table(header, [1] * 2 * count, minutes=720, start="2024-02-01", spelled="%d/%m/%Y %H:%M")

    february_s, january_s = parse_time("2024-02-01", "UTC"), parse_time("2024-01-02", "UTC")
    assert "'01/02/2024'" in refusal(days(1), timezone="UTC") and "--dates" in refusal(days(1), timezone="UTC")
    assert read(days(1), timezone="UTC", dates="month-first").start_s[0] == january_s
    assert read(days(1, "time (dd/mm/yyyy),kW"), timezone="UTC").start_s[0] == february_s
    assert read(days(13), timezone="UTC").start_s[0] == february_s
    inferred = read(days(3), timezone="UTC")
    assert inferred.start_s[0] == february_s and "day-first" in inferred.notes[0]
    assert "--dates" in refusal("day,kWh\n01/01/2024,9\n01/02/2024,8\n01/03/2024,9\n", timezone="UTC")


def test_a_missing_zone_is_asked_for(refusal):
    assert "line 2" in (message := refusal("time,kW\n2024-06-13 00:00,1\n")) and "--timezone" in message


@pytest.mark.parametrize("zone", [BERLIN, "America/Santiago", "America/New_York", "Australia/Lord_Howe"])
@pytest.mark.parametrize("layout", ["starts", "ends", "both", "newest first", "twice", "each row twice"])
def test_local_times_through_both_clock_changes(read, zone, layout):
    def offset(time_s):
        return datetime.fromtimestamp(time_s, ZoneInfo(zone)).utcoffset()

    def local(time_s):
        return datetime.fromtimestamp(time_s, ZoneInfo(zone)).strftime("%Y-%m-%d %H:%M")

    changes_s = [s for s in range(JUNE_13_S, JUNE_13_S + 365 * 86400, 86400) if offset(s) != offset(s + 86400)]
    assert len(changes_s) == 2
    for change_s in changes_s:
        starts_s = list(range(change_s - 7200, change_s + 93600, 900))
        values = random.Random(change_s).sample(range(1, 1000), len(starts_s))
        header, spelled = {
            "ends": ("end", lambda s: local(s + 900)),
            "both": ("from,to", lambda s: f"{local(s)},{local(s + 900)}"),
        }.get(layout, ("time", local))
        rows = [f"{spelled(start_s)},{value}" for start_s, value in zip(starts_s, values, strict=True)]
        rows = {"newest first": rows[::-1], "twice": rows * 2, "each row twice": [r for r in rows for _ in "12"]}.get(
            layout, rows
        )
        series = read("\n".join([f"{header},kW", *rows]), timezone=zone)
        assert (series.start_s.tolist(), series.values.tolist()) == (starts_s, values)
        assert set(series.minutes) == {15}


def hours(day, *rows, header="time"):
    return f"{header},kW\n" + "".join(f"{day} {clock},{value}\n" for clock, value in rows)


def test_the_repeated_hour(read):
    same = read(hours("2024-10-27", ("1:00", 1), ("2:00", 2), ("2:00", 2), ("3:00", 3)), timezone=BERLIN)
    assert same.values.tolist() == [1, 2, 2, 3] and not same.notes
    once = read(hours("2024-10-27", ("0:00", 1), ("1:00", 1), ("2:00", 2), ("3:00", 3)), timezone=BERLIN)
    assert once.notes == ["kW has a gap of 1 h from 2024-10-27T02:00:00+01:00"]
    ends = read(hours("2024-10-27", ("2:00", 1), ("3:00", 2), ("3:00", 3), ("4:00", 4), header="end"), timezone=BERLIN)
    assert ends.values.tolist() == [1, 2, 3, 4] and not len(ends.gaps()[0])


def test_the_skipped_hour(read, refusal):
    for filler in ("", 0):
        series = read(hours("2024-03-31", ("1:00", 1), ("2:00", filler), ("3:00", 3)), timezone=BERLIN)
        assert series.values.tolist() == [1, 3] and set(series.minutes) == {60}
    standard_time = hours("2024-03-31", ("1:00", 1), ("2:00", 2), ("3:00", 3))
    assert "line 3: '2024-03-31 2:00' does not exist" in refusal(standard_time, timezone=BERLIN)
    assert len(read(standard_time, timezone="+01:00")) == 3


def test_days_have_their_true_length(read):
    series = read("day,kWh\n2024-03-29,24\n2024-03-30,24\n2024-03-31,23\n2024-04-01,24\n", timezone=BERLIN)
    assert series.values == pytest.approx([1, 1, 1, 1])
