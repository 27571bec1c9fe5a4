"""The tick alone on MicroPython: the serial parsers, dispatch and the guard, with the plant on this side."""

import json
from collections.abc import Iterator

from edge.commands.export.document import board_document
from edge.core.tick.readings import Readings
from edge.core.tick.state import Commands
from edge.site import Site
from edge.site.devices import Device
from sim.emulators.streams import Dsmr, VeDirect
from sim.generated.sites import site_of
from sim.micropython import Interpreter
from sim.plant import Plant

_PIECE_BYTES = 128
# The code comes first, while the heap is in one piece.
_IMPORTS = """
gc.threshold(8192)
from drivers.portable.dsmr import DsmrParser
from drivers.portable.vedirect import VeDirectParser
import edge.core.assets.battery.battery, edge.core.assets.cars.car, edge.core.tick.estimate.late
from edge.core.assembly import build_controller
from edge.core.exported import site_from
from edge.core.tick.readings import Readings
"""
_SET_UP = """
controller = build_controller(*site_from(document))
controller.clock_trusted, document = False, None
controller.expect_lag(5)
meter, monitor = DsmrParser(), VeDirectParser()

def fed(parser):
    while piece := sys.stdin.readline().strip():
        frames = parser.feed(bytes.fromhex(piece))
    return frames[0]

def tick(time_s):
    controller.observe(Readings(time_s, fed(meter), {"battery": fed(monitor), "car": json.loads(sys.stdin.readline())}))
    commands = controller.decide()
    json.dump((commands.assets, commands.pv_limit_kw), sys.stdout)
    print()
"""


def fused_home() -> Site:
    """A battery and a charger behind a fuse that the two could trip."""
    document = {
        "site": {"timezone": "Europe/Amsterdam"},
        "grid": {"fuse_a": 16},
        "battery": [{"capacity_kwh": 10, "charge_kw": 5, "discharge_kw": 5}],
        "ev": [{"charge_kw": 11, "min_kw": 4.14, "mode": "now"}],
    }
    return site_of(**document)


def serial_ticks(board: Interpreter, plant: Plant, count: int) -> Iterator[tuple[Readings, Commands]]:
    """One a second. Each gives the plant's own readings, and what the board made of them as P1 and VE.Direct."""
    time_s = plant.history.start_s
    meter, monitor = Dsmr(Device(name="meter"), lambda: time_s), VeDirect(Device(name="monitor"), lambda: time_s)
    board.run(_IMPORTS)
    board.run("", document=board_document(plant.site, time_s)[0])
    board.run(_SET_UP)
    for _ in range(count):
        readings = plant.read(time_s)
        meter.show(vars(readings.site))
        monitor.show(readings.assets["battery"])
        board.start(f"tick({time_s})")
        board.tell(*_pieces(meter.talk()), *_pieces(monitor.talk()), json.dumps(readings.assets["car"]))
        commands = Commands(*json.loads(board.finish()[-1]))
        plant.advance(time_s, 1, commands)
        yield readings, commands
        time_s += 1


def _pieces(data: bytes) -> list[str]:
    """As from a UART, and then an empty one. To compile them into a statement would take more heap than a tick."""
    return [data[start : start + _PIECE_BYTES].hex() for start in range(0, len(data), _PIECE_BYTES)] + [""]
