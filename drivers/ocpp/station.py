"""The conversation with one charger. It does no I/O and never waits: messages go in, and out through `send`."""

import math
import threading
from collections.abc import Callable
from typing import NamedTuple

from ocpp.exceptions import OCPPError
from ocpp.messages import Call, CallError, CallResult, unpack

from drivers.device import Clock
from drivers.ocpp.connector import Connector
from drivers.ocpp.dialect import Dialect
from drivers.ocpp.limits import Abilities
from drivers.ocpp.meter import ChargerClock
from drivers.ocpp.payloads import Duty, Payload, Request, number, table, text
from drivers.ocpp.v16 import V16
from drivers.ocpp.v201 import V201

DIALECTS: dict[str, Callable[["Station"], Dialect]] = {"ocpp1.6": V16, "ocpp2.0.1": V201}
Send = Callable[[str], None]
ANSWER_PATIENCE_S = 10.0
_GIVE_WAY_S = 2.0  # for how long a limit waits behind a lesser request
_BOOT_PATIENCE_S = 2.0  # a charger that only reconnects does not announce itself


class _Asked(NamedTuple):
    number: str
    duty: Duty
    at_s: float


class Station:
    """Hold `lock` to look at a connector, and call `pump` after changing one. `lock` is notified of each message."""

    def __init__(self, clock: Clock, wall: Clock, read_only: bool) -> None:
        self.clock, self.wall, self._read_only = clock, wall, read_only
        self.lock = threading.Condition()
        self.connectors: dict[int, Connector] = {}
        self.abilities, self.charger_clock = Abilities(), ChargerClock(wall)
        self.dialect: Dialect = V16(self)
        self.password: str | None = None
        self.send: Send | None = None
        self.connected_s = -math.inf
        self.learnt = False
        self._greeted = self._pumping = False
        self._urgent: list[Duty] = []
        self._duties: list[Duty] = []
        self._replies: dict[Duty, Payload | None] = {}
        self._asked: _Asked | None = None
        self._number = 0

    def connect(self, send: Send, subprotocol: str) -> None:
        """A new connection replaces the old, which may be dead without anyone having noticed."""
        with self.lock:
            self.send, self.connected_s, self._greeted = send, self.clock(), False
            self.dialect, self._asked = DIALECTS[subprotocol](self), None
            self._start_over()

    def disconnect(self, send: Send) -> None:
        with self.lock:
            if self.send is send:
                self.send = None
                self.lock.notify_all()

    def booted(self, vendor: str, model: str, firmware: str) -> None:
        self.abilities.vendor, self.abilities.model, self.abilities.firmware = vendor or "OCPP", model, firmware
        self._start_over()

    def connector(self, raw: object) -> Connector | None:
        return self.connectors.get(int(number(raw) or 0))

    def allows(self, tag: str, raw_connector: object) -> bool:
        connector = self.connector(raw_connector)
        asked = [connector] if connector else self.connectors.values()
        return any(not it.id_tags or tag.casefold() in it.id_tags for it in asked)

    def new_number(self) -> int:
        """For messages and transactions. It starts from the time, so that a restart seldom repeats one."""
        self._number = (self._number or int(self.wall())) % 2_000_000_000 + 1
        return self._number

    def receive(self, send: Send, raw: str | bytes) -> None:
        try:
            message = unpack(raw)
        except (OCPPError, ValueError, RecursionError):
            return
        with self.lock:
            if send is not self.send:
                return
            if isinstance(message, Call):
                self._answer(send, message)
            elif self._asked and message.unique_id == self._asked.number:
                self._settle(table(message.payload) if isinstance(message, CallResult) else {})
            self.pump()
            self.lock.notify_all()

    def pump(self) -> None:
        """Send the most urgent request. OCPP allows one at a time."""
        if self._pumping:  # an emulator in memory answers from within `send`
            return
        self._pumping = True
        try:
            if self._asked and self.clock() - self._asked.at_s >= self._patience_s(self._asked.duty):
                self._settle(None)
            while self.send and not self._asked and (due := self._next_request()):
                duty, request = due
                self._asked = _Asked(str(self.new_number()), duty, self.clock())
                self.send(Call(self._asked.number, *request).to_json())
        finally:
            self._pumping = False

    def _patience_s(self, duty: Duty) -> float:
        limit_waits = not all(connector.settled for connector in self.connectors.values())
        return _GIVE_WAY_S if limit_waits and duty not in self._urgent else ANSWER_PATIENCE_S

    def _settle(self, reply: Payload | None) -> None:
        if self._asked and self._asked.duty in self._duties:
            self._replies[self._asked.duty] = reply
        self._asked = None

    def _next_request(self) -> tuple[Duty, Request] | None:
        for duty in list(self._duties):
            try:
                if request := duty.send(self._replies.pop(duty, None)):
                    return duty, request
            except StopIteration:
                self._duties.remove(duty)
        return None

    def _answer(self, send: Send, call: Call) -> None:
        if isinstance(call.unique_id, str | int):
            self._greeted = True
            answer = self.dialect.answer(text(call.action), table(call.payload))
            unknown = CallError(call.unique_id, "NotImplemented", "", {})
            send((unknown if answer is None else CallResult(call.unique_id, answer)).to_json())

    def _start_over(self) -> None:
        connectors = self.connectors.values()
        self.learnt, self._replies = False, {}
        for connector in connectors:
            connector.forget_limit()
        self._urgent = [self._learn(), *(it.keep_limit() for it in connectors)]
        self._duties = [*self._urgent, *(it.start_cars() for it in connectors), *(it.poll() for it in connectors)]
        self._duties.append(self._configure())

    def _learn(self) -> Duty:
        while not self._greeted and self.clock() - self.connected_s < _BOOT_PATIENCE_S:
            yield None
        yield from self.dialect.learn()
        self.learnt = True

    def _configure(self) -> Duty:
        while not self.learnt:
            yield None
        if not self.abilities.vendor:
            yield Request("TriggerMessage", {"requestedMessage": "BootNotification"})
        if not self._read_only:
            yield from self.dialect.configure()
