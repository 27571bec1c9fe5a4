"""A store that the first release really wrote opens whole, and its weeks become the start of the history."""

import contextlib
import json
import sqlite3
import subprocess
import sys
from pathlib import Path

import pytest

from edge.runtime.keeper import store_path
from edge.services.history import History
from edge.services.history.archive import Archive
from tests.conftest import ROOT
from tests.edge.runtime.lab import Lab

HERE = Path(__file__).parent
STOPPED_S = 1781308920
KILLED_PART_WAY = """
import os, sys
from pathlib import Path
from edge.services.history.archive import Archive

def rows():
    yield from ({"start_s": 900 * number, "seconds": 900, "reason": "x" * 99} for number in range(5000))
    os._exit(9)

Archive(Path(sys.argv[1]), 100).begin_with(rows)
"""


@pytest.fixture
def site(site_from):
    site = site_from((HERE / "released.toml").read_text())
    store_path(site).parent.mkdir()
    with contextlib.closing(sqlite3.connect(store_path(site))) as db:
        db.executescript((HERE / "released.sql").read_text())
    return site


def started(site):
    lab = Lab(site)
    lab.clock.time_s = STOPPED_S
    lab.start()
    return lab


def june(runtime):
    history = History(runtime, 100)
    history.start()
    document = history.view(lambda views: views.document("2026-06")).result()
    history.stop()
    return document


def test_every_part_of_it_is_taken_up(site, caplog):
    lab = started(site)
    car, battery = sorted(lab.controller.assets, key=lambda asset: asset.kind, reverse=True)
    assert (battery.status()["reserve_soc"], car.status()["mode"]) == (0.25, "solar")
    assert car.save()["visits"][0][2] == pytest.approx(60, abs=0.01)
    assert lab.controller.meters.peaks[0].peak_kw == pytest.approx(15.79, abs=0.01)
    assert lab.runtime.saving()["month"] == pytest.approx(3.5, abs=0.01)
    lab.run(1800)  # neither the real peak nor the shadow's is paid for again
    lab.runtime.close()
    with contextlib.closing(sqlite3.connect(store_path(site))) as db:
        saving = json.loads(db.execute("SELECT value FROM entry WHERE key = 'saving'").fetchone()[0])
    assert [meters["peaks"][0]["peak_kw"] for meters in saving["meters"]] == pytest.approx([15.79, 11.79], abs=0.01)
    assert "cannot restore" not in caplog.text and not list(store_path(site).parent.glob("*damaged*"))


def test_its_days_are_in_the_history_once(site):
    runtime = started(site).runtime
    for _ in range(2):
        days = june(runtime)["rows"][10:13]
        assert [day["load_kwh"] for day in days] == pytest.approx([22, 2 + 44, 4], abs=0.05)
        assert (days[1]["pv_kwh"], days[1]["buy"]) == pytest.approx((6, (0.05 + 23 * 0.6) / 24))
        assert "cost" not in days[1]


def test_a_migration_that_is_killed_loses_nothing(site):
    before, path = store_path(site).read_bytes(), store_path(site).with_suffix(".history")
    assert subprocess.run([sys.executable, "-c", KILLED_PART_WAY, path], cwd=ROOT).returncode == 9
    assert path.stat().st_size > 100_000  # half written
    assert june(started(site).runtime)["total"]["load_kwh"] == pytest.approx(72, abs=0.05)
    assert Archive(path, 100).first_s() == STOPPED_S - 120 - 2 * 86400
    assert store_path(site).read_bytes() == before
