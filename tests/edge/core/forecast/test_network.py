import dataclasses
import json

import numpy as np
import pytest

from drivers.errors import InputError
from edge.core.forecast.contest import Contest
from edge.core.forecast.network import INPUTS, OUTPUTS, UNIT, matrices, respond, shapes
from edge.core.plan.horizon import Horizon
from edge.core.plan.slots import Slots
from edge.core.tick.averager import SlotMeans
from edge.site.forecast import Forecast, Network
from edge.site.zones import calendar_for
from sim.backtest.rows import Backtest
from sim.generated.synthetic import JUNE_2026_S, generated_home
from sim.micropython import build_firmware, with_ulab
from sim.micropython.backtest import BoardBacktest
from tests.edge.core.homes import HOME
from tests.firmware.conftest import STAND_INS, skipping_if_missing

CELLS = 3
COUNT = sum(rows * columns for rows, columns in shapes(CELLS))
RANDOM = Network(CELLS, tuple(np.random.default_rng(0).integers(-4000, 4000, COUNT).tolist()), ("load", "pv"))
NAMED = '[forecast]\nnetwork = "network.json"\n'


def simple(offset=0.0, echo=0.0, better_for=()):
    """Forecasts the usual day, plus `offset` spreads and `echo` times yesterday's departure from it."""
    last = [round(offset / UNIT)] * OUTPUTS + [round(echo / UNIT)] * OUTPUTS
    return Network(CELLS, (*[0] * (COUNT - len(last)), *last), better_for)


class Home:
    def __init__(self, site, network, slot_s=3600):
        self.slots, self.now_s = Slots(slot_s), JUNE_2026_S
        self.contest = Contest(site, calendar_for("Europe/Amsterdam"), self.slots, network)

    def live(self, load_kw, pv_kw, planning=False):
        for load, pv in zip(load_kw, pv_kw, strict=True):
            if planning and self.now_s % (3 * 3600) == 0:
                self.contest.future(self.horizon())
            self.contest.learn(SlotMeans(self.slots.index(self.now_s), load, pv))
            self.now_s += self.slots.length_s
        return self

    def horizon(self):
        return Horizon(self.slots, self.now_s, 2 * self.slots.per_day, self.slots.per_day // 4)

    def futures(self):
        """What the controller is given, and what the regression alone says."""
        return self.contest.future(self.horizon()), super(Contest, self.contest).future(self.horizon())


def test_it_is_the_textbook_lstm():
    chance, weights = np.random.default_rng(1), matrices(CELLS, RANDOM.weights)
    steps, yesterday = chance.normal(size=(24, 1, INPUTS)), chance.normal(size=(1, OUTPUTS))
    state = memory = np.zeros(CELLS)
    for inputs in steps:
        forget, admit, show, news = np.split(inputs[0] @ weights[0] + state @ weights[1] + weights[2][0], 4)
        forget, admit, show = (1 / (1 + np.exp(-2 * gate)) for gate in (forget, admit, show))
        memory = forget * memory + admit * np.tanh(news)
        state = show * np.tanh(memory)
    expected = state @ weights[3] + weights[4] + weights[5] * yesterday
    assert respond(weights, steps, yesterday) == pytest.approx(expected)


@pytest.mark.parametrize("slot_s", [3600, 900])
def test_it_moves_the_next_day_of_every_scenario_and_nothing_later(site_from, slot_s):
    past = generated_home(10, slot_s)
    home = Home(site_from(HOME), simple(offset=3, better_for=("load",)), slot_s).live(past.load_kw, past.pv_kw)
    (mixed, plain), first_day = home.futures(), home.horizon().ends_h <= 24
    moved_kw = mixed.scenarios().load_kw - plain.scenarios().load_kw
    assert moved_kw[:, first_day].mean() > 0.3 and moved_kw[:, ~first_day] == pytest.approx(0)
    assert np.ptp(moved_kw, axis=0) == pytest.approx(0, abs=0.05), "the spread is kept"
    assert mixed.load_kw == pytest.approx(plain.scenarios().weights @ mixed.scenarios().load_kw)
    assert mixed.pv_kw == pytest.approx(plain.pv_kw)


def test_it_waits_for_a_week_of_history(site_from):
    past = generated_home(6, 3600)
    mixed, plain = Home(site_from(HOME), RANDOM).live(past.load_kw, past.pv_kw).futures()
    assert mixed.load_kw == pytest.approx(plain.load_kw) and mixed.pv_kw == pytest.approx(plain.pv_kw)


def test_a_network_that_does_worse_is_set_aside_within_three_days(site_from):
    past = generated_home(13, 3600)
    home = Home(site_from(HOME), simple(offset=3, better_for=("load", "pv")))
    mixed, plain = home.live(past.load_kw[:240], past.pv_kw[:240]).futures()
    assert mixed.load_kw.sum() > plain.load_kw.sum() + 5
    mixed, plain = home.live(past.load_kw[240:], past.pv_kw[240:], planning=True).futures()
    assert mixed.load_kw == pytest.approx(plain.load_kw) and mixed.pv_kw == pytest.approx(plain.pv_kw)


def test_a_network_that_does_better_takes_the_lead(site_from):
    shifts_kw = np.tile(np.r_[np.roll([2.0] * 4 + [0.3] * 20, 6), np.roll([2.0] * 4 + [0.3] * 20, 17)], 9)
    home = Home(site_from(HOME), simple(echo=-1)).live(shifts_kw[:336], np.zeros(336))
    assert not home.contest.scores[0].leads
    mixed, plain = home.live(shifts_kw[336:], np.zeros(96), planning=True).futures()
    assert mixed.load_kw[:24] == pytest.approx(shifts_kw[:24], abs=0.4)
    assert plain.load_kw[:24] != pytest.approx(shifts_kw[:24], abs=0.4)


def test_a_weather_forecast_is_believed_until_the_network_has_beaten_it(site_from):
    past = generated_home(10, 3600)
    home = Home(site_from(HOME), RANDOM).live(past.load_kw, past.pv_kw)
    home.contest.publish("pv_kw", [(home.now_s, home.now_s + 86400, 0.0)])
    mixed, plain = home.futures()
    assert mixed.pv_kw == pytest.approx(plain.pv_kw) and mixed.load_kw != pytest.approx(plain.load_kw)


@pytest.mark.parametrize("jump_days", [0, 400, -400])
def test_gaps_and_a_wrong_clock_leave_it_sound(site_from, jump_days):
    past = generated_home(14, 3600)
    load_kw = [None if 200 < hour < 250 or hour > 330 else kw for hour, kw in enumerate(past.load_kw)]
    home = Home(site_from(HOME), RANDOM).live(load_kw[:288], past.pv_kw[:288])
    home.live(load_kw[288:], past.pv_kw[288:], planning=True).now_s += jump_days * 86400
    scenarios = home.futures()[0].scenarios()
    assert 0 <= scenarios.load_kw.min() < scenarios.load_kw.max() < 12 and 0 <= scenarios.pv_kw.min() < 1e-6


def changed(**keys):
    return json.dumps(json.loads(RANDOM.text()) | keys)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "No such file"),
        ("", "not a network"),
        ("start,load_kw\n", "not a network"),
        ('{"format": 1}', "not a network"),
        ("[" * 100_000, "not a network"),
        (" " * (2 << 20), "larger than 1 MiB"),
        (RANDOM.text()[:900], "cut off"),
        (changed(format=2), "in format 2, and this release reads format 1"),
        (changed(cells=10**9), "cells must be"),
        (changed(weights=RANDOM.weights[1:]), str(COUNT)),
        (changed(weights=[float("nan")] * COUNT), "whole numbers"),
        (changed(weights=[RANDOM.weights[0] + 1, *RANDOM.weights[1:]]), "checksum"),
        (changed(better_for=None), "better_for"),
    ],
    ids=range(13),
)
def test_a_wrong_or_damaged_file_is_refused(site_from, tmp_path, text, cause):
    if text is not None:
        (tmp_path / "network.json").write_text(text)
    with pytest.raises(InputError, match=f"forecast.network: .*network.json: .*{cause}.*gridling-sim train"):
        site_from(NAMED)


def test_the_file_of_format_1_is_read(site_from, tmp_path):
    weights = list(range(-92, 92))
    document = {"kind": "gridling network", "format": 1, "crc32": 3720058124, "cells": 1, "better_for": ["pv"]}
    (tmp_path / "network.json").write_text(json.dumps(document | {"weights": weights}, indent=2))
    assert site_from(NAMED).forecast.trained == Network(1, tuple(weights), ("pv",))


def test_it_does_on_ulab_what_it_does_on_numpy(site_from, tmp_path):
    site = site_from(HOME + '[control]\nslot_minutes = 60\nhorizon_hours = 12\nsolver = "lite"\npolicy = "mpc"\n')
    site, history = dataclasses.replace(site, forecast=Forecast.holding(RANDOM)), generated_home(8, 3600)
    from_s = history.start_s + (8 * 24 - 2) * 3600
    here = Backtest(site, history, "mpc", from_s).run()
    with skipping_if_missing(), with_ulab(build_firmware(tmp_path), STAND_INS) as board:
        BoardBacktest(board, site, history, "mpc", from_s).run()
        assert board.value("plan.load_kw.tolist()") == pytest.approx(here.controller.plan.load_kw, abs=1e-3)
        board.run("planner.forecaster._judge(plan.horizon.first + 24)")
        assert board.value("planner.forecaster.scores[0].entries") == 1
