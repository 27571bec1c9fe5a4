import dataclasses
import sys

import numpy as np
import pytest

from edge.site.zones import calendar_for, iso_time
from sim.studies.train import fit, trial
from tests.edge.core.homes import AMSTERDAM, battery, recording

pytest.importorskip("autograd", reason="training needs the train extra")

SITE = AMSTERDAM + "[control]\nslot_minutes = 60\nhorizon_hours = 24\npolicy = 'mpc'\n" + battery(capacity_kwh=6)
SITE += '[tariff]\nbuy = [{ from = "00:00", to = "05:00", price = 0.1 }, { price = 0.4 }]\n'


def shift_worker(days):
    """Early and late shifts on alternate days, which no weekly habit describes."""
    early, late = (np.roll([2.0] * 3 + [0.1] * 21, hour) for hour in (1, 18))
    load_kw = np.resize(np.r_[early, late], days * 24)
    return recording(load_kw * np.random.default_rng(0).uniform(0.9, 1.1, days * 24))


@pytest.fixture
def files(tmp_path):
    def write(days=35, site=SITE):
        history = shift_worker(days)
        times = (iso_time(history.start_s + row * 3600, "UTC") for row in range(len(history)))
        rows = "".join(f"{time},{kw:.3f},0\n" for time, kw in zip(times, history.load_kw, strict=True))
        (tmp_path / "data.csv").write_text("start,load_kw,pv_kw\n" + rows)
        (tmp_path / "site.toml").write_text(site)
        return tmp_path / "site.toml", tmp_path / "data.csv"

    return write


def test_it_learns_what_the_regression_cannot_and_its_advice_can_be_followed(
    gridling, gridling_sim, files, monkeypatch
):
    monkeypatch.setattr(fit, "STEPS", 40)
    site, data = files()
    printed = gridling_sim("train", site, data).out
    lines = {line[:30].strip(): line[30:].split() for line in printed.splitlines()}
    regression_kw, network_kw = map(float, lines["Error in load, kW"])
    assert "Trained on 28 days, and tried on the 7 after" in printed and network_kw < 0.5 * regression_kw
    assert "Use the network" in printed
    site.write_text(SITE + printed[printed.index("[forecast]") :])
    assert gridling("check", site).code == 0


def test_the_days_held_out_do_not_reach_the_network(site_from, monkeypatch):
    class Fitted(Exception):
        pass

    def stop(history, *_):
        raise Fitted(history.start_s, history.load_kw.tolist())

    monkeypatch.setattr(trial, "fit", stop)
    history = shift_worker(40)
    with pytest.raises(Fitted) as fitted:
        trial.train(site_from(SITE), history, 9)
    assert fitted.value.args == (history.start_s, history.load_kw[: 31 * 24].tolist())


def test_short_rows_teach_the_same_as_their_hourly_means(monkeypatch):
    monkeypatch.setattr(fit, "STEPS", 20)
    hourly = shift_worker(28)
    quarters = dataclasses.replace(hourly, step_s=900, load_kw=hourly.load_kw.repeat(4), pv_kw=hourly.pv_kw.repeat(4))
    first, second = (fit.fit(history, calendar_for("UTC")).weights for history in (hourly, quarters))
    assert first == pytest.approx(second, abs=1) and any(first[-48:])


@pytest.mark.parametrize(
    ("better_for", "cost", "use"), [(("pv",), 9, "network"), (("pv",), 10, "regression"), ((), 9, "regression")]
)
def test_the_network_must_win_on_both_error_and_bill(better_for, cost, use):
    costs = {"regression": 10, "network": 8, "network_with_fallback": cost}
    assert trial.Trial(fit.Network(1, (), better_for), 28, 7, {}, costs).use == use


def test_bad_input_is_refused_and_nothing_is_overwritten(gridling_sim, files, monkeypatch):
    site, data = files(days=20)
    for flags, cause in (
        ((), "the data has 20.0 days; training needs 28"),
        (("--hold-out", "nan"), "--hold-out must be"),
        (("--out", data), "holds something other than a network"),
        (("--out", data.parent / "no" / "such"), "cannot write there"),
    ):
        outcome = gridling_sim("train", site, data, *flags)
        assert outcome.code == 2 and cause in outcome.err
    monkeypatch.setitem(sys.modules, "autograd", None)
    assert "install gridling[train]" in gridling_sim("train", *files()).err
    assert sorted(path.name for path in site.parent.iterdir()) == ["data.csv", "site.toml"]
