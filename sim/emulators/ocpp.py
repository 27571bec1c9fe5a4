"""An OCPP charger that calls in, in memory or over a WebSocket. It speaks 1.6J, or 2.0.1 if told to."""

import base64
import contextlib
import dataclasses
import itertools
import json
import math
import socket
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable
from typing import Any
from urllib.parse import quote

from websockets.exceptions import WebSocketException
from websockets.sync.client import connect
from websockets.typing import Subprotocol

from drivers.device import Clock, Values
from drivers.links import Links
from drivers.ocpp.central import Central
from drivers.ocpp.opening import LINK
from drivers.ocpp.payloads import Payload, stamp, stamp_s
from drivers.ocpp.station import Send, Station
from edge.site.devices import Device
from sim.emulators.base import VOLTAGE_V, Emulator
from sim.emulators.wires import Wires

RATED_A = 32.0
_EPOCH_S = 1.78e9  # for a clock that starts near zero


class Socket(Emulator):
    """A car waits until it is started. Without a profile in force it is offered the charger's full current."""

    in_memory = True

    def __init__(self, device: Device, clock: Clock) -> None:
        super().__init__(device, clock)
        self.box = Box(device, clock)
        self.box.sockets[device.channel] = self
        self.transaction: int | str | None = None
        self.began_s = self.sampled_s = -math.inf
        self.told = ""
        self.profiles: dict[int, Payload] = {}
        self.metered_values: dict[str, float] = {}

    def wire(self, links: Links) -> None:
        central = links.shared(LINK, lambda: _MemoryCentral(self.clock))
        self._join(central.boxes)
        self.box.wall = central.wall

    def serve(self, wires: Wires, anywhere: bool) -> Device:
        port, boxes = _calling.setdefault(wires, (_free_port() if anywhere else self.device.port, {}))
        if self._join(boxes):
            threading.Thread(target=self.box.call_in, args=(port,), name="ocpp charger", daemon=True).start()
        return dataclasses.replace(self.device, port=port)

    def _join(self, boxes: dict[str, "Box"]) -> bool:
        own, self.box = self.box, boxes.setdefault(self.device.station_id or "", self.box)
        self.box.sockets[self.device.channel], self.lock = self, self.box.lock
        return own is self.box

    def reboot(self) -> None:
        with self.lock:
            self.box.booted = False
            self.box.hang_up()

    def close(self) -> None:
        self.box.closing.set()

    def _show(self) -> None:
        phases = self.offer()[1]
        even_a = self.value("ev_kw") * 1000 / VOLTAGE_V / phases
        currents_a = {f"ev_l{n}_a": even_a if n <= phases else 0.0 for n in (1, 2, 3)}
        self.metered_values = {"ev_kw": 0.0, **currents_a} | self.shown

    def _watch(self, now_s: float) -> None:
        current_a, phases = self.offer()
        order: Values = {"ev_current_a": current_a if current_a >= 6 and self.transaction else 0.0}
        self._order(now_s, order | ({"ev_phases": phases} if self.device.phase_switching else {}))

    def offer(self) -> tuple[float, int]:
        """By the highest profile that is in force."""
        for profile in sorted(self.profiles.values(), key=lambda profile: -profile["stackLevel"]):
            schedule = profile["chargingSchedule"]
            schedule = schedule[0] if isinstance(schedule, list) else schedule
            start_s = stamp_s(schedule.get("startSchedule"))
            age_s = self.clock() - self.began_s if start_s is None else self.box.wall() - start_s
            if 0 <= age_s < schedule.get("duration", math.inf):
                period = [it for it in schedule["chargingSchedulePeriod"] if it["startPeriod"] <= age_s][-1]
                phases = period.get("numberPhases", 3)
                per_a = VOLTAGE_V * phases if schedule["chargingRateUnit"] == "W" else 1
                return min(round(period["limit"] / per_a, 1), RATED_A), phases
        return RATED_A, 3

    def status(self) -> str:
        if not self.metered_values.get("plugged", self.known("ev_kw") > 0):
            return "Available"
        if not self.transaction:
            return "Preparing"
        if self.metered_values["ev_kw"] > 0:
            return "Charging"
        return "SuspendedEV" if self.offer()[0] >= 6 else "SuspendedEVSE"

    def sample(self, modern: bool) -> Payload:
        rows: list[tuple[str, str, int, Payload]] = [("Power.Active.Import", "ev_kw", 1000, {})]
        rows += [("Energy.Active.Import.Register", "ev_kwh", 1000, {})]
        rows += [("Current.Import", f"ev_l{n}_a", 1, {"phase": f"L{n}"}) for n in (1, 2, 3)]
        samples = [
            {"measurand": name, "value": round(value, 2) if modern else f"{value:.2f}", **more}
            for name, key, scale, more in (*rows, ("SoC", "ev_soc", 100, {}))
            if not math.isnan(value := self.metered_values.get(key, math.nan) * scale)
        ]
        self.sampled_s = self.clock()
        return {"timestamp": stamp(self.box.wall()), "sampledValue": samples or [{"value": 0 if modern else "0"}]}


class Box:
    """The charger that some sockets share. `settings` are its configuration, under the names of 1.6."""

    def __init__(self, device: Device, clock: Clock) -> None:
        self.device, self.clock, self.wall = device, clock, time.time
        self.subprotocol, self.vendor = "ocpp1.6", "gridling"
        self.settings = {
            "ChargingScheduleAllowedChargingRateUnit": "Current",
            "ChargeProfileMaxStackLevel": "3",
            "MeterValueSampleInterval": "60",
        }
        self.sockets: dict[int, Socket] = {}
        self.lock, self.closing = threading.RLock(), threading.Event()
        self.booted = False
        self.hang_up: Callable[[], None] = lambda: None
        self._outbox: deque[list[Any]] = deque()
        self._starting: dict[str, Socket] = {}
        self._numbers = itertools.count(1)

    @property
    def modern(self) -> bool:
        return self.subprotocol == "ocpp2.0.1"

    @property
    def faulty(self) -> bool:
        return any(socket.fault in ("silent", "garbage") for socket in self.sockets.values())

    def greet(self) -> None:
        self._outbox.clear()
        if not self.booted:
            self._boot()
        for each in self.sockets.values():
            each.told = ""

    def talk(self, send: Send) -> None:
        """Send whatever is due."""
        with self.lock:
            for each in self.sockets.values():
                self._report(each)
        while self._outbox:
            send(json.dumps(self._outbox.popleft()))

    def hear(self, text: str | bytes) -> None:
        kind, number, *rest = json.loads(text)
        with self.lock:
            if kind == 2:
                position = len(self._outbox)  # the answer goes before any message that it sets off
                self._outbox.insert(position, [3, number, self.answer(*rest)])
            elif kind == 3 and number in self._starting:
                self._starting.pop(number).transaction = rest[0]["transactionId"]

    def answer(self, action: str, payload: Payload) -> Payload:
        place = payload.get("connectorId") or payload.get("evseId") or payload.get("evse", {}).get("id")
        target, wanted = self.sockets.get(place or 0), payload.get("requestedMessage")
        if action in ("GetConfiguration", "ChangeConfiguration", "GetVariables", "SetVariables"):
            return self._configure(action, payload)
        if wanted == "BootNotification":
            self._boot()
        elif target is None:
            return {"status": "Rejected"}
        elif action == "SetChargingProfile":
            profile = payload.get("csChargingProfiles") or payload["chargingProfile"]
            key = "id" if self.modern else "chargingProfileId"
            kept = {level: it for level, it in target.profiles.items() if it.get(key) != profile[key]}
            target.profiles = kept | {profile["stackLevel"]: profile}
            target.writes += 1
            target.demand(self.clock())
        elif wanted == "StatusNotification":
            target.told = ""
        elif wanted == "MeterValues" or (wanted and target.transaction):
            self._measure(target)
        elif not wanted and target.status() == "Preparing":
            self._start(target)
        else:
            return {"status": "Rejected"}
        return {"status": "Accepted"}

    def _configure(self, action: str, payload: Payload) -> Payload:
        if action == "GetConfiguration":
            return {"configurationKey": [{"key": k, "readonly": False, "value": v} for k, v in self.settings.items()]}
        if action == "ChangeConfiguration":
            self.settings[payload["key"]] = payload["value"]
            return {"status": "Accepted"}
        verb = action[:3].lower()
        (asked,) = payload[f"{verb}VariableData"]
        name = _OLD_NAMES.get(asked["variable"]["name"], asked["variable"]["name"])
        result = {"component": asked["component"], "variable": asked["variable"], "attributeStatus": "Accepted"}
        if verb == "set":
            self.settings[name] = asked["attributeValue"]
        else:
            known = name in self.settings
            result |= {"attributeValue": self.settings[name]} if known else {"attributeStatus": "UnknownVariable"}
        return {f"{verb}VariableResult": [result]}

    def _call(self, action: str, **payload: Any) -> str:
        self._outbox.append([2, number := str(next(self._numbers)), action, payload])
        return number

    def _boot(self) -> None:
        self.booted = True
        if self.modern:
            station = {"vendorName": self.vendor, "model": "emulator"}
            self._call("BootNotification", reason="PowerUp", chargingStation=station)
        else:
            self._call("BootNotification", chargePointVendor=self.vendor, chargePointModel="emulator")

    def _start(self, at: Socket) -> None:
        at.began_s = self.clock()
        if self.modern:
            at.transaction = f"t{next(self._numbers)}"
            self._event(at, "Started", evse={"id": at.device.channel})
        else:
            keys = {"idTag": "gridling", "meterStart": 0, "timestamp": stamp(self.wall())}
            self._starting[self._call("StartTransaction", connectorId=at.device.channel, **keys)] = at

    def _report(self, at: Socket) -> None:
        status, now, place = at.status(), stamp(self.wall()), at.device.channel
        if status == "Available" and at.transaction:
            if self.modern:
                self._event(at, "Ended")
            else:
                self._call("StopTransaction", transactionId=at.transaction, meterStop=0, timestamp=now)
            at.transaction = None
        if status != at.told and not self.modern:
            self._call("StatusNotification", connectorId=place, errorCode="NoError", status=status, timestamp=now)
        elif status != at.told:
            plug = "Available" if status == "Available" else "Occupied"
            self._call("StatusNotification", evseId=place, connectorId=1, connectorStatus=plug, timestamp=now)
            if at.transaction:
                self._event(at, "Updated", evse={"id": place})
        at.told = status
        if at.transaction and self.clock() - at.sampled_s >= float(self.settings["MeterValueSampleInterval"]):
            self._measure(at)

    def _measure(self, at: Socket) -> None:
        values = [at.sample(self.modern)]
        if self.modern and at.transaction:
            self._event(at, "Updated", meterValue=values)
        elif self.modern:
            self._call("MeterValues", evseId=at.device.channel, meterValue=values)
        else:
            running = {"transactionId": at.transaction} if at.transaction else {}
            self._call("MeterValues", connectorId=at.device.channel, meterValue=values, **running)

    def _event(self, at: Socket, kind: str, **more: Any) -> None:
        details = {"transactionId": at.transaction, "chargingState": at.status().replace("Available", "Idle")}
        keys = {"timestamp": stamp(self.wall()), "triggerReason": "ChargingStateChanged", "seqNo": next(self._numbers)}
        self._call("TransactionEvent", eventType=kind, transactionInfo=details, **keys, **more)

    def call_in(self, port: int) -> None:
        name, password = self.device.station_id or "", self.device.secret("password")
        proof = base64.b64encode(f"{name}:{password}".encode()).decode()
        headers = {"Authorization": f"Basic {proof}"} if password else {}
        while not self.closing.wait(0.2):
            url, offered = f"ws://127.0.0.1:{port}/{quote(name)}", [Subprotocol(self.subprotocol)]
            if self.faulty:
                continue
            with (
                contextlib.suppress(OSError, WebSocketException),
                connect(url, subprotocols=offered, additional_headers=headers, proxy=None) as connection,
            ):
                self.hang_up = connection.close
                self.greet()
                while not self.closing.is_set() and not self.faulty:
                    self.talk(connection.send)
                    with contextlib.suppress(TimeoutError):
                        self.hear(connection.recv(0.05))


class _MemoryCentral(Central):
    """Chargers have their turn whenever a driver reads, and answer at once."""

    def __init__(self, clock: Clock) -> None:
        offset_s = _EPOCH_S if clock() < _EPOCH_S / 2 else 0.0
        super().__init__(lambda: clock() + offset_s)
        self.boxes: dict[str, Box] = {}

    def join(self, station_id: str, station: Station) -> Station:
        """A station that is already in a conversation is that of a controller that has crashed."""
        if (earlier := self.stations.get(station_id)) and earlier.connected_s > -math.inf:
            self.leave(station_id)
        return super().join(station_id, station)

    def listen(self) -> None:
        for name, station in self.stations.items():
            box = self.boxes[name]
            if box.faulty:
                box.hang_up()
            else:
                send = station.send or self._connect(box, station)
                box.talk(lambda text: station.receive(send, text))  # noqa: B023

    def _connect(self, box: Box, station: Station) -> Send:
        def send(text: str) -> None:
            box.hear(text)
            box.talk(lambda reply: station.receive(send, reply))

        box.hang_up = lambda: station.disconnect(send)
        station.connect(send, box.subprotocol)
        box.greet()
        return send


_OLD_NAMES = {
    "RateUnit": "ChargingScheduleAllowedChargingRateUnit",
    "ProfileStackLevel": "ChargeProfileMaxStackLevel",
    "PeriodsPerSchedule": "ChargingScheduleMaxPeriods",
    "TxUpdatedInterval": "MeterValueSampleInterval",
}
_calling: "weakref.WeakKeyDictionary[Wires, tuple[int, dict[str, Box]]]" = weakref.WeakKeyDictionary()
emulate = Socket


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]
