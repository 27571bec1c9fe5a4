"""The layout: few loose files, no circles of imports, and a new kind of asset in one folder."""

import ast
import csv
import graphlib
import json
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = ("edge", "solvers", "drivers", "sim")


@pytest.mark.parametrize("room", [*PACKAGES, "edge/core", "firmware/gridling"])
def test_no_root_keeps_more_than_ten_loose_files(room):
    assert len(list((ROOT / room).glob("*.py"))) <= 10


def imports_at_run_time(node):
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return [name for child in node.orelse for name in imports_at_run_time(child)]
    if isinstance(node, ast.ImportFrom):
        return [f"{node.module}.{alias.name}" for alias in node.names]
    if isinstance(node, ast.Import):
        return [alias.name for alias in node.names]
    return [name for child in ast.iter_child_nodes(node) for name in imports_at_run_time(child)]


def test_imports_form_no_circle_unless_it_is_only_for_types():
    paths = [path for package in PACKAGES for path in (ROOT / package).rglob("*.py")]
    modules = {".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path for path in paths}
    needs = {}
    for module, path in modules.items():
        names = imports_at_run_time(ast.parse(path.read_text()))
        needs[module] = {name if name in modules else name.rpartition(".")[0] for name in names} & modules.keys()
    order = list(graphlib.TopologicalSorter(needs).static_order())
    assert order.index("solvers.qp") < order.index("edge.core.plan.planner")


KIND = """
from edge.site.schema import Table, key

class Miner(Table):
    name: str = "miner"
    power_kw: float = key(above=0)
    earns_per_kwh: float = key(low=0)

TABLES, FAMILY = {"miner": Miner}, "load"
"""
ASSET = """
from edge.core.assets.asset import Asset, Schedule
from edge.core.assets.loads.reading import LoadReading
from edge.core.tick.state import Order
from solvers.models.model import BALANCED, Model

def build(site, calendar):
    return [Miner(table) for table in site.miner]

class MinerModel(Model):
    def __init__(self, table):
        self.table = table

    def add_to(self, problem, balance):
        self.drawn = problem.power(self.table.name, self.table.power_kw, -self.table.earns_per_kwh)
        balance.draw(self.drawn, BALANCED)

class Miner(Asset):
    kind, reads = "miner", LoadReading

    def __init__(self, table):
        super().__init__(table.name)
        self.table = table

    def observe(self, time_s, reading):
        self.kw = self.measured_kw = reading.power_kw
        return False

    def dispatch(self, tick):
        kw = float(tick.plan.schedules[self.name].kw[tick.slot]) if tick.plan else 0.0
        return Order(self, kw, 0.0, self.table.power_kw)

    def carry_out(self, tick, order):
        return {"on": order.kw > 0, "power_kw": order.kw}

    def snapshot(self):
        return None

    def model(self, outlook, snapshot):
        return MinerModel(self.table)

    def schedule(self, outlook, model, solution):
        return Schedule(solution[model.drawn])
"""
SITE = """
[tariff]
buy = [{ from = "01:00", to = "02:00", price = 0.05 }, { price = 0.3 }]
[grid]
import_limit_kw = 3
[[miner]]
power_kw = 4
earns_per_kwh = 0.1
"""
SESSION = """
import edge.core.assets
edge.core.assets.__path__.append(".")
from sim.cli import main
from sim.live.scenario import Scenario

main(["backtest", "site.toml", "data.csv", "--trace", "trace.csv"])
with Scenario(open("site.toml").read(), at="01:00") as home:
    home.run(60)
    print(json.dumps(home.asset("miner")))
"""


def test_a_new_kind_of_asset_is_one_folder(tmp_path):
    """It is read from the site file, planned, guarded, driven through a device and shown."""
    (tmp_path / "miners").mkdir()
    rows = "".join(f"2026-06-01T{hour:02}:00:00+00:00,0.5,0\n" for hour in range(4))
    files = {"miners/kind.py": KIND, "miners/__init__.py": ASSET, "site.toml": SITE}
    for name, text in (files | {"data.csv": "start,load_kw,pv_kw\n" + rows}).items():
        (tmp_path / name).write_text(text)
    script = f"import json, sys; sys.path.insert(0, {str(ROOT)!r})" + SESSION
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    with (tmp_path / "trace.csv").open() as trace:
        assert [float(row["miner_kw"]) for row in csv.DictReader(trace)] == pytest.approx([0, 2.5, 0, 0], abs=0.05)
    shown = json.loads(done.stdout.splitlines()[-1])
    assert shown["kind"] == "miner" and shown["kw"] == pytest.approx(2.6, abs=0.2)
