import numpy as np
import pytest

from tests.drivers.files.samples import JUNE_13_S, table


@pytest.mark.parametrize(
    ("header", "unit", "value"),
    [
        *(("Power (W)", "kW", 0.002), ("load_kw", "kW", 2), ("P [MW]", "kW", 2000), ("activePowerW", "kW", 0.002)),
        *(("Energy Wh (A)", "kW", 0.008), ("Energy (K Wh)", "kW", 8), ("Usage in kilowatt-hours", "kW", 8)),
        *(("Volume (MWh)", "kW", 8000), ("Tariff 1 (kWh)", "kW", 8), ("Day rate kWh", "kW", 8)),
        *(("DE [€/MWh]", "per kWh", 0.002), ("Preis ct/kWh", "per kWh", 0.02), ("p/kWh", "per kWh", 0.02)),
        *(("øre/kWh", "per kWh", 0.02), ("$/kWh", "per kWh", 2), ("nl_eur_per_kwh", "per kWh", 2)),
        *(("Price (cents)", "per kWh", 0.02), ("price_eur_mwh", "per kWh", 0.002), ("buy", "per kWh", 2)),
        *(("temp_c", "°C", 2), ("dni_w_m2", "W/m2", 2)),
    ],
)
def test_units_from_the_header(read, header, unit, value):
    series = read(table(f"start,{header}", [2, 2], minutes=15))
    assert series.unit == unit and series.values == pytest.approx([value, value])


@pytest.mark.parametrize("header", ["value", "Price", "Cost (EUR)", "carbon_kg_per_kwh", "kWh/kWp", "kvarh"])
def test_a_missing_unit_is_asked_for(read, refusal, header):
    text = table(f"start,{header}", [500, 250], minutes=30)
    assert "--unit" in refusal(text)
    assert read(text, unit="Wh").values.tolist() == [1, 0.5]


def test_units_from_a_column_or_the_title(read):
    assert read(table("start,Amount,Unit", [(500, "Wh"), (250, "Wh")])).values.tolist() == [0.5, 0.25]
    assert read("All values in Wh\n" + table("start,Amount", [500, 250])).values.tolist() == [0.5, 0.25]


def test_choosing_a_column(read, refusal):
    text = table("start,Roof east (kW),Roof west (kW),Consumed (kW)", [(1, 2, 4), (1, 2, 4)])
    for column, value in (("Roof west (kW)", 2), ("EAST", 1), ("load", 4), ("east+west", 3)):
        assert read(text, column=column).values[0] == value
    for column in (None, "roof", "north"):
        assert "--column" in refusal(text, column=column) and "Roof west (kW)" in refusal(text, column=column)


def test_gaps_are_left_open_and_reported(read):
    series = read(table("start,kWh", [1, 2, None, 1, "n/a", "#DIV/0!", 3, 1]))
    assert series.values.tolist() == [1, 2, 1, 3, 1] and set(series.minutes) == {60}
    assert series.notes == ["kWh has 2 gaps, 3 h in all, the longest 2 h from 2024-06-13T04:00:00+00:00"]


def test_two_values_for_one_time(refusal):
    text = table("start,kW", [1, 2, 3]) + "2024-06-13T01:00Z,5\n"
    assert "line 5: kW is 5 here and 2 on line 3" in refusal(text)


def test_the_step_may_change(read):
    text = table("start,kWh", [1] * 6) + table("", [0.25] * 8, 15, "2024-06-13T06:00Z")
    series = read(text + table("", [1] * 6, 60, "2024-06-13T08:00Z"))
    assert series.minutes.tolist() == [60] * 6 + [15] * 8 + [60] * 6 and set(series.values) == {1}


def test_irregular_readings_hold_until_the_next_but_not_for_hours(read):
    times_s = np.cumsum([0, 11, 12, 300, 307, 11, 9000, 13])
    series = read("time,W\n" + "".join(f"{JUNE_13_S + time_s},100\n" for time_s in times_s))
    assert (series.end_s - series.start_s).tolist() == [11, 12, 300, 307, 11, 13, 13, 13]


def test_an_hourly_price_among_empty_quarters(read):
    series = read(table("start,EUR/MWh", [10, "-", "-", "-", 20, "-", "-", "-", 1, 2, "-", 4], minutes=15))
    assert series.minutes.tolist() == [60, 60, 15, 15, 15]


@pytest.mark.parametrize(
    ("header", "readings", "kw"),
    [
        ("kWh", [8000, 8001, 8003], [1, 2]),
        ("Meter reading (kWh)", [0, 1, 3], [1, 2]),
        ("Zählerstand Wh", [5e6, 5e6, 5e6], [0, 0]),
        ("kWh", [8000, 8001, 0, 0, 8004, 8005, 8006], [1, 1, 1, 1]),
        ("kWh", [8000, 8002, 8004, 8006, 1, 3], [2, 2, 2, 1, 2]),
        ("kWh", [8000, 8002, 8004, 500, 501, 502], [2, 2, 1, 1]),
        ("Yield today (kWh)", [*range(1, 7), *range(1, 7)], [1] * 11),
    ],
)
def test_counters(read, header, readings, kw):
    series = read(table(f"time,{header}", readings))
    assert series.start_s[0] == JUNE_13_S and series.values == pytest.approx(kw)
    assert any("counter" in note for note in series.notes)


def test_rising_energies_that_may_or_may_not_be_a_counter(read, refusal):
    assert read(table("time,kWh", [0.1, 0.2, 0.3])).values.tolist() == [0.1, 0.2, 0.3]
    text = table("time,kWh", range(1, 13))
    assert "--unit 'kWh counter' or --unit 'kWh per row'" in refusal(text)
    assert read(text, unit="kWh counter").values.tolist() == [1] * 11
    assert read(text, unit="kWh per row").values.tolist() == list(range(1, 13))


def test_registers_in_rows(read):
    text = "time,Register,Volume,Unit,Status\n" + "".join(
        f"2024-06-13T0{hour}:00Z,{way} {'Day' if hour > 1 else 'Night'},"
        f"{kwh or ''},kWh,{'' if kwh else 'No consumption'}\n"
        for hour, flows in enumerate([(3, 0), (2, 0), (1, 1), (0, 4)])
        for way, kwh in zip(("Offtake", "Injection"), flows, strict=True)
    )
    assert read(text, column="Offtake").values.tolist() == [3, 2, 1, 0]
    assert read(text, column="export").values.tolist() == [0, 0, 1, 4]
    assert read(text, column="Volume").values.tolist() == [3, 2, 0, -4]


def test_blocks_over_the_same_hours(read, refusal):
    def blocks(*columns):
        return "\nNext meter\n".join(table("time,kWh", values) for values in columns)

    assert "'block 2'" in refusal(blocks([1, 2], [3, 1]))
    assert read(blocks([1, 2], [3, 1]), column="block 2").values.tolist() == [3, 1]
    assert read(blocks([0, -2], [3, 1], [3, -1])).values.tolist() == [3, -1]


def test_a_history_of_sensors(read, refusal):
    rows = [("energy", 0, 500), ("energy", 1, "unavailable"), ("energy", 2, 501), ("power", 0, 0), ("power", 1, 20)]
    rows += [("power", 2, 0), ("power", 8, 30), ("power", 9, "unknown")]
    text = "entity_id,state,last_changed\n" + "".join(
        f"sensor.{n},{v},2024-06-13T0{h}:00:00.123Z\n" for n, h, v in rows
    )
    assert "sensor.power" in refusal(text, column="state")
    assert read(text, column="sensor.energy").values.tolist() == [0.5]
    assert "--unit" in refusal(text, column="power")
    assert read(text, column="power", unit="W").minutes.tolist() == [60, 60, 360, 60]


def test_the_command(gridling, saved):
    path = saved("Zeit;Bezug [Wh]\n13.06.2024 00:00;100\n13.06.2024 00:15;75,5\n13.06.2024 00:45;1\n")
    outcome = gridling("series", path, "--column", "Bezug [Wh]", "--timezone", "Europe/Berlin", "--json")
    rows = [("00", 0.4), ("15", 0.302), ("45", 0.004)]
    assert outcome.json == {
        "unit": "kW",
        "rows": [{"start": f"2024-06-13T00:{m}:00+02:00", "minutes": 15, "value": value} for m, value in rows],
    }
    assert "a gap of 15 min" in outcome.err
    assert "3 rows of 15 min" in gridling("series", path, "--timezone", "UTC").out
    for words in ([path], [path, "--dates", "us"], [path.parent], [path.parent / "absent.csv"]):
        refused = gridling("series", *words, "--json")
        assert (refused.code, refused.out) == (2, "")
    assert len(gridling("series", saved(table("start,kW", [1] * 5000)), "--json").json["rows"]) == 5000
