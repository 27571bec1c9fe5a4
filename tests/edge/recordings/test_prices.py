"""Market prices reach a bill through the site's formulas."""

import pytest

from tests.drivers.feeds.market import per_mwh
from tests.drivers.files.samples import JUNE_13_S, table

LOAD = table("start,load_kw,pv_kw", [(1, 0), (2, 0), (1, 5)])
SPOT = table("start,Day-ahead [EUR/MWh]", [100, -50, 80])
FORMULA = "buy = { markup = 0.02, tax_per_kwh = 0.10, vat = 0.25 }\nsell = { markup = -0.01 }\n"
FEED = "[[feed]]\nsource = 'energy-charts'\narea = 'NL'\n"
BILL = 1.25 * (0.22 + 2 * 0.07) - 4 * 0.07


def test_wholesale_prices_go_through_both_formulas(backtest):
    outcome = backtest(LOAD, "--wholesale", SPOT, site=FEED + FORMULA)
    assert outcome.json["cost"] == pytest.approx(BILL) and "warning" not in outcome.err
    fixed = backtest(LOAD, "--wholesale", SPOT, "--sell", table("start,sell", [0.5] * 3), site=FEED + FORMULA)
    assert fixed.json["cost"] == pytest.approx(BILL - 4 * 0.43)


def test_a_fee_that_changes_within_a_row_and_prices_in_the_data(backtest):
    fee = "buy = { network_fee = [{ from = '02:30', to = '03:00', price = 0.2 }] }"
    text = table("start,load_kw,Spot (ct/kWh)", [(1, 10), (1, 20)])
    assert backtest(text, "--column", "wholesale=Spot", site=FEED + fee).json["cost"] == pytest.approx(0.4)


@pytest.mark.parametrize(
    ("flags", "site", "words"),
    [
        (["--buy", SPOT], "", "looks like wholesale"),
        (["--buy", table("start,price per kWh", [0.05, 0.08, 0.07])], "", "looks like wholesale"),
        (["--buy", table("start,buy", [0.3] * 3)], FEED + FORMULA, "without the markup, tax and VAT"),
        ([], FEED + FORMULA, "the fixed [tariff] is billed"),
        (["--wholesale", SPOT], FEED, "adds no fees"),
        (["--wholesale", SPOT], "[[feed]]\nsource = 'pvpc'", "publishes prices that hold fees"),
        (
            ["--wholesale", SPOT],
            f"currency = 'SEK'\n[[feed]]\nsource = 'nordpool'\narea = 'SE3'\n{FORMULA}",
            "is for SEK",
        ),
        (["--buy", SPOT], "currency = '£'", "the site's currency is GBP"),
    ],
)
def test_a_doubtful_bill_comes_with_a_warning(backtest, flags, site, words):
    outcome = backtest(LOAD, *flags, site=site)
    assert outcome.code == 0 and words in outcome.err


def test_buy_keeps_its_meaning(backtest):
    assert backtest(LOAD, "--buy", SPOT, site=FEED + FORMULA + "[tariff]\nsell = 0").json["cost"] == pytest.approx(0)


@pytest.mark.parametrize(
    ("flags", "site", "words"),
    [
        (["--wholesale", SPOT], "", "needs a [[feed]]"),
        (["--fetch-prices"], "", "no [[feed]]"),
        (["--fetch-prices"], "[[feed]]\nsource = 'tibber'\napi_key = 'k'", "tibber keeps no past prices"),
        (["--fetch-prices", "--wholesale", SPOT], FEED, "leave one out"),
    ],
)
def test_refusals(backtest, flags, site, words):
    outcome = backtest(LOAD, *flags, site=site)
    assert outcome.code == 2 and words in outcome.err


@pytest.mark.parametrize(
    "source",
    ["'energy-charts'\narea = 'NL'", "'awattar'\narea = 'AT'", "'nordpool'\narea = 'NL'"],
)
def test_past_prices_are_fetched_once(backtest, market, source):
    site = f"[[feed]]\nsource = {source}\nurl = '{market.url}'\nbuy = {{ markup = 0.1 }}"
    bill = sum(0.1 + per_mwh(JUNE_13_S + 900 * n) / 1000 for n in range(8)) / 4
    assert backtest(table("start,load_kw", [1, 1]), "--fetch-prices", site=site).json["cost"] == pytest.approx(bill)
    market.fault = (500, {}, "")
    assert backtest(table("start,load_kw", [1, 1]), "--fetch-prices", site=site).json["cost"] == pytest.approx(bill)


def test_a_service_that_is_down_fails_the_run_unless_another_feed_steps_in(backtest, market, tmp_path):
    market.fault = (503, {}, "")
    site = f"{FEED}url = '{market.url}'\n{FORMULA}"
    outcome = backtest(LOAD, "--fetch-prices", site=site)
    assert outcome.code == 1 and "HTTP 503" in outcome.err and not outcome.out
    (tmp_path / "spot.csv").write_text(SPOT)
    outcome = backtest(LOAD, "--fetch-prices", site=f"{site}[[feed]]\nsource = 'file'\npath = 'spot.csv'\n{FORMULA}")
    assert outcome.json["cost"] == pytest.approx(BILL) and "HTTP 503" in outcome.err
