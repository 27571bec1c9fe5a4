"""Services whose answers need more than reading off. Each answer is written here in the service's layout."""

import json
from urllib.parse import parse_qsl, urlsplit

import pytest

from drivers.feeds.cache import Cache
from drivers.feeds.query import Query
from tests.drivers.feeds.market import KEY, at, iso

pytestmark = pytest.mark.usefixtures("in_process")


def play(market, answer):
    """`answer(path, asked)` gives a document, or a status and a document."""

    def respond(call):
        address = urlsplit(call.path)
        found = answer(address.path, dict(parse_qsl(address.query)))
        status, document = found if isinstance(found, tuple) else (200, found)
        return status, {}, document if isinstance(document, str) else json.dumps(document)

    market.fault = respond


def buy_at(site, *clocks, day="2025-10-25"):
    return [site.value("buy", at(f"{day}T{clock}")) for clock in clocks]


@pytest.mark.parametrize(
    ("code", "standard", "summer_night", "winter_night"),
    [
        ("E-1R-IOG-SMB-VAR-24-10-29-H", {"results": []}, ("00:30", "06:30"), ("00:30", "06:30")),
        ("E-1R-IOG-SMB-VAR-24-10-29-H", (400, {}), ("00:30", "06:30"), ("00:30", "06:30")),
        ("E-2R-VAR-22-11-01-A", (400, {}), ("02:30", "09:30"), ("01:30", "08:30")),
    ],
)
def test_octopus_day_and_night_rates(home, market, code, standard, summer_night, winter_night):
    def rate(pence):
        return {"results": [{"valid_from": "2025-01-01T00:00:00Z", "valid_to": None, "value_inc_vat": pence}]}

    play(market, lambda path, _: standard if "standard" in path else rate(7 if "night-" in path else 28))
    prices = home(f"source = 'octopus'\ntariff_code = '{code}'").poll().series["buy"]
    nights = [(start, end) for start, end, price in prices if price == 0.07]
    assert nights[0] == tuple(at(f"2025-10-25T{clock}") for clock in summer_night)  # on Berlin's clock
    assert nights[-1] == tuple(at(f"2025-10-27T{clock}") for clock in winter_night)
    assert {price for *_, price in prices} == {0.07, 0.28} and prices[-1][1] == market.now_s + 48 * 3600


@pytest.mark.parametrize(("body", "calls"), [("", 2), ('{"response_status": {"message": "spent"}}', 1)])
def test_a_busy_solcast_is_tried_again_soon_but_a_spent_allowance_is_not(home, market, body, calls):
    market.fault = (429, {}, body)
    site = home(f"source = 'solcast'\nresource_id = 'roof'\napi_key = '{KEY}'").poll()
    market.fault = None
    site.live(0.1)
    assert len(market.calls) == calls and site.health["ok"] == (calls == 2)


def test_tibber_falls_back_on_hours(home, market):
    def respond(_):
        rows = [{"startsAt": iso(market.now_s), "total": 0.31}] * (len(market.calls) > 1)
        homes = [{"id": "h", "currentSubscription": {"priceInfo": {"today": rows, "tomorrow": []}}}]
        return 200, {}, json.dumps({"data": {"viewer": {"homes": homes}}})

    market.fault = respond
    assert buy_at(home(f"source = 'tibber'\napi_key = '{KEY}'").poll(), "14:59") == [0.31]


def publication(*auctions):
    series = "".join(
        f"<TimeSeries><currency_Unit.name>EUR</currency_Unit.name><curveType>A03</curveType>"
        f"<classificationSequence_AttributeInstanceComponent.position>{sequence}"
        "</classificationSequence_AttributeInstanceComponent.position><Period><timeInterval>"
        "<start>2025-10-25T12:00Z</start><end>2025-10-25T14:00Z</end></timeInterval><resolution>PT15M</resolution>"
        + "".join(f"<Point><position>{n}</position><price.amount>{p}</price.amount></Point>" for n, p in points.items())
        + "</Period></TimeSeries>"
        for sequence, points in auctions
    )
    return f'<Publication_MarketDocument xmlns="urn:iec62325.351">{series}</Publication_MarketDocument>'


def test_entsoe_holds_prices_that_are_left_out_and_skips_the_second_auction(home, market):
    play(market, lambda *_: publication((1, {1: 50, 4: -12.5, 6: 80}), (2, {1: 999})))
    site = home(f"source = 'entsoe'\narea = 'de-lu'\napi_key = '{KEY}'").poll()
    assert buy_at(site, "14:00", "14:44", "14:45", "15:14", "15:59", "16:00") == [
        0.05,
        0.05,
        -0.0125,
        -0.0125,
        0.08,
        None,
    ]
    assert "in_Domain=10Y1001A1001A82H" in market.calls[0] and "periodStart=202510241200" in market.calls[0]


@pytest.mark.parametrize("status", [200, 400])
def test_entsoe_says_why_it_has_nothing(home, market, status):
    reason = f"<Acknowledgement_MarketDocument><Reason><text>No data for {KEY}</text></Reason>"
    market.fault = (status, {}, reason + "</Acknowledgement_MarketDocument>")
    assert "No data for ***" in home(f"source = 'entsoe'\narea = 'NL'\napi_key = '{KEY}'").poll().health["detail"]


def test_amber_gives_both_prices_and_its_own_forecast(home, market):
    def row(kind, channel, minute, cents, **more):
        span = {"startTime": iso(market.now_s + 60 * minute + 1), "endTime": iso(market.now_s + 60 * minute + 300)}
        return {"type": kind, "channelType": channel, "perKwh": cents, **span, **more}

    sites = [{"id": "old", "status": "closed"}, {"id": "new", "status": "active"}]
    rows = [
        row("CurrentInterval", "general", 0, 20, advancedPrice={"predicted": 25}),
        row("ForecastInterval", "general", 5, 900, advancedPrice={"predicted": 40}),
        row("CurrentInterval", "feedIn", 0, -8),
        row("ForecastInterval", "feedIn", 5, 3),
    ]
    play(market, lambda path, _: {"/v1/sites": sites, "/v1/sites/new/prices/current": rows}[path])
    feed, now_s = f"source = 'amber'\napi_key = '{KEY}'\n", market.now_s
    site = home(feed).poll()
    assert site.series["buy"] == [(now_s, now_s + 300, 0.2), (now_s + 300, now_s + 600, 0.4)]
    assert [price for *_, price in site.series["sell"]] == [0.08, -0.03]
    del rows[2:]  # a home without PV
    assert list(home(feed + "home_id = 'new'").poll().series) == ["buy"]


def test_pvpc_counts_hours_through_a_day_of_25(home, market):
    def day(_, asked):
        if asked["date"] != "2025-10-26":
            return {"message": "No values for specified archive"}
        return {"PVPC": [{"Dia": "26/10/2025", "PCB": f"{100 + hour},50", "CYM": "1,00"} for hour in range(25)]}

    play(market, day)
    market.now_s = at("2025-10-26T09:00")
    site = home("source = 'pvpc'").poll()
    assert buy_at(site, "00:00", "03:00", "23:59", day="2025-10-26") == [0.1005, 0.1045, 0.1245] and site.health["ok"]


def test_danish_tariffs_are_added_to_what_is_bought_alone(home, market):
    def charge(code, valid_from, valid_to=None, **prices):
        return {"ChargeTypeCode": code, "ValidFrom": f"{valid_from}T00:00:00", "ValidTo": valid_to, **prices}

    charges = [
        charge("CD", "2026-01-01", Price1=9),
        charge("CD", "2025-10-01", "2026-01-01T00:00:00", Price1=0.1, Price17=0.3, Price18=0.9),
        charge("CD R", "2025-01-01", Price1=-0.05, Price18=None),
        *(charge(code, "2025-01-01", Price1=dkk) for code, dkk in (("40000", 0.06), ("41000", 0.07), ("EA-001", 0.72))),
    ]

    def dataset(path, asked):
        if path.endswith("DatahubPricelist"):
            codes = json.loads(asked["filter"])["ChargeTypeCode"]
            return {"records": [row for row in charges if row["ChargeTypeCode"] in codes]}
        starts = range(market.now_s, market.now_s + 4 * 3600, 900)
        rows = [{"TimeUTC": iso(s)[:-1], "PriceArea": "DK1", "DayAheadPriceDKK": 500.0} for s in reversed(starts)]
        return {"dataset": "DayAheadPrices", "records": rows}

    play(market, dataset)
    feed = "source = 'energi-data-service'\narea = 'DK1'\nbuy = { vat = 0.25 }\nsell = {}\n"
    site = home(feed + "network = 'N1'").poll()
    assert buy_at(site, "16:59", "17:00") == [1.6 * 1.25, 2.2 * 1.25] and site.value("sell", market.now_s) == 0.5
    assert buy_at(home(feed).poll(), "17:00") == [0.625]
    mistyped = home(feed + "network = '5790001089030:XX'").poll()
    assert "no tariff 5790001089030:XX" in mistyped.health["detail"] and "buy" not in mistyped.series


def test_a_cache_keeps_the_name_that_the_first_release_gave_it(tmp_path):
    query = Query("nordpool", "UTC", "price", "", "SE3", "EUR", "", "", "", *[0.0] * 5, "", "", "", "")
    assert Cache(tmp_path, "nordpool", query).path.name == "nordpool-0733ab7f.json"
