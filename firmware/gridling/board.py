"""The controller on a board. docs/micropython.md lists what of this is public."""

import json
import sys
import time

from edge.core.assembly import build_controller
from edge.core.exported import site_from
from edge.core.tick.state import Commands
from edge.core.wiring import Tie, Wiring
from gridling import clock, storage
from gridling.background import Background
from gridling.devices.stations import open_stations
from solvers.arrays import np

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_IDLE_MS = 20
_JUMP_S = 60
_READINGS_LAG = 1 / 3  # of stale_seconds
_BACKGROUND_STACK_BYTES = 8192 * (8 if sys.maxsize > 1 << 32 else 4)


class Board:
    def __init__(
        self,
        path: str = "site.json",
        open_uart: "Callable[[str, int, str], Any] | None" = None,
        drivers: "dict[str, Any] | None" = None,
        password: "str | None" = None,
        ssl: "Any" = None,
    ) -> None:
        try:
            with open(path) as file:
                document = json.load(file)
            site, calendar = site_from(document)
        except (OSError, ValueError) as error:
            raise ValueError(f"{path}: {error}")
        self.folder = path[: path.rfind("/") + 1]
        self.plans = np is not None
        self.controller = build_controller(site, calendar)
        self.controller.expect_lag(site.control.stale_seconds * _READINGS_LAG)
        storage.restore(self.folder + "state.json", self.controller.restore)
        self._stations = open_stations(document["devices"], open_uart, drivers or {})
        ties = [Tie(it["asset"], it["devices"], it["readings"], it["setpoints"]) for it in document["bindings"]]
        self._wiring, self._since_tick = Wiring(site, self._stations, ties, False), clock.Stopwatch()
        self._background = Background(self, document["topic_levels"], password, ssl)
        self._threaded = False
        self._work: Callable[[], Any] | None = None  # what the background waits to have done between two ticks
        self._outcome: tuple[Any, Exception | None] = (None, None)

    def tick(self) -> None:
        """Read, dispatch, guard and write, once."""
        controller, time_s = self.controller, clock.utc_ms() // 1000
        if controller.tick:
            jump_s = round(time_s - controller.tick.time_s - controller.tick_s)
            if abs(jump_s) > _JUMP_S + controller.tick_s:
                controller.clock_jumped(jump_s)
        # A board that cannot plan has no more use for the time, or for a history, than one whose clock is not set.
        controller.clock_trusted = self.plans and time_s >= clock.EARLIEST_S
        for station in self._stations:
            station.poll()
        controller.observe(self._wiring.freeze(time_s, self._since_tick.lap_s()))
        if self._background.request is None:
            self._background.request = controller.request()
        self._write(controller.decide(), False)

    def _write(self, commands: Commands, urgent: bool) -> None:
        orders = self._wiring.route(commands)
        for station in self._stations:
            if orders[station.name]:
                station.apply(orders[station.name], urgent)

    def think(self) -> None:
        """Plan if a plan is due, and serve the broker. A failure here is printed, and the ticks carry on."""
        try:
            self._background.step()
        except Exception as error:
            sys.print_exception(error)

    def run(self, after_tick: "Callable[[], object] | None" = None) -> None:
        """Tick until an exception, Ctrl-C included, and then hand the devices back."""
        self._start_thread()
        try:
            while True:
                next_tick = clock.Timer(round(self.controller.tick_s * 1000))
                self.tick()
                if after_tick:
                    after_tick()
                self._idle(next_tick)
        finally:
            self._threaded = False
            self.release()

    def release(self) -> None:
        self._write(Commands({}, None), True)

    def command(self, target: "str | None", key: str, value: "Any") -> None:
        """A wish for one asset, or for the site. Raises ValueError with the cause."""
        self.controller.command(target, key, value, clock.utc_ms() // 1000)

    def status(self) -> "dict[str, Any]":
        controller, tick = self.controller, self.controller.tick
        problems = {station.name: station.problem or self._wiring.doubt(station.name) for station in self._stations}
        return {
            "time_s": tick.time_s if tick else None,
            "grid_kw": tick.readings.site.grid_kw if tick else None,
            "paused": controller.paused,
            "reason": tick.plan.reason(tick.slot) if tick and tick.plan else None,
            "assets": {asset.name: asset.status() for asset in controller.assets},
            "problems": {name: problem for name, problem in problems.items() if problem},
            "doubt": tick.estimate.doubt if tick else "",
        }

    def call(self, work: "Callable[[], Any]") -> "Any":
        """For the background: run quick `work` between two ticks, and wait for its result or exception."""
        if not self._threaded:
            return work()
        self._work = work
        while self._work is not None:
            if not self._threaded:
                raise SystemExit
            time.sleep_ms(2)
        result, error = self._outcome
        if error:
            raise error
        return result

    def _idle(self, until: clock.Timer) -> None:
        while True:
            if not self._threaded:
                self.think()
            elif self._work:
                try:
                    self._outcome = (self._work(), None)
                except Exception as error:
                    self._outcome = (None, error)
                self._work = None
            if not until.left_ms():
                return
            time.sleep_ms(min(until.left_ms(), _IDLE_MS))

    def _start_thread(self) -> None:
        """Without threads, a tick waits for each plan."""
        try:
            import _thread
        except ImportError:
            return
        self._threaded = True
        _thread.stack_size(_BACKGROUND_STACK_BYTES)
        _thread.start_new_thread(self._think_on, ())

    def _think_on(self) -> None:
        while self._threaded:
            self.think()
            time.sleep_ms(_IDLE_MS)
