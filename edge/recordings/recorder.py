"""A site's past load and PV, from Home Assistant's recorder."""

import contextlib
import dataclasses
import re

import numpy as np

from drivers.errors import InputError, RunError
from drivers.feeds.formats import Interval
from drivers.files.history import History, fill_from_past
from drivers.homeassistant.connection import Connection
from drivers.homeassistant.mirror import Mirror
from drivers.homeassistant.opening import server_for, sources_of
from drivers.homeassistant.readings import state_of
from drivers.homeassistant.series.dashboard import read_dashboard
from drivers.homeassistant.series.rows import price_factor
from drivers.homeassistant.series.statistics import FINE_S, HOUR_S, Statistics
from edge.core.forecast.site import HISTORY_DAYS
from edge.site import Site
from edge.site.bindings import BATTERIES, CHARGERS, LOADS
from edge.site.feeds import Feed

MAX_DAYS = 3660
_PATIENCE_S = 120.0
_STEP_S = 900


def days_in(data: str) -> int:
    """`data` is home-assistant, or home-assistant:DAYS."""
    days = data.partition(":")[2] or str(HISTORY_DAYS)
    if not (re.fullmatch("[0-9]{1,4}", days) and 1 <= int(days) <= MAX_DAYS):
        raise InputError(f"{data:.60}: give from 1 to {MAX_DAYS} days, as in home-assistant:90")
    return int(days)


def read_recorder(site: Site, now_s: int, days: int = HISTORY_DAYS) -> History:
    """By the quarter-hour, with NaN in the gaps. The site's own entities come first, then the Energy dashboard's."""
    end_s = now_s - now_s % HOUR_S + HOUR_S
    start_s = end_s - days * 24 * HOUR_S
    with contextlib.closing(Connection(server_for(site.home_assistant), _PATIENCE_S)) as connection:
        statistics, counters = Statistics(connection, start_s, end_s), read_dashboard(connection).counters
        flows, notes = {}, []
        for key in ("grid_kw", "pv_kw", *(family.readings[0] for family in (BATTERIES, CHARGERS, LOADS))):
            own = statistics.total(_terms(site, key), "mean")
            flows[key] = np.where(np.isnan(own), statistics.total(counters.get(key, ()), "change"), own)
        outdoor_c = statistics.total(_terms(site, "outdoor_c"), "mean")
    for key, present in (("grid_kw", True), ("pv_kw", bool(site.pv))):
        if present and np.isnan(flows[key]).all():
            raise InputError(
                f"the recorder has no statistics of {key} for the last {days} days; it needs a reading whose "
                "entity has a state class, or a counter on the Energy dashboard"
            )
    for key, present in (("battery_kw", bool(site.battery)), ("ev_kw", bool(site.ev))):
        if present and np.isnan(flows[key]).all():
            notes.append(f"the recorder has no statistics of {key}, so it counts as part of the load")
    pv_kw, battery_kw = _idle_where_unseen(flows["pv_kw"], 18 * HOUR_S), _idle_where_unseen(flows["battery_kw"], 0)
    load_kw = flows["grid_kw"] + pv_kw - battery_kw - np.nan_to_num(flows["ev_kw"]) - np.nan_to_num(flows["power_kw"])
    load_kw, pv_kw, outdoor_c = map(_quarters, (load_kw, np.where(np.isnan(load_kw), np.nan, pv_kw), outdoor_c))
    if not len(known := np.flatnonzero(~np.isnan(load_kw))):
        raise InputError("the recorder's statistics of the grid, the PV and the battery have no time in common")
    kept = slice(known[0], known[-1] + 1)
    outdoor = None if np.isnan(outdoor_c[kept]).all() else outdoor_c[kept]
    first_s = start_s + int(known[0]) * _STEP_S
    return History(first_s, _STEP_S, load_kw[kept].clip(0), pv_kw[kept].clip(0), outdoor_c=outdoor, notes=notes)


def recorded_prices(site: Site, feed: Feed, from_s: int, to_s: int) -> list[Interval]:
    """What the feed's first entity showed, by the quarter-hour."""
    entity, from_s, to_s = (feed.entity or ("",))[0], from_s - from_s % HOUR_S, to_s + -to_s % HOUR_S
    with contextlib.closing(Mirror(server_for(site.home_assistant), _PATIENCE_S)) as mirror:
        mirror.watch([entity])
        mirror.refresh()
        unit = feed.unit or state_of(mirror.states, entity).attributes.get("unit_of_measurement")
        statistics = Statistics(mirror.connection, from_s, to_s)
        means = statistics.total([(entity, 1.0)], "mean")
        means = price_factor(str(unit)) * np.where(np.isnan(means), statistics.shown(entity), means)
    if np.isnan(means).all():
        raise RunError(
            f"the recorder has no prices of {entity} for that time; add a market's [[feed]] after this one, "
            "or give a file with --wholesale or --buy"
        )
    rows = zip(range(from_s, to_s, _STEP_S), _quarters(means).tolist(), strict=True)
    return [(start_s, start_s + _STEP_S, price) for start_s, price in rows if not np.isnan(price)]


def without_gaps(history: History) -> History:
    day_rows, notes = 24 * HOUR_S // history.step_s, list(history.notes)
    if missing := int(np.isnan(history.load_kw).sum()):
        notes.append(f"the recorder lacks {missing * history.step_s / HOUR_S:g} hours; filled from earlier days")
    return dataclasses.replace(
        history,
        load_kw=fill_from_past(history.load_kw, day_rows, None),
        pv_kw=fill_from_past(history.pv_kw, day_rows, 0.0),
        outdoor_c=None if history.outdoor_c is None else fill_from_past(history.outdoor_c, day_rows, None),
        notes=notes,
    )


def _terms(site: Site, key: str) -> list[tuple[str, float]]:
    """Nothing unless the statistics can give the whole of it, as the devices would."""
    found = []
    for device in site.device:
        if device.profile != "home-assistant" or key in device.ignore:
            continue
        sources = sources_of(device).get(key, [])
        if sources and (device.invert or device.role != "grid" or any(s.attribute or s.unit for s in sources)):
            return []
        found += [(source.entity, source.scale) for source in sources]
        if found and key in ("grid_kw", "outdoor_c"):
            break
    return found


def _idle_where_unseen(flow_kw: np.ndarray, night_s: int) -> np.ndarray:
    """What was never recorded is taken as absent. An inverter that falls silent at no power has gone to sleep."""
    unknown = np.isnan(flow_kw)
    if unknown.all():
        return np.zeros(len(flow_kw))
    filled = flow_kw.copy()
    for first, stop in np.flatnonzero(np.diff(unknown, prepend=False, append=False)).reshape(-1, 2):
        if first and (stop - first) * FINE_S <= night_s and flow_kw[first - 1] < 0.2:
            filled[first:stop] = 0.0
    return filled


def _quarters(values: np.ndarray) -> np.ndarray:
    rows = values.reshape(-1, _STEP_S // FINE_S)
    counts = (~np.isnan(rows)).sum(axis=1)
    return np.where(counts > 0, np.nansum(rows, axis=1) / counts.clip(1), np.nan)
