"""15 to 1,250 generated homes agree on a slot through a real broker, in real time."""

import multiprocessing
import queue
import statistics
import time
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from drivers.errors import RunError
from edge.site.community import Community
from sim.fleet.broker import LocalBroker, find_mosquitto
from sim.fleet.generated import generated_member
from sim.fleet.street import Home
from sim.fleet.transport import Links

SIZES = (15, 150, 1250)
LIMIT_KW_PER_HOME = 1.2
_PER_PROCESS = 250
_FIRST_ROW, _WARM_SLOTS = 64, 3  # from 16:00, when the limit binds until the evening peak
_POLL_S = 0.05
_LONGEST_S = 880


def _serve(pipe: Connection, port: int, homes: int, numbers: range) -> None:
    """Each home has its own connection, planner and peer. They are told their future, so that none needs a past."""
    limit_kw = LIMIT_KW_PER_HOME * homes
    table = Community(name="fleet", import_limit_kw=limit_kw, homes=homes, patience_seconds=60, deadline_seconds=450)
    street = {home.name: home for home in (Home(table, generated_member(n, 3), "oracle", None) for n in numbers)}
    links = Links(LocalBroker.host, port, list(street))
    pipe.send(None)
    while True:  # until the process is killed
        pipe.send(_agree(street, links, *pipe.recv()))


def _agree(street: dict[str, Home], links: Links, row: int, began_s: float) -> dict[str, Any]:
    began_cpu_s, received_bytes, polled_s = time.process_time(), 0, 0.0
    slot_ms = next(iter(street.values())).test.time_s(row) * 1000

    def now_ms() -> int:
        return slot_ms + round((time.time() - began_s) * 1000)

    for home in street.values():
        home.plan(home.test.observe(row))
    if row == _FIRST_ROW and "home-1" in street:  # the election's wait is not what is measured
        street["home-1"].peer.open_session(now_ms())
    waiting = set(street)
    while waiting:
        if time.time() - began_s > _LONGEST_S:
            raise RunError(f"{len(waiting)} homes did not agree within the slot")
        due = []
        try:
            name, sender, payload = links.inbox.get(timeout=_POLL_S)
            street[name].peer.receive(now_ms(), sender, payload)
            due, received_bytes = [name], received_bytes + len(payload)
        except queue.Empty:
            pass
        if time.time() - polled_s > 1:
            due, polled_s = list(street), time.time()
        for name in due:
            for recipient, payload in street[name].peer.step(now_ms()):
                links.send(name, recipient, payload)
            if street[name].peer.member.settled():
                waiting.discard(name)
    seconds, cpu_s = time.time() - began_s, time.process_time() - began_cpu_s
    for home in street.values():
        home.act(row)
    return {
        "seconds": seconds,
        "cpu_s": cpu_s,
        "bytes": received_bytes,
        "rounds": max(home.peer.member.rounds for home in street.values()),
        "flow_kw": sum(home.test.plant.grid_kw for home in street.values()),
    }


def agree_on_slots(homes: int, warm_slots: int = _WARM_SLOTS) -> list[dict[str, float]]:
    """For a cold slot and then each warm one: from the slot's start until the last home has its share and its plan."""
    context, count = multiprocessing.get_context("spawn"), max(-(-homes // _PER_PROCESS), 2)
    pipes, processes, slots = [], [], []
    with LocalBroker() as broker:
        try:
            for number in range(count):
                near, far = context.Pipe()
                process = context.Process(target=_serve, args=(far, broker.port, homes, range(number, homes, count)))
                process.start()
                far.close()
                pipes.append(near)
                processes.append(process)
            for pipe in pipes:
                pipe.recv()
            for row in range(_FIRST_ROW, _FIRST_ROW + 1 + warm_slots):
                began_s = time.time()
                for pipe in pipes:
                    pipe.send((row, began_s))
                parts = [pipe.recv() for pipe in pipes]
                slots.append(
                    {key: (max if key in ("seconds", "rounds") else sum)(p[key] for p in parts) for key in parts[0]}
                )
        except EOFError:
            raise RunError("a process of homes failed") from None
        finally:
            for process in processes:
                process.kill()
                process.join()
    return slots


def measure(data: Path | None) -> dict[str, float | int | str]:
    figures: dict[str, float | int | str] = {"broker": "Mosquitto" if find_mosquitto() else "amqtt"}
    for homes in SIZES:
        cold, *warm = agree_on_slots(homes)
        figures |= {
            f"{homes}_cold_rounds": cold["rounds"],
            f"{homes}_cold_s": cold["seconds"],
            f"{homes}_warm_median_rounds": statistics.median(slot["rounds"] for slot in warm),
            f"{homes}_warm_worst_s": max(slot["seconds"] for slot in warm),
            f"{homes}_warm_worst_cpu_s": max(slot["cpu_s"] for slot in warm),
            f"{homes}_warm_kb_per_home": statistics.mean(slot["bytes"] for slot in warm) / homes / 1000,
            f"{homes}_peak_of_limit": max(slot["flow_kw"] for slot in (cold, *warm)) / (LIMIT_KW_PER_HOME * homes),
        }
    return figures
