import contextlib
import sqlite3

import pytest

from edge.services.history.archive import LEVELS, SUMS, Archive
from edge.services.history.views import Views
from edge.site.zones import calendar_for
from sim.generated.sites import site_of
from sim.generated.synthetic import JUNE_2026_S
from tests.edge.core.homes import AMSTERDAM


def quarter(number, **values):
    return {"start_s": JUNE_2026_S + 900 * number, "seconds": 900, "reason": "why", "load_kwh": 0.25} | values


def count(archive):
    return len(list(archive.rows(0, 2**40)))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "home.history"


def test_it_is_written_once_an_hour_and_read_whole_meanwhile(path):
    archive = Archive(path, 10)
    for number in range(96 + 2):
        archive.add(quarter(number, buy=number % 2))
    assert (archive.commits, count(archive), count(Archive(path, 10))) == (24, 98, 96)
    assert archive.totals(0, 2**40) == pytest.approx({"seconds": 98 * 900, "load_kwh": 24.5, "buy": 0.5})


def test_a_year_is_under_six_megabytes(path):
    reason = "charging from the grid at 0.22 for the 17:00 peak; car waits until 00:00"
    values = dict.fromkeys(SUMS, 0.31) | dict.fromkeys(LEVELS, 0.4) | {"seconds": 900, "billed_seconds": 900}
    Archive(path, 400).begin_with(lambda: (quarter(n, **values, reason=reason) for n in range(30 * 96)))
    assert path.stat().st_size * 365 / 30 < 6e6


def test_it_stops_growing_and_a_wrong_clock_wipes_nothing(path):
    archive, sizes = Archive(path, 2), []
    for day in range(12):
        archive._waiting = {row["start_s"]: row for row in map(quarter, range(96 * day, 96 * day + 96))}
        archive.flush()
        sizes.append(path.stat().st_size)
    assert max(sizes) == max(sizes[:6])
    archive.add(quarter(96 * 4000 + 3))
    assert count(archive) == 2 * 96


def test_a_restart_joins_a_quarter_and_a_clock_set_back_does_not_double_it(path):
    for _ in range(3):
        archive = Archive(path, 2)
        archive.add(quarter(0, seconds=440, load_kwh=0.1))
        archive.flush()
    assert archive.totals(0, 2**40) == pytest.approx({"seconds": 880, "load_kwh": 0.2})


def test_rows_wait_for_a_disk_that_cannot_be_written(tmp_path):
    (tmp_path / "state").write_text("a file, where the folder should be")
    archive = Archive(tmp_path / "state" / "home.history", 2)
    for number in range(6):
        archive.add(quarter(number, cost=float("nan")))
    assert "cannot write" in archive.problem and count(archive) == 6
    (tmp_path / "state").unlink()
    archive.add(quarter(6))
    assert not archive.problem and count(Archive(archive.path, 2)) == 7


def test_damage_is_set_aside_and_a_later_format_left_alone(path):
    path.write_text("not a database " * 99)
    Archive(path, 2).add(quarter(3))
    assert count(Archive(path, 2)) == 1 and path.with_name("home.history.damaged-1").exists()
    with contextlib.closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 2")
    before, archive = path.read_bytes(), Archive(path, 2)
    archive.add(quarter(7))
    assert "later release" in archive.problem and path.read_bytes() == before


def test_spans_follow_the_sites_clock(path):
    archive, calendar = Archive(path, 400), calendar_for("Europe/Amsterdam")
    archive.begin_with(
        lambda: (quarter(n, cost=0.01, plain_cost=0.02, billed_seconds=900) for n in range(14000, 14100))
    )
    archive.visits.append(("=1+1", JUNE_2026_S, JUNE_2026_S + 60, 1.0))
    views = Views(archive, site_of(AMSTERDAM + "[tariff]\nstanding_per_day = 1"), calendar, JUNE_2026_S, None)
    assert [len(views.document(span)["rows"]) for span in ("2026-10-25", "2026-03-29", "2026-02")] == [100, 92, 28]
    october = views.document("2026")["rows"][9]
    assert (october["span"], october["cost"]) == ("2026-10", pytest.approx(1 + 25 / 24, abs=0.01))
    assert views.sessions_csv("2026").splitlines()[1].startswith(b" =1+1,2026-06-01T00:00:00+02:00")
