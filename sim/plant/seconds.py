"""Invents what happened within a recording's rows: kettles, ovens and clouds. Each row keeps its energy."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from drivers.files import History

_DAY_S = 86400
_FINE_S = 60  # rows this short are taken as they are
_STANDBY_KW = 0.15
_BURST_SHARE = 0.5  # of the energy above standby
_BUSIEST = 0.6  # of a row's time
_APPLIANCES = ((2.0, 150), (2.8, 45), (1.2, 90))  # a kettle, an oven's thermostat and a microwave: kW and seconds
_DIFFUSE = 0.25  # what is left of a clear sky's sun under a cloud
_CLOUD_S = 90
_NEARBY_DAYS = 10


class Seconds(NamedTuple):
    """Each has a row for each row of the recording, and a column for each second of it."""

    load_kw: np.ndarray
    burst_kw: np.ndarray  # the part of the load that is on one phase
    sun_kw: np.ndarray


def has_seconds_to_invent(history: History) -> bool:
    return history.step_s > _FINE_S and _DAY_S % history.step_s == 0 and len(history) > 1


def seconds_of(history: History, day: int, seed: int = 0) -> Seconds:
    """Days count from the first row. The same day and seed give the same seconds."""
    per_day, random = _DAY_S // history.step_s, np.random.default_rng([seed, day])
    rows = np.arange(day * per_day, min((day + 1) * per_day, len(history)))
    burst_kw = np.array([_bursts_kw(kw, history.step_s, random) for kw in history.load_kw[rows].tolist()])
    load_kw = burst_kw + (history.load_kw[rows] - burst_kw.mean(axis=1))[:, None]
    return Seconds(load_kw, burst_kw, _sun_kw(history, rows, random))


def in_shorter_rows(history: History, step_s: int, seed: int = 0) -> History:
    """The means of the invented seconds. `step_s` must divide the recording's."""
    count = history.step_s // step_s
    series: dict[str, Any] = {
        name: kw.repeat(count) for name, kw in vars(history).items() if isinstance(kw, np.ndarray)
    }
    if count > 1 and has_seconds_to_invent(history):
        days = (seconds_of(history, day, seed) for day in range(math.ceil(len(history) * history.step_s / _DAY_S)))
        means = [[kw.reshape(-1, step_s).mean(axis=1) for kw in (day.load_kw, day.sun_kw)] for day in days]
        series["load_kw"], series["pv_kw"] = np.concatenate(means, axis=1)
    return replace(history, step_s=step_s, **series)


def _bursts_kw(mean_kw: float, length_s: int, random: np.random.Generator) -> np.ndarray:
    kw, burst_s = _APPLIANCES[random.integers(len(_APPLIANCES))]
    spare_kws, bursts_kw = max(mean_kw - _STANDBY_KW, 0.0) * length_s, np.zeros(length_s)
    wanted = _BURST_SHARE * spare_kws / (kw * burst_s) + random.random()
    count = int(min(wanted, spare_kws / (kw * burst_s), _BUSIEST * length_s / burst_s))
    for number in range(count):
        start_s = number * (length_s // count) + random.integers(length_s // count - burst_s + 1)
        bursts_kw[start_s : start_s + burst_s] = kw
    return bursts_kw


def _sun_kw(history: History, rows: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """A row that is neither clear nor overcast swings between the two. The best of the nearby days counts as clear."""
    pv_kw, length_s, last = np.maximum(history.pv_kw, 0.0), history.step_s, len(history) - 1
    nearby = rows[:, None] + np.arange(-_NEARBY_DAYS, _NEARBY_DAYS + 1) * (_DAY_S // length_s)
    clear_kw = pv_kw[np.where((nearby >= 0) & (nearby <= last), nearby, rows[:, None])].max(axis=1)
    mean_kw, seconds = pv_kw[rows], np.arange(len(rows) * length_s)
    swing_kw = np.maximum(np.minimum(clear_kw - mean_kw, mean_kw - _DIFFUSE * clear_kw), 0.0)
    knots_s = np.arange(0, len(seconds) + _CLOUD_S, _CLOUD_S)
    clouds = np.clip(np.interp(seconds, knots_s, 3 * random.standard_normal(len(knots_s))), -1, 1)
    around = np.clip(np.arange(rows[0] - 1, rows[-1] + 2), 0, last)
    smooth_kw = np.interp(seconds, (np.arange(len(around)) - 0.5) * length_s, pv_kw[around])
    sun_kw = np.maximum(smooth_kw + clouds * swing_kw.repeat(length_s), 0.0).reshape(-1, length_s)
    sun_kw = np.minimum(sun_kw, pv_kw.max()) + 1e-9
    return sun_kw * (history.pv_kw[rows] / sun_kw.mean(axis=1))[:, None]
