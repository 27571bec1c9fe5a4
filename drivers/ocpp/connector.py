"""One socket of a charger: what is known of it, and what it still has to be told."""

import enum
import logging
import math
from collections.abc import Generator
from typing import TYPE_CHECKING, NamedTuple

from drivers.device import EV_CURRENTS, Options, Values
from drivers.ocpp.limits import Form, Limit, Terms, profiles
from drivers.ocpp.meter import FLOWS, Meter
from drivers.ocpp.payloads import Duty, Payload, Request, accepted

if TYPE_CHECKING:
    from drivers.ocpp.station import Station

log = logging.getLogger(__name__)

SAMPLE_EVERY_S = 5
FLOW_MAX_AGE_S = 12.0
SOC_MAX_AGE_S = 300.0
_IDLE_SAMPLE_S, _QUICK_SAMPLE_S, _QUICK_FOR_S = 60.0, 2.0, 12.0
_RAISE_EVERY_S, _RETRY_S, _LONGEST_RENEWAL_S = 5.0, 5.0, 600.0
_ORDER_FRESH_S = 1.0
_START_PAUSES_S = (15, 30, 60, 300)


class State(enum.Enum):
    """Each is a name for (plugged, charging)."""

    UNKNOWN = "unknown", None, None
    FREE = "free", False, False
    WAITING = "waiting to be started", True, False
    OCCUPIED = "occupied", True, None
    STARTED = "started", True, None
    PAUSED = "paused", True, False
    CHARGING = "charging", True, True
    FINISHED = "finished", True, False
    FAULTED = "faulted", None, False

    def __init__(self, _: str, plugged: bool | None, charging: bool | None) -> None:
        self.plugged, self.charging = plugged, charging


class Supply(NamedTuple):
    voltage_v: float = 230.0
    phases: int = 3


class Connector:
    def __init__(
        self, station: "Station", number: int, options: Options, supply: Supply, id_tags: tuple[str, ...]
    ) -> None:
        self.number, self.id_tags = number, {tag.casefold() for tag in id_tags}
        self._station, self._options, self._supply, self._clock = station, options, supply, station.clock
        self.meter = Meter(station.clock, station.charger_clock, supply.voltage_v)
        self.state, self._entered_s = State.UNKNOWN, self._clock()
        self.transaction: object = None
        self._began_s: float | None = None
        self.safe = Limit(options.safe_current_a, 3 if options.phase_switching else None)
        self.wanted: Limit | None = None
        self.wanted_s = -math.inf  # a limit is renewed only while it goes on being ordered
        self.refusal = ""
        self._held: tuple[Limit, tuple[int, float]] | None = None  # as the charger accepted it, with its premises
        self._form: Form | None = None
        self._held_s = self._moved_s = -math.inf

    def enter(self, state: State) -> None:
        if state is self.state:
            return
        if self.state.charging is not None and state.charging is not self.state.charging:
            self.meter.drop(*FLOWS)
        if state is State.FREE:
            self.meter.forget_car()
            self.transaction = self._began_s = None
        self.state, self._entered_s = state, self._clock()
        self._moved_s = self._entered_s

    def begin(self, transaction: object, just_now: bool) -> None:
        """The limit is sent again: some chargers apply a default profile only to a transaction that is running."""
        if transaction != self.transaction:
            self.transaction, self._began_s = transaction, self._clock() if just_now else None
            self.forget_limit()

    def end(self) -> None:
        self.transaction = self._began_s = None
        if self.state is not State.FREE:
            self.enter(State.FINISHED)

    def forget_limit(self) -> None:
        self._held = self._form = None

    def readings(self) -> Values:
        idle = self.state.charging is False
        flows: Values = {key: self.meter.value(key, FLOW_MAX_AGE_S) for key in FLOWS}
        if idle and not flows["ev_kw"]:  # the charger says that its contactor is open
            flows = dict.fromkeys(("ev_kw", *EV_CURRENTS), 0.0)
        return flows | {
            "ev_kwh": self.meter.value("ev_kwh", math.inf if idle else FLOW_MAX_AGE_S),
            "ev_soc": None if self.state is State.FREE else self.meter.value("ev_soc", SOC_MAX_AGE_S),
            "plugged": self.state.plugged,
            "charging": (flows["ev_kw"] or 0.0) > 0.1 or self.state.charging,
        }

    @property
    def settled(self) -> bool:
        return self.wanted is None or (self._held is not None and self._held[0] == self._target())

    def _target(self) -> Limit:
        """An empty socket rests at the safe current, which needs no renewing."""
        return self.safe if self.wanted is None or self.state is State.FREE else self.wanted

    def _limit_due(self) -> bool:
        if self.wanted is None or self._held is None:
            return self.wanted is not None
        (held, premises), target, age_s = self._held, self._target(), self._clock() - self._held_s
        if target == held and premises == self._premises():
            ordered = self._clock() - self.wanted_s < _ORDER_FRESH_S
            return ordered and held != self.safe and age_s >= min(self._options.watchdog_s / 3, _LONGEST_RENEWAL_S)
        creeping = 0 < held.current_a < target.current_a and target.phases == held.phases and target != self.safe
        return not creeping or age_s >= min(_RAISE_EVERY_S, self._options.watchdog_s / 3)

    def _premises(self) -> tuple[int, float]:
        """A profile means something else once either of these has changed."""
        return self._phases(), self._station.charger_clock.ahead_s

    def _phases(self) -> int:
        in_watts = self._form is None or self._form.unit == "W"
        return (in_watts and self.meter.phases) or self._supply.phases

    def keep_limit(self) -> Duty:
        while True:
            while not (self._station.learnt and self._limit_due()):
                yield None
            if not (yield from self._send_limit()):
                yield from self._pause(_RETRY_S)

    def _send_limit(self) -> Generator[Request | None, Payload | None, bool]:
        forms = self._station.abilities.forms()
        for form in sorted(forms, key=lambda form: form != self._form):
            if form.relative and form.lapse != "never" and self._session_s() is None:
                continue  # it would have to count from a start that gridling did not see
            target, sent_s, known_form, self._form = self._target(), self._clock(), self._form, form
            terms, premises = self._terms(), self._premises()
            for profile in profiles(target, form, terms):
                reply = yield self._station.dialect.set_profile(self.number, profile)
                if not accepted(reply):
                    break
            else:
                if form.lapse == "never" and known_form != form:
                    log.warning("%s: this charger keeps its last limit if gridling dies", self._options.name)
                if self._held is None or self._held[0] != target:
                    self._moved_s = sent_s
                self._held, self._held_s, self.refusal = (target, premises), sent_s, ""
                return True
            if reply is None:
                self._held, self.refusal = None, "it did not answer a charging profile"
                return False
        self.forget_limit()
        self.refusal = "it refused every form of charging profile; is smart charging switched on?"
        return False

    def _session_s(self) -> float | None:
        """How long the transaction has run: 0 before one, None if unknown."""
        if self._began_s is not None:
            return self._clock() - self._began_s
        return None if self.transaction or self.state in (State.STARTED, State.PAUSED, State.CHARGING) else 0.0

    def _terms(self) -> Terms:
        station = self._station
        return Terms(
            *(self.number, self.safe, self._options.watchdog_s, self._supply.voltage_v, self._phases()),
            *(station.wall(), station.charger_clock.now_s(), self._session_s() or 0.0),
        )

    def start_cars(self) -> Duty:
        """Only once the limit is in place, and only where the owner has listed no cards."""
        tries = 0
        while True:
            yield None
            waited_s = self._clock() - self._entered_s
            if not (self.state is State.WAITING or (self.state is State.OCCUPIED and waited_s > SAMPLE_EVERY_S)):
                tries = 0
            elif self.wanted is not None and self.settled and not self.id_tags:
                yield self._station.dialect.start(self.number)
                due_s, entered_s = self._clock() + _START_PAUSES_S[tries], self._entered_s
                tries = min(tries + 1, len(_START_PAUSES_S) - 1)
                while self._clock() < due_s and self._entered_s == entered_s:
                    yield None

    def poll(self) -> Duty:
        """Asks for what the charger has not sent by itself."""
        while not self._station.learnt:
            yield None
        for request in self._station.dialect.ask_state(self.number):  # noqa: UP028, a list takes no replies
            yield request
        asked_s = -math.inf
        while True:
            every_s: float = _IDLE_SAMPLE_S if self.state.charging is False else SAMPLE_EVERY_S + 1
            if self.state.charging is not False and self._clock() - self._moved_s < _QUICK_FOR_S:
                every_s = _QUICK_SAMPLE_S
            if self._clock() - max(asked_s, self.meter.heard_s) < every_s:
                yield None
                continue
            asked_s = self._clock()
            if not accepted((yield self._station.dialect.ask_meter(self.number))):
                yield from self._pause(_IDLE_SAMPLE_S)

    def _pause(self, seconds: float) -> Duty:
        """A change of state ends it early."""
        until_s, entered_s = self._clock() + seconds, self._entered_s
        while self._clock() < until_s and self._entered_s == entered_s:
            yield None
