import copy
import json
import random
from datetime import datetime

import pytest

from drivers.errors import InputError
from drivers.feeds.formats import recognise

T0 = 1_750_000_000 // 3600 * 3600


def at(text):
    return int(datetime.fromisoformat(text + "Z").timestamp())


def default_column(document):
    return next(iter(recognise(document).columns.values()))


def saved(measured, name):
    return json.loads(next((measured / "exports").glob(f"*/{name}.json")).read_text())


@pytest.mark.parametrize(
    ("name", "rows", "first", "last", "minutes", "mean"),
    [
        ("awattar_at_2024-03-31", 24, "2024-03-30T23:00", "2024-03-31T22:00", 60, 0.0236408),
        ("awattar_at_2024-05-12", 24, "2024-05-11T22:00", "2024-05-12T21:00", 60, 0.0028737),
        ("energy_charts", 48, "2024-12-09T23:00", "2024-12-11T22:00", 60, 0.2082365),
        ("nordpool_SE3", 24, "2024-11-04T23:00", "2024-11-05T22:00", 60, 0.0773821),
        ("tibber_15min", 192, "2025-09-18T22:00", "2025-09-20T21:45", 15, 0.2730),
        ("octopus_unit_rates", 5, "2024-05-07T19:30", "2024-05-07T21:30", 30, 0.196140),
        ("solcast", 97, "2024-12-26T17:00", "2024-12-28T17:00", 30, 1.4319 / 48.5),
        ("open_meteo", 72, "2026-03-01T22:00", "2026-03-04T21:00", 60, 9487.3 / 72),
    ],
)
def test_real_payloads(measured, name, rows, first, last, minutes, mean):
    column = default_column(saved(measured, name))
    assert (len(column), column[0][0], column[-1][0]) == (rows, at(first), at(last))
    assert {end - start for start, end, _ in column} == {minutes * 60}
    assert sum(value for *_, value in column) / rows == pytest.approx(mean, rel=2e-4)


def test_forecast_solar_keeps_the_energy(measured):
    column = default_column(saved(measured, "forecast_solar"))
    assert (column[0][0], column[-1][1]) == (at("2024-04-26T04:20:17"), at("2024-04-27T19:01:05"))
    assert sum((end - start) / 3600 * kw for start, end, kw in column) == pytest.approx(11.998)


@pytest.mark.parametrize(
    ("starts", "lengths"),
    [
        ([0, 60, 120, 135, 150], [60, 60, 15, 15, 15]),
        ([0, 15, 30, 90, 150], [15, 15, 60, 60, 60]),
        ([0, 15, 30, 90, 105], [15, 15, 15, 15, 15]),
        ([0, 45, 60, 75], [15, 15, 15, 15]),
        ([0, 60, 600, 660], [60, 60, 60, 60]),
        ([0], [60]),
    ],
)
def test_steps_may_change_and_gaps_stay_gaps(starts, lengths):
    column = default_column({"unix_seconds": [T0 + 60 * start for start in starts], "price": [1] * len(starts)})
    assert [(end - start) // 60 for start, end, _ in column] == lengths


def test_a_null_price_is_a_gap():
    column = default_column({"unix_seconds": [T0, T0 + 900, T0 + 1800], "price": [100, None, -50]})
    assert column == [(T0, T0 + 900, 0.1), (T0 + 1800, T0 + 2700, -0.05)]


def test_an_open_ended_octopus_rate_is_the_direct_debit_one():
    rate = {"valid_from": "2025-01-01T00:00:00Z", "valid_to": None}
    rows = [
        rate | {"value_inc_vat": 24, "payment_method": "DIRECT_DEBIT"},
        rate | {"value_inc_vat": 26, "payment_method": "NON_DIRECT_DEBIT"},
    ]
    assert recognise({"results": rows}, T0).columns == {"value_inc_vat": [(at("2025-01-01T00:00"), T0 + 172800, 0.24)]}


def test_tibber_skips_a_home_without_a_contract():
    info = {"today": [{"total": 0.3, "startsAt": "2025-01-01T00:00:00+01:00"}], "tomorrow": []}
    homes = [{"id": "old", "currentSubscription": None}, {"id": "new", "currentSubscription": {"priceInfo": info}}]
    assert list(recognise({"data": {"viewer": {"homes": homes}}}).columns) == ["total", "new"]


def test_open_meteo_temperature_is_averaged_and_in_celsius():
    hourly = {"time": [T0, T0 + 3600], "temperature_2m": [32, 68]}
    payload = recognise({"utc_offset_seconds": 7200, "hourly": hourly, "hourly_units": {"temperature_2m": "°F"}})
    assert payload.outdoor_c[1] == (T0, T0 + 3600, 10)


@pytest.mark.parametrize("document", [None, [], 3, {}, {"data": 1}, {"results": [{"consumption": 1}]}])
def test_other_json_is_left_alone(document):
    assert recognise(document) is None


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"price": [1, 2]}, "1 times and 2 values"), ({"price": ["x"]}, "not a number"), ({"unit": "ct/kWh"}, "per MWh")],
)
def test_a_broken_payload_names_the_cause(change, cause):
    with pytest.raises(InputError, match=cause):
        recognise({"unix_seconds": [T0], "price": [1]} | change)


def test_damage_anywhere_is_an_input_error_at_worst(measured):
    dice, refused = random.Random(1), 0
    for path in sorted((measured / "exports").glob("*/*.json")):
        original = json.loads(path.read_text())
        for _ in range(40):
            node = document = copy.deepcopy(original)
            while True:
                place = dice.choice(list(node) if isinstance(node, dict) else range(len(node)))
                if not (isinstance(node[place], dict | list) and node[place]) or dice.random() < 0.2:
                    break
                node = node[place]
            node[place] = dice.choice([None, "", "x", [], {}, [[]], -1e99, 10**400, float("nan"), True])
            try:
                recognise(document)
            except InputError:
                refused += 1
    assert refused > 40
