"""Feedback's predictive mode against its others, in live backtests of measured one-second data."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from drivers.errors import InputError
from drivers.files import History
from sim.backtest.live import LiveBacktest
from sim.bench.feedback import measured_series, minute_swing_kw
from sim.generated.sites import site_of
from sim.generated.synthetic import JUNE_2026_S

_BUY = 0.22
_SITE = f"""
site.timezone = "Europe/Amsterdam"
grid = {{ import_limit_kw = 17, export_limit_kw = 10 }}
pv = {{ peak_kw = 5 }}
tariff = {{ sell = 0.05, buy = [{{ from = "16:00", to = "21:00", price = 0.54 }}, {{ price = {_BUY} }}] }}
"""
_ONE = '[[battery]]\nname = "energy"\ncapacity_kwh = 10\ncharge_kw = 3\ndischarge_kw = 3\n'
_TWO = '[[battery]]\nname = "power"\ncapacity_kwh = 1\ncharge_kw = 5\ndischarge_kw = 5\n' + _ONE
_GENERATOR = "[[generator]]\npower_kw = 4\nmin_kw = 1\nramp_kw_per_minute = 1\nfuel_per_kwh = 0.2\n"
MODES = {
    "dispatch alone": "",
    "plan": '[feedback]\nmode = "plan"\n',
    "smooth": '[feedback]\nmode = "smooth"\ngrid_ramp_kw_per_minute = 0.2\n',
    "predictive": '[feedback]\nmode = "predictive"\n',
}


class Watched(LiveBacktest):
    """Notes what the controller aimed at, and the CPU time of each solve."""

    def watch(self) -> "Watched":
        self.aims_kw: list[float | None] = []
        self.batteries_kw: list[list[float]] = []
        self.solves_s: list[float] = []
        program: Any = getattr(self.controller.feedback, "program", None)
        if program:
            solve = program.solve

            def timed(*given: Any) -> Any:
                started_s, found = time.thread_time(), solve(*given)
                self.solves_s.append(time.thread_time() - started_s)
                return found

            program.solve = timed
        self.run()
        return self

    def after_tick(self) -> None:
        super().after_tick()
        self.aims_kw.append(self.controller.tick.grid_kw if self.controller.tick else None)
        self.batteries_kw.append([battery.kw for battery in self.house.batteries])

    def figures(self, ruled: "Watched") -> dict[str, float]:
        """`ruled` is the same case under dispatch alone."""
        grid_kw, moved_kwh = self.flow().grid_kw, np.abs(self.batteries_kw).sum(axis=0) / 3600
        spent_kwh = sum(it.capacity_kwh * it.initial_soc for it in self.site.battery) - self.house.stored_kwh()
        found = {
            "swing_w": 1000 * minute_swing_kw(grid_kw, 1.0),
            "tracking_w": 1000 * np.nanmean(np.abs(grid_kw - np.array(self.aims_kw, float))),
            "off_charge_kwh": np.mean(np.abs(self.trace()["battery_kwh"] - ruled.trace()["battery_kwh"])),
            **{f"{battery.name}_kwh": kwh for battery, kwh in zip(self.house.batteries, moved_kwh, strict=True)},
            "bill": self.summary()["cost"] + _BUY * spent_kwh,
        }
        if self.solves_s:
            middle_ms, slow_ms = 1000 * np.percentile(self.solves_s, [50, 99.9])
            late = getattr(self.controller.feedback, "late_solves", 0)
            found |= {"solve_ms": middle_ms, "solve_ms_99.9%": slow_ms, "late": late}
        return found


def cases(data: Path) -> Iterator[tuple[str, str, History]]:
    """The clouds come at noon. The generator runs in the dear evening, with three times the load."""
    files = ("uci_house_load_1min_2d.csv", "pv_cloudy_day_1s.csv")
    load_kw, sun = (measured_series(data / "series" / "fast" / name, 1.0) for name in files)
    for name, tables, scale, from_h, to_h in (
        ("two batteries", _TWO, 1, 11, 14),
        ("generator", _TWO + _GENERATOR, 3, 18, 21),
        ("one battery", _ONE, 1, 11, 14),
        ("whole day", _TWO, 1, 0, 24),
    ):
        rows = slice(from_h * 3600, to_h * 3600)
        yield name, _SITE + tables, History(JUNE_2026_S + rows.start, 1, scale * load_kw[rows], 5 * sun[rows])


def measure(data: Path | None) -> dict[str, float | int | str]:
    if data is None:
        raise InputError("this benchmark needs the measured data; name its folder with --data")
    figures: dict[str, float | int | str] = {}
    for case, site, history in cases(data):
        ruled = Watched(site_of(site), history).watch()
        for mode, table in MODES.items():
            found = (Watched(site_of(site + table), history).watch() if table else ruled).figures(ruled)
            figures[f"{case}, {mode}"] = ", ".join(f"{name} {value:.4g}" for name, value in found.items())
    return figures
