"""The backtest's report."""

from collections.abc import Mapping, Sequence
from datetime import date, datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from sim.backtest.forecast_score import ForecastScorer, Score
from sim.backtest.rows import Backtest
from sim.reports.page import TONES, Page, figure
from sim.reports.runs import Outcome

POLICY_NAMES = {
    "none": "No battery, no control",
    "self": "Self-consumption",
    "mpc": "gridling, point forecast",
    "auto": "gridling",
    "oracle": "Perfect foresight",
}
_COLOURS = TONES | {"load": TONES["house"], "pv": TONES["solar"], "thermal": TONES["load"], "curtailed": TONES["edge"]}
_SHOWN_DAYS = 5
_MONTH_DAYS = 31


def plot_run(
    page: Page,
    timezone: str,
    start_s: int,
    step_s: int,
    trace: Mapping[str, np.ndarray],
    buy: np.ndarray,
    sell: np.ndarray,
) -> None:
    """Power, stored energy and prices. Each of `trace`'s columns and the prices has a value for each step."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    zone = ZoneInfo(timezone)
    edges = [datetime.fromtimestamp(start_s + row * step_s, zone) for row in range(len(buy) + 1)]
    stores = "battery_kwh" in trace and bool(np.any(trace["battery_kwh"]))
    drawing, plots = figure(2 + stores)

    def stairs(plot: Any, values: np.ndarray, label: str, colour: str | None) -> None:
        plot.step(edges, np.r_[values, values[-1]], where="post", label=label, color=colour, linewidth=1.1)

    for name, values in trace.items():
        if name.endswith("_kw") and np.any(np.abs(values) > 1e-3):
            stairs(plots[0], values, name[:-3].replace("pv", "PV").replace("ev", "car"), _COLOURS.get(name[:-3]))
    plots[0].set_ylabel("power, kW")
    if stores:
        plots[1].fill_between(edges[1:], trace["battery_kwh"], color=_COLOURS["battery"], alpha=0.5, linewidth=0)
        plots[1].set_ylabel("stored, kWh")
    stairs(plots[-1], buy, "buy", TONES["buy"])
    stairs(plots[-1], sell, "sell", TONES["sell"])
    plots[-1].set_ylabel("price per kWh")
    locator = AutoDateLocator(tz=zone)
    plots[-1].xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator, tz=zone))
    for plot in (plots[0], plots[-1]):
        if plot.lines:
            plot.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=8, frameon=False, borderaxespad=0)
    page.plot(drawing)


class Watcher:
    """Notes what a report needs beyond the trace. Call `note` after each row."""

    def __init__(self, test: Backtest) -> None:
        self.test, self.scorer = test, ForecastScorer(test)
        self.reasons: list[str] = []

    def note(self, row: int) -> None:
        self.scorer.sample(row)
        tick = self.test.controller.tick
        self.reasons.append(tick.plan.reason(tick.slot) if tick and tick.plan else "")


def backtest_report(runs: Mapping[str, Outcome], watcher: Watcher) -> Page:
    """`runs` has the watched backtest, and the policies that it is compared with."""
    test = watcher.test
    site, costs = test.site, {policy: run.summary["cost"] for policy, run in runs.items()}
    page, days = Page(f"Backtest of {site.site.name}"), runs[test.policy].summary["days"]
    page.heading(f"{days:.1f} days with policy {test.policy}")
    headline = {
        "The bill": costs[test.policy],
        "Saved against self-consumption": costs["self"] - costs[test.policy],
        "Saved against no control": costs["none"] - costs[test.policy],
    }
    page.figures({name: f"{amount:.2f} {site.site.currency}".rstrip() for name, amount in headline.items()})
    for note in test.history.notes:
        page.text(f"About the data: {note}.")
    page.table(
        ["Policy", "Bill", "Saving", "Imported, kWh", "Exported, kWh", "Peak, kW", "Left stored, kWh"],
        [
            [
                POLICY_NAMES[policy],
                f"{costs[policy]:.2f}",
                f"{costs['none'] - costs[policy]:.2f}",
                *(f"{run.summary[key]:.1f}" for key in ("imported_kwh", "exported_kwh", "peak_import_kw")),
                f"{run.stored_kwh:.1f}",
            ]
            for policy, run in runs.items()
        ],
    )
    if days > _MONTH_DAYS:
        _show_months(page, runs, test.policy)
    elif days > _SHOWN_DAYS:
        _plot_savings(page, runs)
    _show_last_days(page, test, watcher.reasons)
    if scores := watcher.scorer.scores():
        _show_forecasts(page, scores)
    if test.history.notes:
        page.heading("Notes on the data")
        for note in test.history.notes:
            page.text(note)
    return page


def _show_months(page: Page, runs: Mapping[str, Outcome], own: str) -> None:
    page.heading("Saved against self-consumption, month by month")
    names = [f"{date(1970 + month // 12, month % 12 + 1, 1):%b %Y}" for month in runs[own].monthly_cost]
    costs = {policy: np.array(list(run.monthly_cost.values())) for policy, run in runs.items()}
    drawing, (plot,) = figure()
    planned, places = [policy for policy in runs if policy not in ("none", "self")], np.arange(len(names))
    for number, policy in enumerate(planned):
        width, colour = 0.8 / len(planned), TONES["accent" if policy == own else "edge"]
        left = places - 0.4 + number * width
        plot.bar(left, costs["self"] - costs[policy], width, align="edge", color=colour, label=POLICY_NAMES[policy])
    every = len(names) // 14 + 1
    plot.set_xticks(places[::every], names[::every])
    plot.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, borderaxespad=0)
    page.plot(drawing)
    columns = [*costs.values(), costs["self"] - costs[own]]
    page.table(
        ["Month", *(POLICY_NAMES[policy] for policy in costs), "Saved"],
        [[name, *(f"{column[place]:.2f}" for column in columns)] for place, name in enumerate(names)],
    )


def _plot_savings(page: Page, runs: Mapping[str, Outcome]) -> None:
    page.heading("Saving on energy against self-consumption")
    drawing, (plot,) = figure()
    for policy, run in runs.items():
        if policy not in ("none", "self"):
            plot.plot(np.r_[0, runs["self"].daily_energy_cost - run.daily_energy_cost], label=POLICY_NAMES[policy])
    plot.set(xlabel="day", ylabel="saved so far", ylim=(min(plot.get_ylim()[0], -0.1), max(plot.get_ylim()[1], 1)))
    plot.legend(frameon=False)
    page.plot(drawing)


def _show_last_days(page: Page, test: Backtest, reasons: Sequence[str]) -> None:
    step_s = test.history.step_s
    rows = test.rows[-_SHOWN_DAYS * 86400 // step_s :]
    page.heading("The run" if len(rows) == len(test.rows) else f"The last {_SHOWN_DAYS} days")
    trace = {name: values[-len(rows) :] for name, values in test.trace().items()}
    buy, sell = test.buy[rows.start :], test.sell[rows.start :]
    plot_run(page, test.site.site.timezone, test.time_s(rows.start), step_s, trace, buy, sell)
    changes: list[tuple[str, str]] = []
    for row, reason in list(zip(test.rows, reasons, strict=True))[-86400 // step_s :]:
        if reason and (not changes or reason.split()[:1] != changes[-1][1].split()[:1]):
            changes.append((test.calendar.clock(test.time_s(row)), reason))
    if changes:
        page.heading("Why, on the last day")
        page.table(["From", "Reason"], changes)


def _show_forecasts(page: Page, scores: Sequence[Score]) -> None:
    page.heading("Forecasts")
    page.text("Errors are mean absolute, in kW. A well-calibrated 80% range holds 80% of outcomes.")
    page.table(
        ["Forecast", "Error", "Error of repeating yesterday", "Bias", "Inside the 80% range"],
        [
            [
                f"{s.quantity}, {s.lead_h} h ahead",
                f"{s.error_kw:.2f}",
                f"{s.yesterday_error_kw:.2f}",
                f"{s.bias_kw:+.2f}",
                f"{s.covered:.0%}",
            ]
            for s in scores
        ],
    )
    drawing, (plot,) = figure(height_in=3.2)
    levels = np.linspace(0, 1, 21)
    plot.plot(levels, levels, color=TONES["edge"], linestyle=":", label="ideal")
    for quantity in dict.fromkeys(score.quantity for score in scores):
        ranks = np.concatenate([score.ranks for score in scores if score.quantity == quantity])
        plot.plot(
            levels,
            [(ranks <= level + 1e-9).mean() for level in levels],
            label=quantity,
            color=_COLOURS[quantity.lower()],
        )
    plot.set(xlabel="forecast quantile", ylabel="share of outcomes below it")
    plot.legend(frameon=False)
    page.plot(drawing)
