import io
import os

import pytest

from edge.commands.init.questions import _device
from edge.site import load_site
from edge.site.currencies import currency_warnings, feed_currency


@pytest.fixture
def path(tmp_path):
    return tmp_path / "new" / "site.toml"


def type_in(monkeypatch, lines, terminal):
    keyboard = io.StringIO("".join(f"{line}\n" for line in lines))
    keyboard.isatty = lambda: terminal
    monkeypatch.setattr("sys.stdin", keyboard)


def test_flags_make_a_site_that_plans(gridling, path, tmp_path):
    flags = "--timezone Europe/Oslo --phases 1 --fuse-a 40 --buy 0,25 --pv-kw 6 --battery-kwh 10"
    outcome = gridling("init", path, *flags.split(), "--prices", "nordpool:NO1", "--vat", 0.25, "--name", 'Å "b" \\ 🏠')
    assert outcome.code == 0, outcome.err
    site = load_site(path)
    assert (site.site.name, site.grid.import_limit_kw, site.tariff.buy[0].price) == ('Å "b" \\ 🏠', 9.2, 0.25)
    assert (site.battery[0].charge_kw, site.feed[0].area, site.feed[0].buy.vat) == (5, "NO1", 0.25)
    assert os.name != "posix" or not path.stat().st_mode & 0o007
    data = tmp_path / "day.csv"
    data.write_text("start,load_kw,pv_kw\n2025-06-01T12:00+02:00,1,3\n2025-06-01T13:00+02:00,1,0\n")
    assert len(gridling("plan", path, data, "--json").json["slots"]) == 2


def test_no_answers_still_give_a_valid_file(gridling, path, monkeypatch):
    monkeypatch.setenv("TZ", "Australia/Sydney")
    type_in(monkeypatch, [], terminal=False)
    assert "match your main fuse" in gridling("init", path).out
    assert load_site(path).site.timezone == "Australia/Sydney"


def test_a_wrong_answer_is_asked_again(gridling, path, monkeypatch):
    lines = ["", "Amsterdam", "Europe/Amsterdam", "4", "3", "25", "", "", "tibber", "", "21", "", "", "8", "", "", ""]
    type_in(monkeypatch, [*lines, ""], terminal=True)
    out = gridling("init", path).out
    assert "did you mean Europe/Amsterdam" in out and "0.2 is 20%" in out and "tibber.key" in out
    site = load_site(path)
    assert (site.grid.import_limit_kw, site.battery[0].capacity_kwh, site.pv) == (17.25, 8, None)


@pytest.mark.parametrize(
    ("flags", "own", "asked", "factor"),
    [
        ("--prices nordpool:SE3 --buy 1.8", "SEK", "SEK", 1),
        ("--prices nordpool:SE3", "SEK", "SEK", 1),
        ("--prices nordpool:SE3 --buy 0.18", "EUR", "EUR", 1),
        ("--prices nordpool:NO1 --currency kr", "NOK", "NOK", 1),
        ("--prices entsoe:CZ --buy 6 --exchange-rate 24.5", "CZK", "EUR", 24.5),
        ("--prices amber", "AUD", "AUD", 1),
    ],
)
def test_the_site_and_its_prices_have_one_currency(gridling, path, flags, own, asked, factor):
    assert f"All prices are in {own}" in gridling("init", path, *flags.split()).out
    site = load_site(path)
    assert (site.site.currency, feed_currency(site.feed[0], site), site.feed[0].buy.factor) == (own, asked, factor)
    assert not list(currency_warnings(site))


def test_another_currency_needs_a_rate(gridling, path, monkeypatch):
    assert "--exchange-rate" in gridling("init", path, "--prices", "energy-charts:SE3", "--buy", 2).err
    lines = [""] * 4 + ["2", "", "energy-charts:SE3"] + [""] * 8 + ["11,2"]
    type_in(monkeypatch, lines, terminal=True)
    assert gridling("init", path).code == 0 and load_site(path).feed[0].buy.factor == 11.2


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("[tariff]\nbuy = 1.8\n[[feed]]\nsource = 'nordpool'\narea = 'SE3'", 'set currency = "SEK"'),
        ("[site]\ncurrency = 'CHF'\n[[feed]]\nsource = 'energy-charts'\narea = 'CH'", "set factor"),
        ("[site]\ncurrency = '€'\n[[feed]]\nsource = 'energy-charts'\narea = 'NL'", ""),
    ],
)
def test_check_warns_of_mixed_currencies(gridling, tmp_path, text, warning):
    (tmp_path / "site.toml").write_text(text, encoding="utf-8")
    outcome = gridling("check", tmp_path / "site.toml", "--json")
    assert outcome.json["valid"] and warning in outcome.err and bool(warning) == bool(outcome.err)


def test_giving_up_at_the_terminal_writes_nothing(gridling, path, monkeypatch):
    type_in(monkeypatch, ["cabin"], terminal=True)
    assert gridling("init", path).code == 130 and not path.exists()


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ("--battery-kwh lots", "--battery-kwh: 'lots' is not a number"),
        ("--battery-kwh nan", "not a number"),
        ("--pv-kw=-1", "at least 0"),
        ("--vat 0.2", "--vat: needs --prices"),
        ("--prices nordpool", "nordpool:AREA"),
        ("--device sunspec", "PROFILE@HOST"),
    ],
)
def test_bad_flags_write_nothing(gridling, path, flags, complaint):
    outcome = gridling("init", path, *flags.split())
    assert outcome.code == 2 and complaint in outcome.err and not path.exists()


def test_an_existing_file_is_never_lost(gridling, path):
    gridling("init", path, "--name", "first")
    assert "--force" in gridling("init", path, "--name", "second").err
    gridling("init", path, "--name", "second", "--force")
    assert [load_site(file).site.name for file in (path.with_name("site.toml.bak"), path)] == ["first", "second"]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("sunspec@inverter.local", {"host": "inverter.local"}),
        ("sunspec@127.0.0.1:1502,126", {"host": "127.0.0.1", "port": 1502, "unit": 126}),
        ("sunspec@[::1]:502", {"host": "::1", "port": 502}),
        ("sunspec@/dev/serial/by-path/usb-0:1.2,2", {"serial": "/dev/serial/by-path/usb-0:1.2", "unit": 2}),
    ],
)
def test_addresses(text, keys):
    assert {key: value for key, value in _device(text).items() if value} == {"profile": "sunspec", **keys}


def test_devices_and_a_car(gridling, path):
    devices = ["sunspec@127.0.0.1:1502,126", "sdm630@/dev/ttyUSB0,2", "sdm630@/dev/ttyUSB0,3"]
    assert gridling("init", path, "--ev-kw", 11, *(f"--device={device}" for device in devices)).code == 0
    site = load_site(path)
    assert [(device.name, device.unit) for device in site.device] == [("sunspec", 126), ("sdm630", 2), ("sdm630-2", 3)]
    assert site.ev[0].charge_kw == 11
    assert "did you mean sunspec" in gridling("init", path, "--force", "--device", "sunspek@127.0.0.1").err
