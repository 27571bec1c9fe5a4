"""What OCPP 1.6 and 2.0.1 share."""

from collections.abc import Generator
from typing import TYPE_CHECKING

from drivers.ocpp.connector import SAMPLE_EVERY_S
from drivers.ocpp.payloads import Duty, Payload, Request, number, stamp, text

if TYPE_CHECKING:
    from drivers.ocpp.station import Station

OWN_TAG = "gridling"
HEARTBEAT_S = 60
MEASURANDS = ("Power.Active.Import", "Current.Import", "Energy.Active.Import.Register", "SoC", "Voltage")
Change = Generator[Request, Payload | None, bool]


class Dialect:
    """A method `on_ACTION` answers the charger's request of that name. The others build gridling's requests."""

    acknowledged: tuple[str, ...] = ()  # requests that need an empty answer and nothing else
    measurands_key = interval_key = ""

    def __init__(self, station: "Station") -> None:
        self.station = station
        self.tag = OWN_TAG

    def answer(self, action: str, payload: Payload) -> Payload | None:
        """None for an action that is not implemented."""
        handler = getattr(self, f"on_{action}", None)
        return handler(payload) if handler else {} if action in self.acknowledged else None

    def on_Heartbeat(self, _: Payload) -> Payload:
        return {"currentTime": stamp(self.station.wall())}

    def on_DataTransfer(self, _: Payload) -> Payload:
        return {"status": "UnknownVendorId"}

    def _boot(self, said: Payload, vendor_key: str, model_key: str) -> Payload:
        self.station.booted(*(text(said.get(key)) for key in (vendor_key, model_key, "firmwareVersion")))
        return {"status": "Accepted", "interval": HEARTBEAT_S, **self.on_Heartbeat({})}

    def _verdict(self, tag: str, connector: object = None) -> Payload:
        return {"status": "Accepted" if self.station.allows(tag, connector) else "Invalid"}

    def _note_abilities(self, units: str, top_level: str, periods: str) -> None:
        abilities, named = self.station.abilities, {unit.strip().lower() for unit in units.split(",")}
        abilities.unit = "A" if named & {"a", "current"} else "W" if named & {"w", "power"} else None
        abilities.top_level = int(min(max(number(top_level) or 0, 0), 1000))
        abilities.one_period = number(periods) == 1

    def configure(self) -> Duty:
        """A charger refuses the whole list for one measurand that it lacks, so then each is tried alone."""
        is_evbox = self.station.abilities.made_by("evbox")  # whose Elvi must not be asked for a car's charge
        wanted = [measurand for measurand in MEASURANDS if not (is_evbox and measurand == "SoC")]
        if not (yield from self._change(self.measurands_key, ",".join(wanted))):
            offered = []
            for measurand in wanted:
                if (yield from self._change(self.measurands_key, measurand)):
                    offered.append(measurand)
            while offered and not (yield from self._change(self.measurands_key, ",".join(offered))):
                offered.pop()
        for interval_s in (SAMPLE_EVERY_S, 10, 30, 60):
            if (yield from self._change(self.interval_key, str(interval_s))):
                break

    def learn(self) -> Duty:
        raise NotImplementedError

    def _change(self, key: str, value: str) -> Change:
        raise NotImplementedError

    def set_profile(self, connector: int, profile: Payload) -> Request:
        raise NotImplementedError

    def start(self, connector: int) -> Request:
        raise NotImplementedError

    def ask_state(self, connector: int) -> list[Request]:
        raise NotImplementedError

    def ask_meter(self, connector: int) -> Request:
        raise NotImplementedError
