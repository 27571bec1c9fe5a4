"""MicroPython's heap: the tick alone under the unix port, and the planner with ulab."""

import tempfile
from pathlib import Path

from drivers.files import Session
from sim.generated.sites import site_of
from sim.generated.synthetic import JUNE_2026_S, generated_home
from sim.micropython import Interpreter, build_firmware, unix_port, with_ulab
from sim.micropython.backtest import BoardBacktest
from sim.micropython.ticks import fused_home, serial_ticks
from sim.plant import Plant

TICK_HEAP_KIB = 128
# This build cannot collect in mid-call. So the solver's working set is kept from one step, and counted afterwards.
_KEEP_WORKING_SET = """
import solvers.backends.lite
from edge.core.plan.planner import Draft
draft = Draft(planner, request)
draft.outlook.scenarios()
lengths, kept = solvers.backends.lite._Search._lengths, []
def keep(search, *steps):
    kept[:] = [search, steps]
    return lengths(search, *steps)
solvers.backends.lite._Search._lengths = keep
draft.solve()
solvers.backends.lite._Search._lengths = lengths
"""


def tick_live_kib(library: Path) -> float:
    """After two minutes of ticks, in a heap that is enforced."""
    session = Session("car", JUNE_2026_S, JUNE_2026_S + 7200, 20.0)
    with unix_port(library, heap_kib=TICK_HEAP_KIB) as board:
        for _ in serial_ticks(board, Plant(fused_home(), generated_home(1), [session]), 120):
            pass
        return board.live_bytes() / 1024


def planner_live_kib(board: Interpreter, slot_minutes: int, horizon_hours: int) -> tuple[float, float]:
    """With a battery and a car, code included: between plans, and in the middle of a solve."""
    document = {
        "site": {"timezone": "Europe/Amsterdam"},
        "control": {"slot_minutes": slot_minutes, "horizon_hours": horizon_hours},
        "pv": {"peak_kw": 6, "curtailable": True},
        "battery": [{"capacity_kwh": 10, "charge_kw": 5, "discharge_kw": 5}],
        "ev": [{"charge_kw": 7.4}],
    }
    site, home, from_s = site_of(**document), generated_home(3, slot_minutes * 60), 86400
    session = Session("car", home.start_s + from_s, home.start_s + from_s + 28800, 20.0, home.start_s + from_s + 28800)
    test = BoardBacktest(board, site, home, "auto", home.start_s + from_s, [session])
    for row in test.rows[:3]:
        if request := test.observe(row):
            test.adopt(test.planner.plan(request))
        test.act(row)
    resting_kib = board.live_bytes() / 1024
    board.run(_KEEP_WORKING_SET)
    return resting_kib, board.live_bytes() / 1024


def measure(data: Path | None) -> dict[str, float | int | str]:
    with tempfile.TemporaryDirectory() as folder:
        library = build_firmware(Path(folder))
        figures: dict[str, float | int | str] = {
            "mpy_files_kib": sum(path.stat().st_size for path in library.rglob("*.mpy")) / 1024,
            "tick_heap_kib": TICK_HEAP_KIB,
            "tick_live_kib": tick_live_kib(library),
        }
        for name, slot_minutes, horizon_hours in (("coarse", 60, 24), ("default", 15, 48)):
            with with_ulab(library) as board:
                live_kib = planner_live_kib(board, slot_minutes, horizon_hours)
            figures[f"{name}_planner_resting_kib"], figures[f"{name}_planner_solving_kib"] = live_kib
    return figures
