"""Prices and forecasts, in the layouts that the integrations' sources give."""

from datetime import datetime, timedelta

import pytest

from drivers.errors import InputError, RunError
from edge.recordings.recorder import recorded_prices
from edge.services.feeds import Feeds

NOON = datetime.fromisoformat("2026-01-14T12:00:00+01:00")
NOON_S = int(NOON.timestamp())
FEED = '[control]\nstate_dir = "state"\n[site]\ntimezone = "Europe/Amsterdam"\n[[feed]]\nsource = "home-assistant"\n'
OCTOPUS = "octopus_energy_electricity_1_2"


def rows(start, end, column, values, minutes=60, days=0):
    times = [(NOON + timedelta(days, minutes=minutes * n)).isoformat() for n in range(len(values) + 1)]
    return [{start: times[n], column: value} | ({end: times[n + 1]} if end else {}) for n, value in enumerate(values)]


def register(ha, **entry):
    ha.answers["config/entity_registry/get"] = entry


@pytest.fixture
def fed(ha, site_from, clock):
    """Gives the feeds. `look` returns a series as minutes from noon, minutes long, and value."""
    opened, clock.now_s = [], NOON_S

    def open_feeds(keys):
        published = {}
        feeds = Feeds(site_from(ha.table + FEED + keys), published.__setitem__, None, clock)

        def look(series="buy"):
            feeds.poll()
            return [((a - NOON_S) // 60, (b - a) // 60, value) for a, b, value in published.get(series, ())]

        feeds.look, feeds.detail = look, lambda: feeds.health()["home-assistant"]["detail"]
        opened.append(feeds)
        return feeds

    yield open_feeds
    for feeds in opened:
        feeds.stop()


def test_core_nord_pool_is_asked_by_the_day_and_tomorrow_may_be_missing(ha, fed, clock):
    days = {"2026-01-14": {"SE3": rows("start", "end", "price", [100, -20], 15)}}
    ha.answers["nordpool.get_prices_for_date"] = lambda data: days[data["date"]]
    ha.set("sensor.nord_pool_se3_current_price", 0.1, "SEK/kWh")
    register(ha, platform="nordpool", unique_id="SE3-current_price", config_entry_id="entry")
    feeds = fed('entity = "sensor.nord_pool_se3_current_price"\nbuy = { markup = 0.1, vat = 0.25 }\nsell = {}')
    assert feeds.look() == [(0, 15, 0.25), (15, 15, 0.1)]
    assert ha.calls[0][1] == {"config_entry": "entry", "date": "2026-01-14", "areas": "SE3"}
    days["2026-01-15"] = {"SE3": rows("start", "end", "price", [300], 15, days=1)}
    clock.now_s += 600
    assert len(feeds.look("sell")) == len(ha.calls) == 2
    clock.now_s += 300
    assert feeds.look("sell")[-1] == (1440, 15, 0.3)


def test_core_tibber_gives_the_entitys_own_home(ha, fed):
    homes = {name: rows("start_time", "", "price", [price] * 3, 15) for name, price in (("Hut", 9), ("Town", 0.3))}
    ha.answers["tibber.get_prices"] = {"prices": homes}
    ha.set("sensor.town_electricity_price", 0.3, "EUR/kWh", app_nickname="Town")
    register(ha, platform="tibber")
    assert fed('entity = "sensor.town_electricity_price"').look() == [(0, 15, 0.3), (15, 15, 0.3), (30, 15, 0.3)]
    assert ha.calls[0][1] == {"start": "2026-01-14 00:00:00", "end": "2026-01-17 00:00:00"}
    undecided = fed('action = "tibber.get_prices"')
    assert not undecided.look() and "attribute: Hut, Town" in undecided.detail()
    assert fed('action = "tibber.get_prices"\nattribute = "Hut"').look()[0] == (0, 15, 9)


@pytest.mark.parametrize(
    ("unit", "attributes"),
    [
        ("€/kWh", {"data": rows("start_time", "end_time", "price_per_kwh", [0.2, None, 0.3])}),
        ("ct/kWh", {"data": rows("start_time", "end_time", "price_eur_per_mwh", [200, None, 300])}),
        ("Öre/kWh", {"raw_today": rows("start", "end", "value", [20, None, 30]), "raw_tomorrow": [], "today": [1]}),
        ("EUR/MWh", {"prices": rows("time", "", "price", [200, None, 300]), "prices_today": [{"time": "x"}]}),
    ],
)
def test_rows_in_attributes_come_with_their_unit(ha, fed, unit, attributes):
    ha.set("sensor.price", 1, unit, **attributes)
    register(ha, platform="nordpool" if "raw_today" in attributes else "epex_spot")
    assert fed('entity = "sensor.price"').look() == [(0, 60, 0.2), (120, 60, 0.3)]


def test_an_extra_cheap_slot_of_octopus_comes_and_goes(ha, fed, clock):
    ha.set(f"sensor.{OCTOPUS}_current_rate", 0.28, "GBP/kWh")
    ha.set(f"event.{OCTOPUS}_next_day_rates", "x", rates=rows("start", "end", "value_inc_vat", [0.07], 30, days=1))
    feeds = fed(f'entity = "sensor.{OCTOPUS}_current_rate"')
    for second in (0.28, 0.07, 0.28):
        ha.set(
            f"event.{OCTOPUS}_current_day_rates", "x", rates=rows("start", "end", "value_inc_vat", [0.28, second], 30)
        )
        clock.now_s += 15
        assert feeds.look() == [(0, 30, 0.28), (30, 30, second), (1440, 30, 0.07)]
    assert (ha.logins, ha.calls) == (1, [])


def test_solcast_by_its_attributes_or_its_action(ha, fed):
    for days, name in enumerate(("today", "tomorrow")):
        half_hours = rows("period_start", "", "pv_estimate", [2, 5, 3], 30, days)
        ha.set(f"sensor.pv_forecast_{name}", 5, "kWh", detailedForecast=half_hours, detailedHourly=half_hours[:1])
    keys = 'entity = "sensor.pv_forecast_today"\n'
    assert [kw for *_, kw in fed(keys + 'gives = "pv_kw"\ninverter_kw = 4').look("pv_kw")] == [2, 4, 3] * 2
    mistaken = fed(keys)
    assert not mistaken.look() and 'set gives = "pv_kw"' in mistaken.detail()
    register(ha, platform="solcast_solar")
    ha.answers["solcast_solar.query_forecast_data"] = {"data": rows("period_start", "", "pv_estimate10", [1, 1, 1], 30)}
    assert fed(keys + 'gives = "pv_kw"\ncolumn = "pv_estimate10"').look("pv_kw")[2] == (60, 30, 1)


def test_a_weather_entity_gives_degrees_celsius(ha, fed):
    ha.set("weather.home", "sunny", temperature_unit="°F")
    ha.answers["weather.get_forecasts"] = {"weather.home": {"forecast": rows("datetime", "", "temperature", [50])}}
    assert fed('entity = "weather.home"\ngives = "outdoor_c"').look("outdoor_c") == [(0, 60, 10)]


def test_a_lone_price_holds_and_prices_outlive_a_restart_without_home_assistant(ha, fed, clock):
    ha.set("sensor.price", 31, "p/kWh")
    feeds = fed('entity = "sensor.price"')
    assert feeds.look() == [(0, 30, 0.31)]
    ha.set("sensor.price", "unavailable")
    clock.now_s += 15
    assert feeds.look() == [(0, 30, 0.31)] and "it is unavailable" in feeds.detail()
    ha.close()
    assert fed('entity = "sensor.price"').look() == [(0, 30, 0.31)]
    assert fed('entity = "sensor.other"').look() == []


@pytest.mark.parametrize("junk", [[{"start": 5, "price": 1}], [{"start": "noon", "price": 1}, 3], "text"])
def test_junk_is_named_and_gives_no_price(ha, fed, junk):
    ha.set("sensor.price", "high", data=junk)
    feeds = fed('entity = "sensor.price"')
    assert not feeds.look() and feeds.detail().startswith("sensor.price: ")


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [("", "either an entity"), ('entity = "Price"', "entity id"), ('entity = "a.b"\ndata.x = 1', "needs an action")],
)
def test_mistakes_are_named(ha, site_from, keys, complaint):
    with pytest.raises(InputError, match=complaint):
        site_from(ha.table + FEED + keys)


def test_past_prices_come_from_the_states_where_the_statistics_have_none(ha, site_from):
    site = site_from(FEED + 'entity = "sensor.rate"\n' + ha.table)
    ha.set("sensor.rate", 7, "p/kWh")
    with pytest.raises(RunError, match="add a market's"):
        recorded_prices(site, site.feed[0], NOON_S, NOON_S + 7200)
    ha.record("sensor.rate", "p/kWh", "mean", NOON_S, [20])
    states = [(-60, "1"), (3602, "30"), (4500, "unavailable"), (5399, "7")]
    ha.answers["history/history_during_period"] = {"sensor.rate": [{"lu": NOON_S + s, "s": v} for s, v in states]}
    prices = recorded_prices(site, site.feed[0], NOON_S, NOON_S + 7200)
    assert [(start_s - NOON_S) // 60 for start_s, _, _ in prices] == [0, 15, 30, 45, 60, 90, 105]
    assert [price for _, _, price in prices] == pytest.approx([0.2] * 4 + [0.3, 0.07, 0.07])
