"""Simulated chargers and the cars that visit them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from drivers.device import EV_CURRENTS
from drivers.errors import InputError
from drivers.files import Session
from edge.core.assets.cars.charger import Charger
from edge.site import Site
from edge.site.cars import Ev
from edge.site.schema import suggestion
from sim.plant.part import Part, Values

SHORT_KWH = 0.1  # a car that lacks more than this has left short
_AVERAGING_S = 300
_TAPER_FLOOR = 0.15


@dataclass(frozen=True)
class Quirks:
    """How a car falls short of the ideal."""

    most_kw: float = float("inf")  # of its on-board charger
    taper_kwh: float = 0.0  # over these last kWh its power fades
    sleeps_after_s: float = float("inf")  # without an offer; it then needs a second one
    tells_energy: bool = True
    starts_after_s: float = 0.0  # of an offer
    draws_share: float = 1.0  # of what it is offered
    ramp_a_per_s: float = float("inf")  # upwards; it comes down four times as fast
    car_phases: int = 3  # the most that it can use


@dataclass
class Outcome:
    session: Session
    wanted_kwh: float  # the session's energy, or the site file's target where that is less
    delivered_kwh: float = 0.0
    steps: list[tuple[int, float]] = field(default_factory=list)  # when it drew, and how many kWh

    @property
    def short_kwh(self) -> float:
        return max(self.wanted_kwh - self.delivered_kwh, 0.0)


class CarPart(Part):
    """A car is seen in the step in which it arrives, like that step's load, and draws only while it is plugged in."""

    kind = "ev"

    def __init__(self, table: Ev, site: Site, sessions: Sequence[Session], clairvoyant: bool = False) -> None:
        super().__init__(table.name)
        self.table, self.clairvoyant, self.quirks = table, clairvoyant, Quirks()
        self.kw_per_a = site.grid.voltage_v / 1000
        # On split phase a charger hangs between the two legs.
        self.wired = (table.phases or 2) if site.grid.phases == 2 else Charger(table, site).wired
        self._use_phases(self.wired)
        most_kwh = float("inf") if table.target_kwh is None else table.target_kwh
        self.outcomes = [Outcome(session, min(session.energy_kwh, most_kwh)) for session in sessions]
        self._visits = [(session.arrival_s, session.departure_s, session.energy_kwh) for session in sessions]
        self._next = 0
        self._unoffered_s, self._asleep, self._offered = 0.0, False, False
        self._offered_s = self._last_kw = 0.0
        self._scored_from_s = self._time_s = self._step_s = 0
        self.counter_kwh = self.charged_kwh = self.discharged_kwh = 0.0

    def _use_phases(self, count: int) -> None:
        self._count, first = count, self.table.phase - 1 if self.wired != 2 else 0
        self._drawn = drawn = min(count, self.quirks.car_phases) if count == 3 else count
        self.phases = tuple(((phase - first) % 3 < drawn) / drawn for phase in range(3))

    def present(self, time_s: int) -> Outcome | None:
        while self._next < len(self.outcomes) and self.outcomes[self._next].session.departure_s <= time_s:
            self._next += 1
            self._unoffered_s, self._offered_s, self._asleep = 0.0, 0.0, False
        coming = self.outcomes[self._next : self._next + 1]
        return coming[0] if coming and coming[0].session.arrival_s < time_s + max(self._step_s, 1) else None

    def _stored_kwh(self, visit: Outcome) -> float:
        """A log has no state of charge, so its energy is taken to end at the target."""
        table = self.table
        arriving_kwh = (table.capacity_kwh or 0.0) * (
            table.target_soc or 1.0
        ) - visit.session.energy_kwh * table.efficiency
        return max(arriving_kwh, 0.0) + visit.delivered_kwh * table.efficiency

    def read(self, time_s: int) -> Values:
        visit = self.present(time_s)
        values: Values = {"ev_kw": self.kw, "plugged": visit is not None}
        if self._next:
            values["left_s"] = self.outcomes[self._next - 1].session.departure_s
        if self.clairvoyant:
            values["visits"] = self._visits
        if visit is None:
            return values
        session, capacity_kwh = visit.session, self.table.capacity_kwh
        values["arrival_s"] = session.arrival_s
        values["departure_s"] = session.departure_s if self.clairvoyant else session.stated_departure_s
        if self.quirks.tells_energy:
            wanted_kwh = session.energy_kwh - visit.delivered_kwh
            values["wanted_kwh"] = wanted_kwh if wanted_kwh > 1e-9 else 0.0
            if capacity_kwh and session.energy_kwh * self.table.efficiency <= capacity_kwh * (
                self.table.target_soc or 1
            ):
                values["ev_soc"] = self._stored_kwh(visit) / capacity_kwh
        return values

    def measure(self, time_s: int) -> Values:
        current_a = self.kw / self.kw_per_a / self._drawn
        currents_a = {key: current_a * (phase < self._drawn) for phase, key in enumerate(EV_CURRENTS)}
        return self.read(time_s) | currents_a | {"charging": self.kw > 0, "ev_kwh": self.counter_kwh}

    def advance(self, time_s: int, seconds: float, setpoints: Values | None, surplus_kw: float) -> None:
        visit, table = self.present(time_s), self.table
        self._time_s, self._last_kw, self.kw = time_s + round(seconds), self.kw, 0.0
        self._step_s = round(seconds) if seconds >= _AVERAGING_S else 0
        if visit is None:
            return
        offered_kw = self._offered_kw(setpoints, seconds)
        hours = min(seconds, visit.session.departure_s - time_s) / 3600
        plugged_h = max(hours - max(visit.session.arrival_s - time_s, 0) / 3600, 0.0)
        if offered_kw < 0:
            energy_kwh = max(offered_kw * plugged_h, -self._stored_kwh(visit) * table.efficiency)
            visit.delivered_kwh += energy_kwh / table.efficiency**2
            self.discharged_kwh -= energy_kwh
        else:
            wanted_kwh = max(visit.session.energy_kwh - visit.delivered_kwh, 0.0)
            energy_kwh = min(
                self._accepted_kw(offered_kw, wanted_kwh, seconds) * hours, table.charge_kw * plugged_h, wanted_kwh
            )
            visit.delivered_kwh += energy_kwh
            self.charged_kwh, self.counter_kwh = self.charged_kwh + energy_kwh, self.counter_kwh + energy_kwh
        self.kw = energy_kwh * 3600 / seconds
        if energy_kwh:
            same_minute = visit.steps and visit.steps[-1][0] // 60 == time_s // 60
            since_s, earlier_kwh = visit.steps.pop() if same_minute else (time_s, 0.0)
            visit.steps.append((since_s, earlier_kwh + energy_kwh))

    def _offered_kw(self, setpoints: Values | None, seconds: float) -> float:
        table = self.table
        if setpoints is None:
            return table.charge_kw
        count = round(setpoints.get("ev_phases", self._count)) if table.phase_switching else self._count
        if count != self._count or self._drawn != min(count, self.quirks.car_phases):
            self._offered_s *= count == self._count  # the contactor opens for a switch
            self._use_phases(count)
        kw = setpoints["ev_kw"] if "ev_kw" in setpoints else setpoints["ev_current_a"] * self.kw_per_a * self._count
        most_kw = table.charge_kw * self._count / self.wired
        if kw < 0:
            return max(kw, -(table.discharge_kw or table.charge_kw)) if table.kind == "bidirectional" else 0.0
        if seconds < _AVERAGING_S:
            if kw < min(max(table.min_kw, 6 * self.kw_per_a * self._count), most_kw) - 1e-6:
                return 0.0
            if table.kind in ("on_off", "block"):
                return most_kw
        return min(kw, most_kw)

    def _accepted_kw(self, offered_kw: float, wanted_kwh: float, seconds: float) -> float:
        quirks = self.quirks
        if self._offered and not offered_kw:
            self._asleep = False
        self._offered = offered_kw > 0
        self._unoffered_s = 0.0 if offered_kw else self._unoffered_s + seconds
        self._asleep = self._asleep or self._unoffered_s > quirks.sleeps_after_s
        fading = max(wanted_kwh / quirks.taper_kwh, _TAPER_FLOOR) if quirks.taper_kwh else 1.0
        self._offered_s = self._offered_s + seconds if offered_kw else 0.0
        if self._asleep or self._offered_s <= quirks.starts_after_s:
            return 0.0
        most_kw = min(quirks.most_kw, self.table.charge_kw) * min(fading, 1.0)
        aim_kw = min(offered_kw * quirks.draws_share * self._drawn / self._count, most_kw)
        rise_kw = quirks.ramp_a_per_s * self.kw_per_a * self._drawn * seconds
        return min(max(aim_kw, self._last_kw - 4 * rise_kw), max(self._last_kw, 0.0) + rise_kw)

    def begin_scoring(self, time_s: int) -> None:
        self._scored_from_s, self.charged_kwh, self.discharged_kwh = time_s, 0.0, 0.0

    def scored(self) -> list[Outcome]:
        """The visits that began and ended while scoring."""
        first_s, last_s = self._scored_from_s, self._time_s
        return [o for o in self.outcomes if first_s <= o.session.arrival_s and o.session.departure_s <= last_s]

    def cost(self) -> float:
        return self.discharged_kwh * self.table.wear_per_kwh

    def summary(self) -> dict[str, float]:
        scored = self.scored()
        return {
            "ev_sessions": len(scored),
            "ev_sessions_short": sum(outcome.short_kwh > SHORT_KWH for outcome in scored),
            "ev_short_kwh": sum((outcome.short_kwh for outcome in scored), 0.0),
            "ev_charged_kwh": self.charged_kwh,
            "ev_discharged_kwh": self.discharged_kwh,
        }


def sessions_by_charger(names: Sequence[str], sessions: Sequence[Session]) -> dict[str, list[Session]]:
    """A session that names no charger takes the one that has been free longest. An arrival ends the last visit."""
    found: dict[str, list[Session]] = {name: [] for name in names}
    for session in sorted(sessions, key=lambda session: session.arrival_s):
        if not names:
            raise InputError("there is a charging log, but the site has no [[ev]] table")
        name = session.ev or min(names, key=lambda name: found[name][-1].departure_s if found[name] else 0)
        if name not in found:
            raise InputError(
                f"the charging log names {name!r}, which is no [[ev]] of the site; {suggestion(name, names)}"
            )
        visits = found[name]
        if visits and visits[-1].departure_s > session.arrival_s:
            visits[-1] = replace(visits[-1], departure_s=session.arrival_s)
        visits.append(session)
    return found


def car_parts(site: Site, sessions: Sequence[Session], clairvoyant: bool) -> list[Part]:
    visits = sessions_by_charger([table.name for table in site.ev], sessions)
    return [CarPart(table, site, visits[table.name], clairvoyant) for table in site.ev]
