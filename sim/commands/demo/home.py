"""A day of a generated home, software in the loop: the real controller, real Modbus on loopback, a fast clock."""

import dataclasses
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np

from drivers.files import History
from edge.core.plan.planner import Planner
from edge.core.tick.averager import SlotMeans
from edge.recordings.billing import energy_cost
from edge.runtime.host import Runtime
from edge.site import Site
from edge.site.devices import Device
from edge.site.home import Battery, Control, Grid, Identity, Pv
from edge.site.tariff import Tariff
from edge.site.values import Rate
from sim.backtest.rows import Backtest
from sim.emulators import start_emulators
from sim.emulators.serve import EmulatedSite, VirtualClock
from sim.generated.synthetic import generated_home
from sim.plant import Plant
from sim.reports.backtest import plot_run
from sim.reports.page import Page, progress

TICK_S = 20
_ROW_S, _DAY_S = 300, 86400
_PAST_DAYS = 14
_MARCH_2026_S = 1_772_406_000  # Monday 2 March, at midnight in central Europe
_SPRING_SUN = 0.45  # of a generated summer's

HOME = Site(
    site=Identity(name="demo", timezone="Europe/Amsterdam", currency="EUR"),
    control=Control(tick_seconds=TICK_S, stale_seconds=2 * TICK_S),
    grid=Grid(import_limit_kw=17, export_limit_kw=10),
    tariff=Tariff(
        buy=(
            Rate(from_minute=0, to_minute=6 * 60, price=0.14),
            Rate(from_minute=16 * 60, to_minute=21 * 60, price=0.48),
            Rate(price=0.30),
        ),
        sell=(Rate(price=0.05),),
    ),
    pv=Pv(peak_kw=6, curtailable=True),
    battery=(Battery(capacity_kwh=10, charge_kw=5, discharge_kw=5, initial_soc=0.1, wear_per_kwh=0.02),),
    device=(Device(name="inverter", profile="sunspec", host="127.0.0.1", timeout_seconds=30),),
)


@dataclasses.dataclass
class _Day:
    trace: dict[str, np.ndarray]
    cost: float
    reasons: list[tuple[str, str]]
    ticks: int
    plans: int
    writes: int


def home_demo(out_dir: str | Path) -> Path:
    """Runs the day, prints the saving, and returns the path of the report."""
    weeks = generated_home(_PAST_DAYS + 1, _ROW_S, peak_kw=6 * _SPRING_SUN, start_s=_MARCH_2026_S)
    split = _PAST_DAYS * _DAY_S // _ROW_S
    past = History(weeks.start_s, _ROW_S, weeks.load_kw[:split], weeks.pv_kw[:split])
    today = History(weeks.start_s + split * _ROW_S, _ROW_S, weeks.load_kw[split:], weeks.pv_kw[split:])
    plain = {policy: Backtest(HOME, today, policy).run() for policy in ("none", "self")}
    day = _live_day(past, today, plain["self"].buy, plain["self"].sell)
    bills = [
        ("Battery idle", plain["none"].summary()["cost"], plain["none"].plant.stored_kwh()),
        ("Self-consumption", plain["self"].summary()["cost"], plain["self"].plant.stored_kwh()),
        ("gridling", day.cost, float(day.trace["battery_kwh"][-1])),
    ]
    how = f"One generated day over Modbus on loopback: {day.ticks} ticks, {day.plans} plans, {day.writes} writes."
    saved = f"gridling saved {bills[1][1] - day.cost:.2f} EUR against self-consumption."
    page = Page("A day at a generated home")
    page.text(f"{saved} {how} Its forecasts had {_PAST_DAYS} earlier days to learn from.")
    page.table(
        ["Control", "Bill with wear, EUR", "Left stored, kWh"], [(n, f"{c:.2f}", f"{e:.1f}") for n, c, e in bills]
    )
    plot_run(page, HOME.site.timezone, today.start_s, _ROW_S, day.trace, plain["self"].buy, plain["self"].sell)
    page.heading("Why")
    page.table(["From", "Reason"], day.reasons)
    report = Path(out_dir) / "home.html"
    report.parent.mkdir(parents=True, exist_ok=True)
    page.write(report)
    print(how, *(f"  {name:18}{cost:5.2f} EUR" for name, cost, _ in bills), f"{saved} Report: {report}", sep="\n")
    return report


def _live_day(past: History, today: History, buy: np.ndarray, sell: np.ndarray) -> _Day:
    """The clock moves on as soon as a tick's reads and writes are done, so the day is the same on any machine."""
    clock, plant = VirtualClock(today.start_s), Plant(HOME, today)
    flows: dict[str, list[float]] = defaultdict(list)
    reasons: list[tuple[str, str]] = []
    with tempfile.TemporaryDirectory() as folder, start_emulators(HOME.device, clock.steady_s, anywhere=True) as rig:
        home = EmulatedSite(HOME, plant, rig)
        control = dataclasses.replace(HOME.control, state_dir=Path(folder))
        runtime = Runtime(dataclasses.replace(home.site, control=control), clock=clock)
        runtime.think(lambda planner: _teach(planner, past))
        home.advance(today.start_s, 1, clock.time_s)
        for time_s in progress(range(today.start_s, today.start_s + _DAY_S, TICK_S), "home"):
            runtime.step()
            clock.time_s += TICK_S
            home.advance(time_s, TICK_S, clock.time_s)
            for name in ("load_kw", "pv_kw", "curtailed_kw", "grid_kw"):
                flows[name].append(getattr(plant, name))
            flows["battery_kw"].append(plant.power_kw("battery"))
            flows["battery_kwh"].append(plant.stored_kwh())
            if time_s % 900 == 0 and (plan := runtime.controller.plan):
                reason = plan.reason(plan.horizon.slot_at(time_s))
                if not reasons or reason.split()[:2] != reasons[-1][1].split()[:2]:
                    reasons.append((runtime.controller.calendar.clock(time_s), reason))
        runtime.close()
    per_row = _ROW_S // TICK_S
    cost = energy_cost(np.array(flows["grid_kw"]), buy.repeat(per_row), sell.repeat(per_row), TICK_S)
    trace = {name: np.reshape(values, (-1, per_row)).mean(axis=1) for name, values in flows.items()}
    cost += sum(part.cost() for part in plant.parts)
    return _Day(trace, cost, reasons, runtime.ticks, runtime.planning.plans, rig.emulators["inverter"].writes)


def _teach(planner: Planner, past: History) -> None:
    """As if the controller had been watching."""
    per_slot, first = planner.slots.length_s // past.step_s, planner.slots.index(past.start_s)
    load_kw, pv_kw = (values.reshape(-1, per_slot).mean(axis=1).tolist() for values in (past.load_kw, past.pv_kw))
    for index, means in enumerate(zip(load_kw, pv_kw, strict=True), first):
        planner.forecaster.learn(SlotMeans(index, *means))
