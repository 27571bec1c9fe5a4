"""Fits the network's weights, with autograd."""

from typing import Any, NamedTuple

import numpy as np

from drivers.errors import RunError
from drivers.files import History
from edge.core.bill.calendar import Calendar
from edge.core.forecast.network import DAYS, HOURS, UNIT, Case, respond, shapes
from edge.site.forecast import Network
from sim.reports.page import progress

CELLS, STEPS = 12, 400
_WARM_UP_DAYS = 7
_BATCH, _RATE, _DECAY = 96, 0.01, 0.3
_CHECK_EVERY = 20
_WEEK_H = 7 * HOURS
_MOST_DAYS = 3 * 365


class Cases(NamedTuple):
    """A row for each moment. Errors and spreads are in units of each quantity's typical error."""

    inputs: np.ndarray
    yesterday: np.ndarray
    spread: np.ndarray
    wanted: np.ndarray  # the next day, less what was usual

    def some(self, rows: np.ndarray) -> "Cases":
        return Cases(*(values[rows] for values in self))


def fit(history: History, calendar: Calendar, seed: int = 0) -> Network:
    """Adam on the squared error. Every fifth week is kept aside, and the weights that do best there are taken."""
    try:
        import autograd
        import autograd.numpy as arrays
    except ImportError:
        raise RunError("training needs autograd: install gridling[train]") from None

    def loss(weights: list[Any], cases: Cases) -> Any:
        response = respond(weights, list(cases.inputs.transpose(1, 0, 2)), cases.yesterday, arrays)
        return arrays.mean((cases.spread * response - cases.wanted) ** 2)

    cases, chance = _cases(history, calendar), np.random.default_rng(seed)
    ages_h = np.arange(len(cases.wanted))[::-1] % (5 * _WEEK_H)
    aside = cases.some(np.flatnonzero(ages_h < _WEEK_H)[::5])
    rows = np.flatnonzero((ages_h >= _WEEK_H + HOURS) & (ages_h < 5 * _WEEK_H - HOURS))  # whose next days are apart
    weights, gradient = _first_weights(chance), autograd.grad(loss)
    means, squares = [0.0 * it for it in weights], [0.0 * it for it in weights]
    best = (loss(weights, aside), list(weights))
    for step in progress(range(1, STEPS + 1), "training"):
        rate = _RATE * min(2 * (1 - step / (STEPS + 1)), 1)
        for number, slope in enumerate(gradient(weights, cases.some(chance.choice(rows, _BATCH)))):
            means[number] += 0.1 * (slope - means[number])
            squares[number] += 0.01 * (slope**2 - squares[number])
            move = means[number] / (1 - 0.9**step) / (np.sqrt(squares[number] / (1 - 0.99**step)) + 1e-8)
            weights[number] = weights[number] * (1 - rate * _DECAY) - rate * move
        if step % _CHECK_EVERY == 0:
            best = min(best, (loss(weights, aside), list(weights)), key=lambda pair: pair[0])
    return Network(CELLS, tuple(round(value / UNIT) for matrix in best[1] for value in matrix.flat))


def _first_weights(chance: np.random.Generator) -> list[np.ndarray]:
    """It starts by forecasting what is usual, and with its memory's gate open."""
    weights = [np.zeros(shape) for shape in shapes(CELLS)]
    for matrix in weights[:2]:
        matrix += chance.normal(0, 0.2, matrix.shape)
    weights[2][0, :CELLS] = 0.7
    return weights


def _cases(history: History, calendar: Calendar) -> Cases:
    per_hour, lead_h = 3600 // history.step_s, DAYS * HOURS
    hours = len(history) // per_hour
    series_kw = [it[: hours * per_hour].reshape(hours, -1).mean(axis=1) for it in (history.load_kw, history.pv_kw)]
    padded_kw, known = np.pad(series_kw, ((0, 0), (lead_h, 0))), np.pad(np.ones(hours), (lead_h, 0))
    rows = []
    for hour in range(max(_WARM_UP_DAYS * HOURS, hours - _MOST_DAYS * HOURS), hours - HOURS + 1):
        past, time_s = slice(hour, hour + lead_h), history.start_s + hour * 3600
        pasts = [(kw[past].reshape(DAYS, HOURS), known[past].reshape(DAYS, HOURS)) for kw in padded_kw]
        case = Case(pasts, time_s + calendar.offset_s(time_s))
        next_kw = padded_kw[:, past.stop : past.stop + HOURS].flatten()
        rows.append((case.inputs, case.yesterday, case.spread_kw, next_kw - case.usual_kw))
    inputs, yesterday, spread_kw, wanted_kw = map(np.array, zip(*rows, strict=True))
    typical_kw = np.repeat(np.sqrt(np.mean(wanted_kw.reshape(-1, 2, HOURS) ** 2, axis=(0, 2))) + 1e-3, HOURS)
    return Cases(inputs, yesterday, spread_kw / typical_kw, wanted_kw / typical_kw)
