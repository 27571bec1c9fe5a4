"""Adds a recorded history to what a site's forecaster has seen for itself."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from drivers.errors import InputError
from edge.core.assembly import build_controller
from edge.core.forecast.site import HISTORY_DAYS, Learner
from edge.core.plan.slots import Slots
from edge.core.tick.averager import SlotMeans
from edge.site import Site
from edge.site.zones import calendar_for

if TYPE_CHECKING:
    from drivers.files import History

Saved = dict[str, Any]

_DAY_S = 86_400
_YEAR_S = 364 * _DAY_S  # whole weeks
_LEARNT = ("load", "pv", "outdoor_c")


def days_known(saved: Saved) -> float:
    track = saved.get("load")
    return sum(value is not None for value in track["values"]) / track["per_day"] if track else 0.0


def taught(site: Site, history: "History", saved: Saved, now_s: int) -> Saved:
    """The forecaster's `saved` state with its gaps filled. What it measured itself always stays."""
    calendar = calendar_for(site.site.timezone)
    slots = build_controller(site, calendar).slots
    pupil, own = Learner(site, calendar, slots), Learner(site, calendar, slots)
    for means in _slot_means(history, slots, _useful_end_s(history, now_s)):
        pupil.learn(means)
    own.restore(saved)  # which brings it to the site's present slots
    merged = own.save()
    for name, track in pupil.save().items():
        if name in _LEARNT and track["last"] is not None:
            merged[name] = _filled(merged[name], track) if merged.get(name, {}).get("last") is not None else track
    return merged


def _useful_end_s(history: "History", now_s: int) -> int:
    """Of an old history, this season in an earlier year is a better guide than its last weeks."""
    if history.start_s >= now_s:
        raise InputError("the data begins in the future")
    end_s = min(history.start_s + len(history) * history.step_s, now_s)
    same_season_s = now_s - math.ceil((now_s - end_s) / _YEAR_S) * _YEAR_S
    stale = now_s - end_s > HISTORY_DAYS * _DAY_S / 2
    return same_season_s if stale and same_season_s - history.start_s >= 14 * _DAY_S else end_s


def _slot_means(history: "History", slots: Slots, end_s: int) -> Iterator[SlotMeans]:
    first = slots.index(max(history.start_s, end_s - HISTORY_DAYS * _DAY_S))
    step_s = math.gcd(history.step_s, slots.length_s, 60)
    for index in range(first, slots.index(end_s)):
        rows = (np.arange(slots.start_s(index), slots.start_s(index + 1), step_s) - history.start_s) // history.step_s
        rows = rows[rows >= 0]
        outdoor_c = None if history.outdoor_c is None else _mean(history.outdoor_c[rows])
        yield SlotMeans(index, _mean(history.load_kw[rows]), _mean(history.pv_kw[rows]), False, outdoor_c)


def _mean(values: np.ndarray) -> float | None:
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else None


def _filled(own: Saved, other: Saved) -> Saved:
    """Whichever is the older is moved up by whole weeks, as a track moves its own past over an outage."""
    last, week, size = max(own["last"], other["last"]), 7 * own["per_day"], len(own["values"])

    def aligned(track: Saved) -> list[float | None]:
        behind = last - track["last"]
        behind = behind if behind < size // 2 else behind % week + week * (track is other)
        return ([None] * size + track["values"] + [None] * behind)[-size:]

    pairs = zip(aligned(own), aligned(other), strict=True)
    return own | {"last": last, "values": [theirs if ours is None else ours for ours, theirs in pairs]}
