import contextlib
import random
import sqlite3

import numpy as np
import pytest

from edge.core.forecast.track import Track
from edge.runtime.history import from_days, into_days
from edge.runtime.store import Store

STATE = {"paused": True, "peaks": [{"period": 677, "peak_kw": 4.25}], "it's ünïcode": None}


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "home.sqlite"
    store = Store(path)
    store.save("state", STATE)
    store.save("history", {str(day): list(range(96)) for day in range(40)})
    store.close()
    return path


def run_sql(path, script):
    with contextlib.closing(sqlite3.connect(path)) as db:
        db.executescript(script)


def test_format_1_opens(tmp_path):
    run_sql(
        tmp_path / "old.sqlite",
        """CREATE TABLE entry (section TEXT, key TEXT, value TEXT NOT NULL, PRIMARY KEY (section, key)) WITHOUT ROWID;
        INSERT INTO entry VALUES ('history', 'load', '{"per_day":2,"last":42,"slots":4}'),
            ('history', 'load/20', '[0.5,null]'), ('history', 'load/21', '[0.7]');
        PRAGMA user_version = 1;""",
    )
    saved = from_days(Store(tmp_path / "old.sqlite").load("history"))
    assert saved == {"load": {"per_day": 2, "last": 42, "values": [None, 0.5, None, 0.7]}}


def test_a_section_is_replaced_whole_and_nothing_unchanged_is_written(path):
    store, before = Store(path), path.read_bytes()
    store.save("state", STATE)
    assert store.commits == 0 and path.read_bytes() == before
    store.save("state", {"paused": False})
    assert Store(path).load("state") == {"paused": False} and len(Store(path).load("history")) == 40


@pytest.mark.parametrize("damage", ["text", "cut short", "scribbled", "not JSON", "another database"])
def test_a_damaged_store_is_set_aside_and_a_new_one_begun(path, damage):
    whole = path.read_bytes()
    if damage == "not JSON":
        run_sql(path, "UPDATE entry SET value = '{' WHERE key = 'paused'")
    elif damage == "another database":
        run_sql(path, "PRAGMA user_version = 0")
    else:
        scribbled = whole[:4096] + random.Random(0).randbytes(4096) + whole[8192:]
        path.write_bytes({"text": b"hello" * 100, "cut short": whole[:6000], "scribbled": scribbled}[damage])
    damaged = path.read_bytes()
    path.with_name("home.sqlite.damaged-1").write_text("an earlier one")
    store = Store(path)
    assert store.load("state") == {} and path.with_name("home.sqlite.damaged-2").read_bytes() == damaged
    store.save("state", STATE)
    assert not store.problem and Store(path).load("state") == STATE


def test_a_store_from_a_later_release_is_left_untouched(path):
    run_sql(path, "PRAGMA user_version = 2")
    before, store = path.read_bytes(), Store(path)
    store.save("state", {"paused": False})
    assert "later release" in store.problem and store.load("state") == {} and path.read_bytes() == before


@pytest.mark.parametrize("trouble", ["max_page_count = 1", "query_only = 1"], ids=["full", "read-only"])
def test_a_failed_write_loses_nothing_and_is_made_up_for(path, trouble):
    store, larger = Store(path), STATE | {"more": "x" * 50_000}
    store._connect().execute(f"PRAGMA {trouble}")
    store.save("state", larger)
    assert "cannot write" in store.problem and Store(path).load("state") == STATE
    store.save("state", larger)
    assert not store.problem and Store(path).load("state") == larger


def test_a_store_that_is_deleted_under_a_run_is_written_again(path):
    store = Store(path)
    path.unlink()
    store.save("state", STATE)
    assert Store(path).load("state") == STATE


def test_a_slot_rewrites_one_day_and_the_store_stays_bounded(tmp_path):
    track, store, chance = Track(24, 5), Store(tmp_path / "home.sqlite"), random.Random(0)
    before, sizes = {}, []
    for index in range(1000, 1000 + 24 * 15):
        track.record(index, chance.choice([None, chance.random(), chance.random()]))
        saved = {"load": track.save(), "unseen": Track(24, 1).save(), "other": [1, 2]}
        entries = into_days(saved)
        assert {key for key in entries if before and entries[key] != before.get(key)} <= {"load", f"load/{index // 24}"}
        restored = from_days(entries)
        assert restored["load"]["values"][23:] == saved["load"]["values"][23:]
        assert restored | {"load": None} == saved | {"load": None}
        before = entries
        if index % 24 == 0:
            store.save("history", entries)
            sizes.append(store.path.stat().st_size)
    assert sizes[-1] == sizes[6] and len(store.load("history")) <= 8


def test_numpys_scalars_are_stored_as_plain_ones(path):
    with contextlib.closing(Store(path)) as store:
        store.save("strays", {"load": {"on": np.bool_(True), "count": np.int64(3)}})
        assert store.load("strays") == {"load": {"on": True, "count": 3}}
