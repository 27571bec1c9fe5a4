"""The board's loop, its topics and its files."""

import json
from pathlib import Path

import pytest

from drivers.errors import RunError
from sim.generated.synthetic import JUNE_2026_S
from tests.edge.core.homes import battery

INVERTER = '[[device]]\nname = "inverter"\nprofile = "sunspec"\nhost = "127.0.0.1"\n'
SITE = '[site]\nname = "my/home"\n[mqtt]\nusername = "me"\n' + battery() + INVERTER
PREFIX = "gridling/board/my_2fhome"
OPEN = """
import bench
from umqtt import simple as broker
from gridling.board import Board
bench.set_clock(now_ms)
inverter = bench.Device(["battery_kw"], grid_kw=2.0, battery_kw=0.0, soc=0.5)
board = Board(path, drivers={"inverter": inverter}, password="secret")
"""


def open_board(board, path):
    board.run(OPEN, path=path, now_ms=JUNE_2026_S * 1000)


def tell(board, ending, payload, retained=False):
    """Gives the errors that the board answers with."""
    source = "broker.outbox.clear()\nbroker.inbox.append(message)\nboard.tick()\nboard.think()"
    assert board.run(source, message=[f"{PREFIX}/{ending}", payload, retained]) == []
    return [payload for topic, payload in board.value("broker.outbox") if topic.endswith("/error")]


def test_run_serves_the_broker_on_a_thread_and_hands_back_at_the_end(unix, exported, site_from):
    open_board(unix, exported(site_from("[control]\ntick_seconds = 0.05\n" + SITE)))
    unix.run(
        """
broker.inbox.append([topic, '{"target": "battery", "key": "reserve_soc", "value": 0.7}', False])
def after_tick():
    seen.append(inverter.setpoints["battery_kw"])
    if (seen[-1] == 0 and len(broker.outbox) > 1) or len(seen) > 600:
        raise KeyboardInterrupt
board.tick()
seen = [inverter.setpoints["battery_kw"]]
try:
    board.run(after_tick)
except KeyboardInterrupt:
    pass
""",
        topic=PREFIX + "/set",
    )
    assert unix.value("[seen[0], seen[-1], inverter.setpoints['battery_kw']]") == [-2.0, 0.0, None]
    assert unix.value("broker.connections") == [["127.0.0.1", 1883, "me", "secret"]]
    sent = dict(unix.value("broker.outbox"))
    assert sent[PREFIX + "/online"] == "online"
    assert json.loads(sent[PREFIX + "/status"])["assets"]["battery"]["reserve_soc"] == 0.7


def test_a_wish_outlives_a_restart_and_a_broken_file_is_set_aside(unix, exported, site_from):
    path = exported(site_from(SITE))
    open_board(unix, path)
    tell(unix, "set", '{"key": "paused", "value": true}')
    tell(unix, "set", '{"key": "paused", "value": false}', retained=True)
    open_board(unix, path)
    assert unix.value("board.status()['paused']") is True
    Path(path).with_name("state.json").write_text('{"format": 1, "sav')
    open_board(unix, path)
    assert unix.value("board.status()['paused']") is False
    assert Path(path).with_name("state.json.bad").exists()


def test_bad_messages_are_answered_and_change_nothing(unix, exported, site_from):
    open_board(unix, exported(site_from(SITE)))
    for ending, payload, cause in [
        ("set", "{", "set: "),
        ("set", "[" * 5000, "too large"),
        ("set", '{"key": "paused"}', "key and value"),
        ("set", '{"target": "boat", "key": "mode", "value": 1}', "nothing is named boat"),
        ("set", '{"target": "battery", "key": "reserve_soc", "value": 7}', "from 0 to 1"),
        ("buy", "[[0, 1e99, 0.3]]", "[start, end, price]"),
        ("sell", "0.3", "[start, end, price]"),
    ]:
        (error,) = tell(unix, ending, payload)
        assert cause in error
    assert unix.value("board.controller.commands_taken") == 0


def test_a_lost_broker_stops_nothing_and_is_found_again(unix, exported, site_from):
    open_board(unix, exported(site_from(SITE)))
    printed = unix.run("board.think()\nbroker.broker_up = False\nboard.think()\nboard.think()\nboard.tick()")
    assert len(printed) == 1 and "no broker" in printed[0]
    assert unix.value("inverter.setpoints['battery_kw']") == -2.0
    unix.run("broker.broker_up = True\nboard._background._link._retry = bench.clock.Timer()\nboard.think()")
    assert unix.value("[len(broker.connections), len(broker.subscribed)]") == [2, 3]


def test_prices_from_the_broker_are_planned_for_once_the_clock_is_set(ulab, exported, site_from):
    document = Path(exported(site_from("[control]\nslot_minutes = 60\nhorizon_hours = 12\n" + SITE))).read_text()
    ulab.run("with open('/site.json', 'w') as file:\n    file.write(text)", text=document)
    ulab.run(OPEN, path="/site.json", now_ms=946_684_800_000)
    ulab.run("board.tick()\nboard.think()\nboard.tick()")
    assert ulab.value("[board.status()['reason'], inverter.setpoints['battery_kw']]") == [None, -2.0]
    ulab.run("bench.set_clock(now_ms)", now_ms=JUNE_2026_S * 1000)
    hours = [[JUNE_2026_S + 3600 * hour, JUNE_2026_S + 3600 * (hour + 1), 0.9 if hour else 0.01] for hour in range(24)]
    assert tell(ulab, "buy", json.dumps(hours), retained=True) == []
    assert tell(ulab, "sell", json.dumps([[*row[:2], row[2] - 0.01] for row in hours])) == []
    assert ulab.run("board.tick()\nboard.think()\nboard.tick()") == []
    assert ulab.value("board.status()['reason']").startswith("charging from the grid at 0.01")
    assert ulab.value("inverter.setpoints['battery_kw']") > 4


def test_a_site_that_cannot_run_says_why(unix, exported, site_from, tmp_path):
    unix.run("from gridling.board import Board")
    (tmp_path / "other.json").write_text("[]")
    for path, cause in [
        (exported(site_from(SITE)), "inverter: a board has no driver"),
        (str(tmp_path / "other.json"), "other.json: not a site"),
        (str(tmp_path / "none.json"), "none.json: "),
    ]:
        with pytest.raises(RunError, match=cause):
            unix.run("Board(path)", path=path)
