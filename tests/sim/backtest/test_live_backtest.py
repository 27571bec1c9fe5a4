import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from drivers.errors import InputError
from drivers.files import History, Session
from edge.site.zones import iso_time
from sim.backtest.live import LiveBacktest
from sim.backtest.rows import Backtest
from sim.cli import main
from sim.generated.sites import site_of
from sim.generated.synthetic import JUNE_2026_S, generated_home

HOME = """
site.timezone = "Europe/Amsterdam"
control = { tick_seconds = 10, stale_seconds = 30, horizon_hours = 24 }
tariff = { buy = [{ from = "00:00", to = "02:00", price = 0.1 }, { price = 0.5 }], sell = 0.05 }
"""
BATTERY = "pv.peak_kw = 2\nbattery = [{ capacity_kwh = 6, charge_kw = 4, discharge_kw = 4, initial_soc = 0.1 }]\n"
DAY_S = 86400


def hours_after_a_week(hours):
    home = generated_home(8, 3600, peak_kw=2)
    return History(home.start_s, 3600, home.load_kw[: 168 + hours], home.pv_kw[: 168 + hours])


def test_the_command_gives_the_same_rows_and_fields(tmp_path, capsys):
    home, site = hours_after_a_week(10), tmp_path / "site.toml"
    site.write_text(HOME + BATTERY)
    rows = [f"{iso_time(home.start_s + 3600 * n, 'UTC')},{home.load_kw[n]},{home.pv_kw[n]}" for n in range(len(home))]
    (tmp_path / "data.csv").write_text("\n".join(["start,load_kw,pv_kw", *rows]))
    found = []
    for flags in ([], ["--live", "--report", str(tmp_path / "live.html")]):
        trace = tmp_path / "trace.csv"
        common = [str(site), str(tmp_path / "data.csv"), "--from", "2026-06-08T00:00", "--json", "--trace", str(trace)]
        assert not main(["backtest", *common, *flags])
        found.append((json.loads(capsys.readouterr().out), list(csv.DictReader(trace.read_text().splitlines()))))
    (by_row, row_trace), (live, live_trace) = found
    assert live.keys() == by_row.keys() and live["days"] == by_row["days"]
    assert live["cost"] == pytest.approx(by_row["cost"], rel=0.3)
    for row, second in zip(row_trace, live_trace, strict=True):
        kw = {name: float(text) for name, text in second.items() if name != "start"}
        assert second["start"] == row["start"] and kw["load_kw"] == pytest.approx(float(row["load_kw"]), abs=0.05)
        assert kw["grid_kw"] == pytest.approx(kw["load_kw"] - kw["pv_kw"] + kw["battery_kw"], abs=1e-5)
    assert not (tmp_path / "state").exists()


def test_import_and_export_within_a_row_are_billed_apart():
    home = History(JUNE_2026_S + 12 * 3600, 3600, np.ones(2), np.ones(2))
    summary = LiveBacktest(site_of(HOME + "pv.peak_kw = 2"), home, "none").run().summary()
    assert summary["imported_kwh"] == pytest.approx(summary["exported_kwh"], abs=0.1) and summary["imported_kwh"] > 0.3
    assert summary["cost"] == pytest.approx(0.5 * summary["imported_kwh"] - 0.05 * summary["exported_kwh"])


def test_a_site_with_devices_goes_through_their_drivers():
    site = site_of(HOME + BATTERY + 'device = [{ name = "hybrid", profile = "sungrow-sh", host = "127.0.0.1" }]')
    test = LiveBacktest(site, hours_after_a_week(2), from_s=JUNE_2026_S + 7 * DAY_S).run()
    assert test.simulation.rig.emulators["hybrid"].flash_writes and test.plant.stored_kwh() > 3


@pytest.mark.parametrize("stated", [True, False])
def test_only_a_driver_who_states_a_departure_is_made_to_wait(stated):
    home = History(JUNE_2026_S - 3600, 3600, np.full(4, 0.3), np.zeros(4))
    session = Session("car", home.start_s + 60, JUNE_2026_S + 3 * 3600 - 60, 8.0)
    session = replace(session, stated_departure_s=session.departure_s if stated else None)
    test = LiveBacktest(site_of(HOME + "ev = [{ charge_kw = 11 }]"), home, sessions=[session]).run()
    assert (test.trace()["ev_kw"][0] < 0.3) == stated and test.summary()["ev_sessions_short"] == 0


def test_an_old_recording_is_not_taken_for_a_clock_that_is_not_set():
    home = History(JUNE_2026_S - 3650 * DAY_S, 3600, np.ones(1), np.zeros(1))
    assert LiveBacktest(site_of(HOME + BATTERY), home).run().plans >= 4


def test_ticks_must_fit_the_rows():
    site, home = site_of("control.tick_seconds = 7"), hours_after_a_week(1)
    assert Backtest(site, home, "self")
    with pytest.raises(InputError, match="tick_seconds to divide"):
        LiveBacktest(site, home)
