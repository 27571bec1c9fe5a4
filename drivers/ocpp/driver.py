"""The driver for one connector of an OCPP charger."""

import math

from drivers.device import DeviceError, Driver, NothingYet, ReadOnly, Setpoints, Values
from drivers.ocpp.central import Central
from drivers.ocpp.connector import Connector, Supply
from drivers.ocpp.limits import Limit
from drivers.ocpp.station import Station
from drivers.protocols import Setup

LEAST_A = 6.0
FIRST_NEWS_S = 4.0  # after connecting, for the charger to say how things stand


class Socket(Driver):
    """`apply` leaves a limit and does not wait for the answer. A refusal is raised by the next one."""

    def __init__(self, setup: Setup, central: Central, supply: Supply) -> None:
        device = setup.device
        super().__init__(setup.options, ("ocpp", device.station_id), setup.clock)
        self._id, self._central, self._read_only = device.station_id, central, setup.read_only
        self._station = central.join(self._id, Station(setup.clock, central.wall, setup.read_only))
        self._station.password = self._station.password or device.secret("password")
        self._connector = Connector(self._station, device.channel, setup.options, supply, device.id_tags)
        self._station.connectors[device.channel] = self._connector

    def _read(self) -> Values:
        self._central.listen()
        with self._station.lock:
            self._pump()
            values = self._connector.readings()
            if values["ev_kw"] is None and self.clock() - self._station.connected_s < FIRST_NEWS_S:
                raise NothingYet("the charger has only just connected")
            abilities = self._station.abilities
            self.description = f"{abilities.vendor or 'OCPP'} {abilities.model or 'charger'}"
        self.controls = {"ev_current_a", "ev_phases"} if self.options.phase_switching else {"ev_current_a"}
        return values

    def _apply(self, setpoints: Setpoints) -> None:
        current_a, limit = setpoints.get("ev_current_a"), self._connector.safe
        if current_a is not None:
            phases = (1 if setpoints.get("ev_phases") == 1 else 3) if self.options.phase_switching else None
            floored_a = math.floor(current_a * 10 + 1e-3) / 10
            limit = Limit(floored_a if floored_a >= LEAST_A else 0.0, phases)
        self._order(limit)
        if self._connector.refusal:
            raise DeviceError(self._connector.refusal)

    def _release(self) -> None:
        if "ev_current_a" not in self.options.ignore:
            self._order(self._connector.safe)

    def _order(self, limit: Limit) -> None:
        if self._read_only:
            raise ReadOnly("no limit is sent while only reading")
        with self._station.lock:
            self._connector.wanted, self._connector.wanted_s = limit, self.clock()
            self._pump()

    def _pump(self) -> None:
        self._station.pump()
        if self._station.send is None:
            self._connector.wanted = None  # an order that grew old while it was away must not greet it
            raise NothingYet(self._central.advice(self._id))

    def close(self) -> None:
        self._central.flush(self._station)
        self._central.leave(self._id)
