import argparse
import json

import numpy as np
import pytest

from drivers.errors import InputError
from drivers.files import Options, read_history
from edge.recordings.flags import add_data_arguments
from edge.recordings.loading import load_history
from tests.drivers.files.samples import JUNE_13_S, table


@pytest.fixture
def load(saved, site_from):
    """Reads as `plan` and `backtest` do. A word of several lines is saved, and stands for its file."""

    def run(*words, **more):
        parser = argparse.ArgumentParser()
        add_data_arguments(parser)
        arguments = parser.parse_args([str(saved(word)) if "\n" in word else word for word in words])
        return load_history(arguments, site_from("[site]\ntimezone = 'Europe/Berlin'"), **more)

    return run


def test_the_plain_format_is_read_exactly_and_without_notes(saved):
    values = np.random.default_rng(1).random((50, 5)).round(6)
    text = table("start,load_kw,pv_kw,buy,sell,outdoor_c", map(tuple, values.tolist()), minutes=15)
    history = read_history(saved(text), Options())
    assert (history.start_s, history.step_s, len(history)) == (JUNE_13_S, 900, 50)
    assert np.array_equal([history.load_kw, history.pv_kw, history.buy, history.sell, history.outdoor_c], values.T)
    assert not history.notes


def test_one_row_of_load_alone(load):
    history = load("start,load_kw\n2024-06-13 02:00,1.5\n", lone_step_s=900)
    assert (history.start_s, history.step_s, history.buy) == (JUNE_13_S, 900, None)
    assert (history.load_kw.tolist(), history.pv_kw.tolist()) == ([1.5], [0])


@pytest.mark.parametrize(
    ("header", "rows", "load_kw", "pv_kw"),
    [
        ("Produced (Wh),Consumed (Wh),Exported (Wh)", [(3000, 1000, 2000), (0, 2000, 0)], [1, 2], [3, 0]),
        ("Import kW,Export kW,Solar kW", [(0, 2, 3), (2, 0, 0)], [1, 2], [3, 0]),
        ("Import kW,Export kW,Solar kW", [(0, -2, -3), (2, 0, 0)], [1, 2], [3, 0]),
        ("Grid kW,PV kW", [(-2, 3), (2, 0)], [1, 2], [3, 0]),
        ("Grid kW,PV kW,Battery charge kW,Battery discharge kW", [(0, 3, 2, 0), (1, 0, 0, 1)], [1, 2], [3, 0]),
        ("Import T1 kW,Import T2 kW,Export kW", [(1, 0, 3), (0, 2, 0)], [1, 2], [3, 0]),
        ("Consumption kW,Returned kW", [(1, 3), (2, 0)], [1, 2], [3, 0]),
        ("Import kWh,Export kWh", [(8000, 0.003), (8001, 0.003), (8003, 0.003)], [1, 2], [0, 0]),
        ("Value,Type", [(1, "Active import (kW)"), (2, "Active import (kW)")], [1, 2], [0, 0]),
        ("Net kW", [-3, 2], [0, 2], [3, 0]),
        ("Watts", [1000, 2000], [1, 2], [0, 0]),
        ("load_kw,pv_kw", [(1, 3), (2, -0.01)], [1, 2.01], [3, 0]),
        ("load_kw,pv_kw", [(1, ""), (2, "")], [1, 2], [0, 0]),
    ],
)
def test_what_stands_in_for_load_and_pv(load, header, rows, load_kw, pv_kw):
    history = load(table(f"time,{header}", rows))
    assert history.load_kw == pytest.approx(load_kw) and history.pv_kw == pytest.approx(pv_kw)


def test_separate_files_at_different_steps(load, capsys):
    prices = {"unix_seconds": [JUNE_13_S + 1800 * n for n in range(4)], "price": [10, 20, 30, 40], "unit": "EUR / MWh"}
    history = load(
        table("time,Usage (kWh)", [1, 2, 4]),
        *("--pv", table("time,a,b", [(0, 1000 * n) for n in range(12)], 15, spelled="%Y-%m-%d %H:%M")),
        *("--column", "pv=b", "--unit", "pv=W", "--timezone", "pv=UTC"),
        *("--buy", json.dumps(prices, indent=1), "--sell", table("time,ct/kWh", [5, 6, 7])),
    )
    assert (history.start_s, history.step_s) == (JUNE_13_S, 1800)
    assert history.load_kw.tolist() == [1, 1, 2, 2] and history.pv_kw.tolist() == [0.5, 2.5, 4.5, 6.5]
    assert history.buy == pytest.approx([0.01, 0.02, 0.03, 0.04]) and history.sell == pytest.approx(
        [0.05, 0.05, 0.06, 0.06]
    )
    assert "as buy covers no more" in capsys.readouterr().err


def test_import_and_export_in_files_of_their_own(load):
    history = load(
        table("time,Consumption kWh", [0, 2]), "--export", table("time,kWh", [2, 0]), "--pv", table("time,kW", [3, 1])
    )
    assert (history.load_kw.tolist(), history.pv_kw.tolist()) == ([1, 3], [3, 1])


def test_an_inverter_that_writes_nothing_at_night(load):
    pv = table("time,kW", ([None] * 8 + [2] * 8 + [None] * 8) * 2)
    history = load(table("time,load_kw", [1] * 48), "--pv", pv)
    assert history.pv_kw.tolist() == ([0] * 8 + [2] * 8 + [0] * 8) * 2


def test_gaps_are_filled_from_the_past_and_reported(load, capsys):
    values = [None if hour in (5, 30, 31, 54) else hour for hour in range(72)]
    history = load(table("start,load_kw", values))
    assert history.load_kw[[5, 30, 31, 54]].tolist() == [4, 6, 7, 6]
    assert "load has 3 gaps, 4 h in all" in capsys.readouterr().err
    changed = load(table("start,load_kw", values[:55] + [99] * 17))
    assert np.array_equal(changed.load_kw[:55], history.load_kw[:55])


def test_energy_is_kept_when_an_irregular_counter_is_put_on_a_grid(load):
    generator = np.random.default_rng(2)
    times_s = np.r_[0, np.sort(generator.choice(np.arange(1, 86400), 200, replace=False)), 86400]
    kwh = 5000 + np.cumsum(generator.random(len(times_s)) / 10).round(3)
    text = "time,Import kWh\n" + "".join(f"{JUNE_13_S + t},{e:.3f}\n" for t, e in zip(times_s, kwh, strict=True))
    for words in ([], ["--step-minutes", "60"]):
        history = load(text, *words)
        assert history.load_kw.sum() * history.step_s / 3600 == pytest.approx(kwh[-1] - kwh[0])
    assert len(history) == 24


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([table("time,pv_kw", [1, 2])], "--column load=NAME"),
        ([table("time,a kW,b kW", [(1, 2)] * 2)], "--column load=NAME"),
        ([table("time,load_kw,solar", [(1, 2)] * 2)], "--unit pv=UNIT"),
        ([table("time,load_kw", [1, 2]), "--buy", table("time,kW", [1, 2])], "no column in per kWh"),
        ([table("time,load_kw", [1, 2]), "--buy", table("time,buy", [1, 2], start="2020-01-01T00:00Z")], "buy runs"),
        ([table("time,load_kw", [1, 2, 3]) + "2042-06-13T03:00Z,1\n"], "mostly missing"),
        ([table("time,load_kw", [1, 2, 3], 1) + "2142-06-13T03:00Z,1\n"], "limit"),
        ([table("time,load_kw", [1, 2]), "--step-minutes", "nan"], "--step-minutes"),
    ],
)
def test_refusals(load, words, cause):
    with pytest.raises(InputError, match=cause):
        load(*words)


def test_a_forecast_of_the_pv_is_kept_apart_from_the_pv(load):
    history = load(table("start,load_kw,pv_kw,pv_forecast_kw", [(1, 0, 0.5), (1, 2, ""), (1, 3, 2.5)]))
    assert history.pv_kw.tolist() == [0, 2, 3] and history.pv_forecast_kw.tolist() == [0.5, 0, 2.5]
    assert load(table("start,load_kw,pv_kw", [(1, 0), (1, 2)])).pv_forecast_kw is None
