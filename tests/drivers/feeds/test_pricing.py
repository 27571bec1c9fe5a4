import random
import re

import pytest

from drivers.errors import InputError
from drivers.feeds.intervals import covering, first_known, summed, untangled
from edge.services.feeds.pricing import retail
from edge.site.zones import calendar_for
from tests.conftest import ROOT
from tests.drivers.feeds.market import at

FEED = "[[feed]]\nsource = 'energy-charts'\narea = 'NL'\n"
CALENDAR = calendar_for("Europe/Berlin")


def test_the_bill_by_hand(site_from):
    (feed,) = site_from(
        FEED
        + """
        sell = { factor = 0.9, markup = -0.01 }
        [feed.buy]
        markup = 0.02
        tax_per_kwh = 0.1
        vat = 0.25
        network_fee = [{ from = "17:20", to = "21:00", weekdays = "weekdays", price = 0.16 }, { price = 0.04 }]
        """
    ).feed
    friday_s, saturday_s = at("2025-07-04T17:00"), at("2025-07-05T17:00")
    market = [(friday_s, friday_s + 3600, 0.08), (saturday_s, saturday_s + 3600, -0.2)]
    assert retail(market, feed.pricings["buy"], CALENDAR) == [
        (friday_s, friday_s + 1200, 0.3),
        (friday_s + 1200, friday_s + 3600, 0.45),
        (saturday_s, saturday_s + 3600, -0.05),
    ]
    assert [price for *_, price in retail(market, feed.pricings["sell"], CALENDAR)] == [0.062, -0.19]


def test_layers_agree_with_a_second_by_second_answer():
    dice = random.Random(7)
    for _ in range(200):
        layers = [
            untangled((s, s + dice.randint(0, 9), dice.randint(0, 9)) for s in dice.choices(range(30), k=6))
            for _ in range(dice.randint(1, 3))
        ]
        first, total = first_known(layers), summed(layers)
        for second in range(40):
            values = [value for layer in layers for start, end, value in layer if start <= second < end]
            assert (covering(first, second) or [None])[-1] == (values[0] if values else None)
            assert (covering(total, second) or [None])[-1] == (sum(values) if len(values) == len(layers) else None)


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ("source = 'nord-pool'", "did you mean nordpool"),
        ("source = 'nordpool'", "area: missing"),
        ("source = 'awattar'\narea = 'NL'", '"AT" or "DE"'),
        ("source = 'tibber'", "api_key: missing"),
        ("source = 'tibber'\napi_key = 'top secret'", "without spaces"),
        ("source = 'tibber'\napi_key = 'k'\nurl = 'https://me:secret@localhost'", "without login"),
        ("source = 'octopus'\ntariff_code = 'AGILE'", "E-1R-AGILE"),
        ("source = 'nordpool'\narea = 'FI'\ntilt = 3", "tilt: does not apply to nordpool"),
        ("source = 'nordpool'\narea = 'FI'\nbuy = { vat = 25 }", "0.2 is 20%"),
        ("source = 'open-meteo'\nlatitude = 0\nlongitude = 0\npeak_kw = 3", "azimuth: missing"),
        ("source = 'open-meteo'\nlatitude = 0\nlongitude = 0\nazimuth = -90", "compass bearing"),
        ("source = 'mqtt'\ntopic = 'a/#'", "one topic"),
        ("source = 'mqtt'\ntopic = 'a'\nunit = 'kW'", "unknown unit"),
        ("source = 'mqtt'\ntopic = 'a'\ngives = 'pv_kw'\nbuy = {}", "for buy or sell to apply"),
    ],
)
def test_mistakes_in_a_feed_are_named(site_from, table, complaint):
    with pytest.raises(InputError) as caught:
        site_from(f"[[feed]]\n{table}")
    assert complaint in str(caught.value) and "secret" not in str(caught.value)


def test_the_examples_in_the_manual_are_valid(site_from):
    examples = re.findall(r"```toml\n(.*?)```", (ROOT / "docs" / "feeds.md").read_text(encoding="utf-8"), re.DOTALL)
    assert [len(site_from(example).feed) for example in examples] == [2, 1, 1, 2]
