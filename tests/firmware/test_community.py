"""A board on MicroPython as one member of a street whose other members are CPython."""

import dataclasses
import json

import numpy as np
import pytest

from edge.commands.export.document import board_document
from edge.core.peers import messages
from edge.core.tick.state import Commands
from sim.fleet.community import Member
from sim.fleet.street import Home
from sim.plant import Plant
from tests.edge.core.homes import AMSTERDAM, battery, recording

LIMIT_KW, HOURS = 9.0, 4
# Power is cheap in the first two hours, and each battery alone would take 5 kW of it.
SITE = f"""
[control]
slot_minutes = 60
tick_seconds = 3600
horizon_hours = 8
policy = "mpc"
[tariff]
buy = [{{ from = "00:00", to = "02:00", price = 0.1 }}, {{ price = 0.5 }}]
sell = [{{ from = "00:00", to = "02:00", price = 0.0 }}, {{ price = 0.4 }}]
[mqtt]
[community]
name = "street"
import_limit_kw = {LIMIT_KW}
homes = 3
[[device]]
name = "inverter"
profile = "sunspec"
host = "127.0.0.1"
{battery(initial_soc=0)}
"""
OPEN = """
import bench
from umqtt import simple as broker
from gridling.board import Board
with open("/site.json", "w") as file:
    file.write(text)
bench.set_clock(now_ms)
inverter = bench.Device(["battery_kw"])
board = Board("/site.json", drivers={"inverter": inverter})
peer = board._background._neighbours._peer
def think(now_ms, arrived):
    bench.set_clock(now_ms)
    broker.outbox.clear()
    broker.inbox += [[topic, payload, False] for topic, payload in arrived]
    board._background.step()
    return [message for message in broker.outbox if "/community/" in message[0]], peer.member.settled()
"""


def bargain(board, homes, now_ms):
    """Passes messages on by topic, as a broker would, until all have agreed."""
    under_way = []
    for _ in range(2000):
        arrived = {name: [] for name in ("board", *(home.name for home in homes))}
        for topic, payload in under_way:
            for name in topic.split("/to/")[1:] or arrived:
                arrived[name].append((topic, payload))
        now_ms += 1 if under_way else 1000
        under_way, settled = board.value("think(*given)", given=[now_ms, arrived["board"]])
        for home in homes:
            for topic, payload in arrived[home.name]:
                home.peer.receive(now_ms, messages.sender_of(topic), payload.encode())
            letters = home.peer.step(now_ms)
            under_way += [(messages.topic("street", home.name, to), payload.decode()) for to, payload in letters]
        if settled and all(home.peer.member.settled() for home in homes):
            return
    pytest.fail("no agreement")


@pytest.mark.parametrize("board_collects", [False, True])
def test_a_board_bargains_for_its_share_of_the_feeder(ulab, site_from, board_collects):
    sites = [site_from(f'{AMSTERDAM}name = "{name}"\n{SITE}') for name in ("board", "left", "right")]
    # The neighbours' batteries are full, so the board can get far more than its third.
    full = (dataclasses.replace(sites[1].battery[0], initial_soc=1.0),)
    history = recording([1.0] * HOURS)
    members = [Member(dataclasses.replace(site, battery=full), history, []) for site in sites[1:]]
    homes, plant = [Home(sites[0].community, member, "mpc", None) for member in members], Plant(sites[0], history)
    ulab.run(OPEN, text=json.dumps(board_document(sites[0], history.start_s)[0]), now_ms=history.start_s * 1000)
    board_kw, collectors = [], set()
    for row in range(HOURS):
        time_s = history.start_s + 3600 * row
        readings = plant.read(time_s)
        source = "bench.set_clock(now_ms)\ninverter.values = values\nboard.tick()\nboard._background.step()"
        ulab.run(source, now_ms=time_s * 1000, values={"grid_kw": readings.site.grid_kw} | readings.assets["battery"])
        for home in homes:
            home.plan(home.test.observe(row))
        if row == 0 and board_collects:
            ulab.run("peer.open_session(now_ms)")
        elif row == 0:
            homes[0].peer.open_session(time_s * 1000)
        bargain(ulab, homes, time_s * 1000)
        collectors.add(ulab.value("peer.following[2]"))
        plant.advance(time_s, 3600, Commands({"battery": ulab.value("board.tick() or inverter.setpoints")}, None))
        ulab.run("board._background.step()")
        board_kw.append(plant.grid_kw)
        for home in homes:
            home.act(row)
    feeder_kw = np.array(board_kw) + sum(home.test.trace()["grid_kw"] for home in homes)
    assert collectors == {"board" if board_collects else "left"}
    assert feeder_kw.max() < LIMIT_KW + 0.01
    assert min(board_kw[:2]) > LIMIT_KW / 3 + 1
    assert board_kw[0] + board_kw[1] == pytest.approx(2 + 10, abs=0.3)
    assert [home.peer.census.size for home in homes] == [3, 3]
    assert not any(ulab.value("peer.dropped")[reason] for reason in ("malformed", "absurd", "terms", "clock"))


def test_a_board_wins_a_turn_for_its_car_and_pleads_at_once_for_an_oven(ulab, site_from):
    keen = SITE.replace("tick_seconds = 3600", "tick_seconds = 1").replace("horizon_hours = 8", "horizon_hours = 24")
    car = '[[ev]]\ncharge_kw = 11\nmode = "now"\n'
    car += '[[device]]\nname = "wallbox"\nprofile = "alfen-eve"\nhost = "127.0.0.1"\n'
    site, history = site_from(f'{AMSTERDAM}name = "board"\n{keen}{car}'), recording([1.0] * HOURS)
    members = [Member(site_from(f'{AMSTERDAM}name = "{name}"\n{SITE}'), history, []) for name in ("left", "right")]
    homes, now_ms = [Home(site.community, member, "mpc", None) for member in members], history.start_s * 1000
    wallbox = 'wallbox = bench.Device(["ev_current_a"], plugged=True, ev_kw=0.0)\nboard = '
    opening = OPEN.replace("board = ", wallbox).replace('{"inverter"', '{"wallbox": wallbox, "inverter"')
    ulab.run(opening, text=json.dumps(board_document(site, history.start_s)[0]), now_ms=now_ms)

    def tick(seconds, load_kw):
        """Returns the car's current, and what the board then says."""
        for second in seconds:
            car_kw = 0.69 * ulab.value("(wallbox.setpoints or {}).get('ev_current_a', 0)")
            values = [{"grid_kw": load_kw + car_kw, "battery_kw": 0.0, "soc": 0.0}, {"plugged": True, "ev_kw": car_kw}]
            source = "bench.set_clock(now_ms)\ninverter.values, wallbox.values = values\nboard.tick()"
            ulab.run(source, now_ms=now_ms + 1000 * second, values=values)
        said = ulab.value("think(now_ms, [])[0]")
        return ulab.value("wallbox.setpoints['ev_current_a']"), [json.loads(payload) for _, payload in said]

    assert tick(range(3), 0.5)[0] == 0  # a third of the limit is under 6 A
    for home in homes:
        home.plan(home.test.observe(0))
    homes[0].peer.open_session(now_ms + 3000)
    bargain(ulab, homes, now_ms + 3000)
    assert tick(range(4, 14), 0.5)[0] >= 6
    assert any(message.get("urgent") for message in tick(range(14, 18), 8.5)[1])
