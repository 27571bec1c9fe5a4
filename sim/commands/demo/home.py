"""A day of a generated home: the whole controller at work against imperfect equipment, on a fast clock."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from drivers.files import Session
from sim.backtest.live import LiveBacktest
from sim.generated.sites import site_of
from sim.generated.synthetic import generated_home
from sim.plant.outage import Spans
from sim.reports.backtest import plot_run
from sim.reports.page import TONES, Page, figure, progress

_ROW_S, _DAY_S = 900, 86400
_PAST_DAYS = 14
_CLOSE_UP_S = 240
_CLOSE_UP = (
    *(("load", "house", "-"), ("PV", "solar", "-"), ("battery", "battery", "-")),
    *(("grid", "grid", "-"), ("grid, as the controller was told", "soft", ":")),
)
_MARCH_2026_S = 1_772_406_000  # Monday 2 March, at midnight in central Europe
_SPRING_SUN = 0.45  # of a generated summer's
_HOME = """
site = { name = "demo", timezone = "Europe/Amsterdam", currency = "EUR" }
grid = { import_limit_kw = 17, export_limit_kw = 10 }
pv = { peak_kw = 6, curtailable = true }
battery = [{ capacity_kwh = 10, charge_kw = 5, discharge_kw = 5, initial_soc = 0.1, wear_per_kwh = 0.02 }]
[tariff]
buy = [{ from = "00:00", to = "06:00", price = 0.14 }, { from = "16:00", to = "21:00", price = 0.48 }, { price = 0.3 }]
sell = 0.05
"""
_EQUIPMENT = (
    "The meter is late and noisy, the inverter has dead time and ramps, charge comes in whole percent, "
    "devices drop out, and kettles and clouds come and go."
)


class _Watched(LiveBacktest):
    """Keeps each tick's load, sun, battery and grid flow, and what the controller was told of the last."""

    def _begin(self, sessions: Sequence[Session], outages: Spans) -> None:
        super()._begin(sessions, outages)
        self.ticks: list[tuple[float, ...]] = []

    def after_tick(self) -> None:
        super().after_tick()
        house, tick = self.house, self.controller.tick
        told_kw = tick.readings.site.grid_kw if tick else None
        flows_kw = (house.load_kw, house.pv_kw, house.power_kw("battery"), house.grid_kw)
        self.ticks.append((*flows_kw, math.nan if told_kw is None else told_kw))


def _close_up(page: Page, day: _Watched, tick_s: int) -> None:
    count = _CLOSE_UP_S // tick_s
    spans = np.array(day.ticks).reshape(-1, count, len(_CLOSE_UP))
    busiest = int(np.abs(np.diff(spans[:, :, 2])).sum(axis=1).argmax())
    clock = day.calendar.clock(day.time_s(day.rows.start) + busiest * _CLOSE_UP_S)
    page.heading("Tick by tick")
    page.text(f"Above are quarter-hour means. These are the battery's busiest minutes, from {clock}.")
    drawing, (plot,) = figure(height_in=3.2)
    for (label, tone, style), kw in zip(_CLOSE_UP, spans[busiest].T, strict=True):
        if np.any(kw):
            plot.step(np.arange(count) * tick_s, kw, style, where="post", label=label, color=TONES[tone], linewidth=1.1)
    plot.set(xlabel="seconds", ylabel="power, kW")
    plot.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=8, frameon=False, borderaxespad=0)
    page.plot(drawing)


def home_demo(out_dir: str | Path, tick_s: int = 2) -> Path:
    """Runs the day, prints the saving, and returns the path of the report."""
    site = site_of(_HOME, control={"tick_seconds": tick_s, "stale_seconds": max(15, 2 * tick_s)})
    weeks = generated_home(_PAST_DAYS + 1, _ROW_S, peak_kw=6 * _SPRING_SUN, start_s=_MARCH_2026_S)
    weeks, today_s = replace(weeks, buy=None, sell=None), _MARCH_2026_S + _PAST_DAYS * _DAY_S
    rule, day = LiveBacktest(site, weeks, "self", today_s), _Watched(site, weeks, "auto", today_s)
    reasons: list[tuple[str, str]] = []

    def note(row: int) -> None:
        bar.update()
        if plan := day.controller.plan:
            reason = plan.reason(plan.horizon.slot_at(day.time_s(row)))
            if not reasons or reason.split()[:2] != reasons[-1][1].split()[:2]:
                reasons.append((day.calendar.clock(day.time_s(row)), reason))

    with progress(None, "home", 2 * len(day.rows)) as bar:
        rule.run(lambda _: bar.update())
        day.run(note)
    runs = {"Self-consumption": rule, "gridling": day}
    bills = [(name, run.summary()["cost"], run.plant.stored_kwh()) for name, run in runs.items()]
    how = f"One generated day under imperfect equipment: {day.runtime.ticks:,} ticks and {day.plans} plans."
    saved = f"gridling saved {bills[0][1] - bills[1][1]:.2f} EUR against self-consumption."
    page = Page("A day at a generated home")
    page.text(f"{saved} {how} {_EQUIPMENT} The forecasts had {_PAST_DAYS} earlier days to learn from.")
    page.table(
        ["Control", "Bill with wear, EUR", "Left stored, kWh"], [(n, f"{c:.2f}", f"{e:.1f}") for n, c, e in bills]
    )
    first = day.rows.start
    plot_run(page, site.site.timezone, today_s, _ROW_S, day.trace(), day.buy[first:], day.sell[first:])
    _close_up(page, day, tick_s)
    page.heading("Why")
    page.table(["From", "Reason"], reasons)
    report = Path(out_dir) / "home.html"
    report.parent.mkdir(parents=True, exist_ok=True)
    page.write(report)
    print(how, *(f"  {name:18}{cost:5.2f} EUR" for name, cost, _ in bills), f"{saved} Report: {report}", sep="\n")
    return report
