"""A restoration study in words, and as a page with plots."""

from datetime import datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from sim.reports.page import TONES, Page, figure
from sim.studies.restore.feeder import Feeder
from sim.studies.restore.result import Result

HEADER = ("Controllable", "Used", "Restored kWh", "Gain", "Homes back", "Home-hours", "Gap")
_BLUE, _ORANGE, _GREY = TONES["ev"], TONES["solar"], TONES["edge"]


def table_rows(summary: dict[str, Any]) -> list[tuple[str, ...]]:
    first_kwh = summary["schedules"][0]["restored_kwh"]
    return [
        (
            str(schedule["controllable_buses"]),
            str(len(schedule["target_kw"])),
            f"{schedule['restored_kwh']:.0f}",
            f"{schedule['restored_kwh'] / first_kwh - 1:+.1%}" if first_kwh else "-",
            str(schedule["homes_restored"]),
            f"{schedule['home_hours']:.0f}",
            f"{schedule['gap']:.1%}",
        )
        for schedule in summary["schedules"]
    ]


def opening(summary: dict[str, Any]) -> str:
    return (
        f"{summary['homes']} homes expect to need {summary['demand_kwh']:.0f} kWh during the outage. Allowing for "
        f"forecast error, they need {summary['most_kwh']:.0f} kWh at most and {summary['least_kwh']:.0f} kWh at least."
    )


def findings(summary: dict[str, Any]) -> list[str]:
    last, trial, intact = summary["schedules"][-1], summary["trial"], summary["intact"]
    lines = [f"Buses to control: {', '.join(last['target_kw']) or 'none'}."]
    if trial["capped_homes"]:
        lines.append(
            f"Their {trial['capped_homes']} homes drew {trial['drawn_kwh']:.0f} kWh against targets of "
            f"{trial['target_kwh']:.0f} kWh, and overran targets by {trial['over_target_kwh']:.1f} kWh "
            f"({trial['uncapped_over_target_kwh']:.1f} kWh without caps). "
            f"{trial['released_homes']} dropped the cap when it expired."
        )
    line = f"The intact feeder at rated load has voltages from {intact['min_pu']:.3f} to {intact['max_pu']:.3f} pu"
    error_pu = intact["reference_error_pu"]
    return [*lines, line + ("." if error_pu is None else f", within {error_pu:.4f} pu of its reference solution.")]


def write_report(result: Result, path: str | Path) -> None:
    summary, page = result.summary(), Page("Restoring the feeder")
    page.text(opening(summary))
    page.table(HEADER, table_rows(summary))
    for line in findings(summary):
        page.text(line)
    zone = ZoneInfo(result.study.timezone)
    clocks = [f"{datetime.fromtimestamp(time_s, zone):%H:%M}" for time_s in result.study.edges_s]
    if len(result.schedules) > 1:
        page.plot(_gain_plot(summary))
    page.heading(f"The schedule with up to {result.schedules[-1].allowed_buses} controllable buses")
    page.plot(_map(result, clocks))
    page.table(("Time", "Black start", "Switches to close"), _actions(result, clocks))
    page.plot(_schedule_plot(result, clocks))
    if result.trial.capped_homes:
        page.heading("The homes on controlled buses")
        page.plot(_homes_plot(result, clocks))
    page.write(path)


def _actions(result: Result, clocks: list[str]) -> list[tuple[str, ...]]:
    kinds = (result.schedules[-1].roots_from, result.schedules[-1].closed_from)
    return [
        (clocks[step], *(", ".join(name for name in kind if kind[name] == step) for kind in kinds))
        for step in sorted({step for kind in kinds for step in kind.values()})
    ]


def _gain_plot(summary: dict[str, Any]) -> Any:
    drawing, (plot,) = figure()
    counts = [str(schedule["controllable_buses"]) for schedule in summary["schedules"]]
    bars = plot.bar(counts, [schedule["restored_kwh"] for schedule in summary["schedules"]], 0.5, color=_BLUE)
    plot.bar_label(bars, fmt="%.0f", label_type="center", color="white")
    plot.axhline(summary["demand_kwh"], color=_GREY, linestyle="--", label="all demand")
    plot.set(xlabel="controllable buses", ylabel="energy restored, kWh")
    _legend(plot)
    return drawing


def _legend(plot: Any) -> None:
    plot.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def _label_steps(plot: Any, clocks: list[str]) -> None:
    every = max(len(clocks) // 9, 1)
    plot.set_xticks(range(0, len(clocks), every), clocks[::every])


def _schedule_plot(result: Result, clocks: list[str]) -> Any:
    drawing, (power, generation, voltage) = figure(3)
    first, last, network = result.schedules[0], result.schedules[-1], result.study.file.feeder
    power.stairs(sum(d.expected_kw for d in result.demands), baseline=None, color=_GREY, ls="--", label="all demand")
    for schedule, colour in {first: _ORANGE, last: _BLUE}.items():
        label = f"restored, {schedule.allowed_buses} buses"
        power.stairs(schedule.restored_kw.sum(axis=0), baseline=None, color=colour, lw=2, label=label)
    power.set(ylabel="kW", ylim=(0, None))
    below_kw = np.zeros(len(clocks) - 1)
    for name, kw in last.generated_kw.items():
        if kw.max() > 1e-3:
            generation.stairs(below_kw + kw, baseline=below_kw, fill=True, label=f" {name}", alpha=0.85)
            below_kw = below_kw + kw
    drawn_kw = result.trial.drawn_kw.sum(axis=0)[:-1]
    generation.stairs(drawn_kw, baseline=None, color="black", lw=2, label="drawn in the trial")
    generation.set(ylabel="generation, kW")
    every_pu = np.array(list(last.voltages_pu.values()))
    for reduce, label, colour in ((np.fmax.reduce, "highest", _ORANGE), (np.fmin.reduce, "lowest", _BLUE)):
        voltage.stairs(reduce(every_pu), baseline=None, color=colour, lw=2, label=label)
    voltage.hlines([network.min_pu, network.max_pu], 0, len(clocks) - 1, _GREY, "--", label="limits")
    voltage.set(ylabel="voltage, pu")
    _label_steps(voltage, clocks)
    for plot in (power, generation, voltage):
        _legend(plot)
    return drawing


def _homes_plot(result: Result, clocks: list[str]) -> Any:
    drawing, (plot,) = figure(height_in=3.2)
    rows, schedule, trial = result.controlled_rows(), result.schedules[-1], result.trial
    edges_kw = np.zeros((2, len(clocks) - 1))
    for row in rows:
        demand = result.demands[row]
        live = np.arange(len(clocks) - 1) >= schedule.live_from[demand.load.bus]
        edges_kw += live * np.array([demand.least_kw, demand.most_kw]) + schedule.pickup_kw[row]
    plot.stairs(edges_kw[1], baseline=edges_kw[0], fill=True, color=_GREY, alpha=0.3, label="envelope")
    for kw, label, colour, style in (
        (schedule.target_kw, "target", "black", "--"),
        (trial.uncapped_kw, "drawn without caps", _ORANGE, "-"),
        (trial.drawn_kw, "drawn", _BLUE, "-"),
    ):
        plot.stairs(kw[rows].sum(axis=0), baseline=None, color=colour, ls=style, lw=1.8, label=label)
    plot.axvline(len(clocks) - 1, color=_GREY, ls=":", label="caps expire")
    plot.set(ylabel="import, kW", ylim=(0, None))
    _label_steps(plot, clocks)
    _legend(plot)
    return drawing


def _layout(feeder: Feeder) -> dict[str, tuple[int, int]]:
    """Depth from the source, and a row. A bus's longest run of lines carries straight on."""
    children: dict[str, dict[str, None]] = {bus: {} for bus in feeder.phases}
    reach = dict.fromkeys(feeder.phases, 0)
    for branch in reversed(feeder.branches):
        children[branch.start][branch.end] = None
        reach[branch.start] = max(reach[branch.start], reach[branch.end] + 1)
    places: dict[str, tuple[int, int]] = {}
    row, waiting = 0, [(feeder.source, 0)]
    while waiting:
        bus, depth = waiting.pop()
        places[bus] = (depth, -row)
        row += not children[bus]
        waiting += [(child, depth + 1) for child in sorted(children[bus], key=reach.__getitem__)]
    return places


def _map(result: Result, clocks: list[str]) -> Any:
    from matplotlib import colormaps

    study, schedule = result.study, result.schedules[-1]
    places = _layout(study.feeder)
    drawing, (plot,) = figure(height_in=min(max(1.5 - 0.2 * min(row for _, row in places.values()), 3.2), 40))
    plot.set_axis_off()
    steps = sorted(set(schedule.live_from.values()))
    colours = {step: colormaps["viridis"](0.85 * n / max(len(steps) - 1, 1)) for n, step in enumerate(steps)}

    def mark(points: list[Any], label: str, **style: Any) -> None:
        if points:
            plot.scatter(*np.array(points).T, label=label, zorder=3, **style)

    faults: list[tuple[float, int]] = []
    switches: list[tuple[float, int]] = []
    for branch in study.feeder.branches:
        (near, top), (far, row) = places[branch.start], places[branch.end]
        faulted = branch.name in study.file.outage.faults
        switch = branch.switch or branch.name in study.file.feeder.switches
        opened = faulted or (switch and branch.name not in schedule.closed_from)
        step = -1 if opened else max(schedule.live_from.get(bus, -1) for bus in (branch.start, branch.end))
        style = {"color": colours.get(step, _GREY), "ls": ":" if opened else "-", "zorder": 2 - opened}
        plot.plot([near, near, far], [top, row, row], **style)
        if faulted or switch:
            (faults if faulted else switches).append((near + 0.5, row))
    for step, colour in colours.items():
        buses = [bus for bus in places if schedule.live_from.get(bus) == step]
        mark([places[bus] for bus in buses], f"live from {clocks[step]}", color=colour, s=16)
    mark([places[bus] for bus in places if bus not in schedule.live_from], "dark", color=_GREY, s=16)
    hollow = {"facecolors": "none", "linewidths": 1.5}
    mark([places[bus] for bus in schedule.controlled_buses], "controlled", edgecolors=_ORANGE, s=70, **hollow)
    generators = [places[generator.bus] for generator in study.file.generator]
    mark(generators, "generator", marker="s", edgecolors="black", s=100, **hollow)
    mark(switches, "switch", marker="|", color="black")
    mark(faults, "fault", marker="x", color=TONES["bad"], s=60, linewidths=2.5)
    for bus, place in places.items():
        plot.annotate(bus[:12], place, (4, 4), textcoords="offset points", fontsize=6 if len(places) > 40 else 9)
    _legend(plot)
    return drawing
