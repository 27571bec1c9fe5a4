"""Puts a recorded history on the controller's slots."""

from collections.abc import Sequence

import numpy as np

from drivers.errors import InputError
from drivers.files import History
from edge.core.bill.calendar import Calendar
from edge.core.bill.prices import averaged
from edge.core.forecast.known import Known
from edge.core.forecast.site import Rates
from edge.core.plan.slots import Slots
from edge.site import Site
from edge.site.values import Rate


def row_slots(history: History) -> Slots:
    """A slot for each row."""
    if history.step_s > 3600 or 3600 % history.step_s:
        raise InputError(f"the data has rows of {history.step_s / 60:g} minutes; their length must divide an hour")
    return Slots(history.step_s, -history.start_s % history.step_s)


def slots_for(site: Site, calendar: Calendar, history: History) -> Slots:
    """The site's own slots where they hold whole rows, or else a slot for each row."""
    length_s, offset_s = site.control.slot_minutes * 60, calendar.offset_s(history.start_s) % 3600
    aligned = (history.start_s + offset_s) % history.step_s == 0
    if aligned and 3600 % history.step_s == 0:
        return Slots(length_s if length_s % history.step_s == 0 else history.step_s, offset_s)
    return row_slots(history)


def row_prices(site: Site, calendar: Calendar, history: History) -> tuple[np.ndarray, np.ndarray]:
    """The file's buying and selling prices as they are billed, or the tariff's where it has none."""
    rows = row_slots(history)
    first, count = rows.index(history.start_s), len(history)

    def billed(rates: Sequence[Rate], prices: np.ndarray | None) -> np.ndarray:
        if prices is None:
            return Rates(rates, calendar, rows).window(first, count)
        if not site.tariff.billing_minutes:
            return prices
        intervals = [(rows.start_s(n), rows.start_s(n + 1), price) for n, price in enumerate(prices.tolist(), first)]
        return np.array([price for _, _, price in averaged(intervals, site.tariff.billing_minutes, calendar)])

    return billed(site.tariff.buy, history.buy), billed(site.tariff.sell, history.sell)


def known_future(site: Site, calendar: Calendar, history: History, slots: Slots) -> Known:
    indexes = (history.start_s + slots.phase_s + np.arange(len(history)) * history.step_s) // slots.length_s
    places = indexes - indexes[0]

    def per_slot(values: np.ndarray) -> np.ndarray:
        return np.bincount(places, values) / np.bincount(places)

    series = [per_slot(values) for values in (history.load_kw, history.pv_kw, *row_prices(site, calendar, history))]
    return Known(int(indexes[0]), series, None if history.outdoor_c is None else per_slot(history.outdoor_c))
