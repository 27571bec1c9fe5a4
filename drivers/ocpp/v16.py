"""The messages of OCPP 1.6J."""

import math
from typing import TYPE_CHECKING

from drivers.ocpp.connector import State
from drivers.ocpp.dialect import Change, Dialect
from drivers.ocpp.payloads import Duty, Payload, Request, accepted, number, stamp_s, table, tables, text

if TYPE_CHECKING:
    from drivers.ocpp.station import Station

_STATES = {
    **dict.fromkeys(("Available", "Reserved", "Unavailable"), State.FREE),
    **dict.fromkeys(("SuspendedEV", "SuspendedEVSE"), State.PAUSED),
    "Preparing": State.WAITING,
    "Charging": State.CHARGING,
    "Finishing": State.FINISHED,
    "Faulted": State.FAULTED,
}
_REORDERED_WITHIN_S = 5.0
_JUST_NOW_S = 30.0


class V16(Dialect):
    acknowledged = (
        *("DiagnosticsStatusNotification", "FirmwareStatusNotification", "LogStatusNotification"),
        *("SecurityEventNotification", "SignedFirmwareStatusNotification"),
    )
    measurands_key, interval_key = "MeterValuesSampledData", "MeterValueSampleInterval"

    def __init__(self, station: "Station") -> None:
        super().__init__(station)
        self._settings: dict[str, str] = {}
        self._statuses: dict[int, tuple[float, float]] = {}  # the newest's stamp, and when it came

    def on_BootNotification(self, payload: Payload) -> Payload:
        return self._boot(payload, "chargePointVendor", "chargePointModel")

    def on_Authorize(self, payload: Payload) -> Payload:
        return {"idTagInfo": self._verdict(text(payload.get("idTag")))}

    def on_StatusNotification(self, payload: Payload) -> Payload:
        if connector := self.station.connector(payload.get("connectorId")):
            stamped_s, now_s = stamp_s(payload.get("timestamp")), self.station.clock()
            newest_s, came_s = self._statuses.get(connector.number, (-math.inf, -math.inf))
            if stamped_s is None or stamped_s >= newest_s or now_s - came_s > _REORDERED_WITHIN_S:
                self._statuses[connector.number] = (stamped_s or -math.inf, now_s)
                state = _STATES.get(text(payload.get("status")), State.UNKNOWN)
                connector.enter(State.STARTED if state is State.WAITING and connector.transaction else state)
        return {}

    def on_StartTransaction(self, payload: Payload) -> Payload:
        verdict = self._verdict(text(payload.get("idTag")), payload.get("connectorId"))
        transaction = self.station.new_number()
        if connector := self.station.connector(payload.get("connectorId")):
            age_s = self.station.charger_clock.now_s() - (stamp_s(payload.get("timestamp")) or math.inf)
            connector.begin(transaction, age_s < _JUST_NOW_S)
            if connector.state in (State.UNKNOWN, State.WAITING, State.FINISHED):
                connector.enter(State.STARTED)
        return {"transactionId": transaction, "idTagInfo": verdict}

    def on_StopTransaction(self, payload: Payload) -> Payload:
        for connector in self.station.connectors.values():
            if connector.transaction and connector.transaction == number(payload.get("transactionId")):
                connector.end()
        return {"idTagInfo": {"status": "Accepted"}}

    def on_MeterValues(self, payload: Payload) -> Payload:
        if connector := self.station.connector(payload.get("connectorId")):
            transaction = number(payload.get("transactionId")) or 0
            if transaction > 0 and connector.state is State.UNKNOWN:
                connector.enter(State.STARTED)
            if transaction > 0 and connector.state in (State.STARTED, State.CHARGING, State.PAUSED):
                connector.begin(connector.transaction or transaction, False)  # it began before gridling did
            connector.meter.take(tables(payload.get("meterValue")))
        return {}

    def learn(self) -> Duty:
        listed = tables(table((yield Request("GetConfiguration", {}))).get("configurationKey"))
        settings = self._settings = {text(entry.get("key")).lower(): text(entry.get("value")) for entry in listed}
        keys = ("ChargingScheduleAllowedChargingRateUnit", "ChargeProfileMaxStackLevel", "ChargingScheduleMaxPeriods")
        self._note_abilities(*(settings.get(key.lower(), "") for key in keys))
        self.tag = settings.get("plugandchargeidentifier", "")[:20] or self.tag  # Alfen starts for no other

    def _change(self, key: str, value: str) -> Change:
        if self._settings.get(key.lower()) == value:
            return True
        reply = yield Request("ChangeConfiguration", {"key": key, "value": value})
        if changed := accepted(reply) or table(reply).get("status") == "RebootRequired":
            self._settings[key.lower()] = value
        return changed

    def set_profile(self, connector: int, profile: Payload) -> Request:
        return Request("SetChargingProfile", {"connectorId": connector, "csChargingProfiles": profile})

    def start(self, connector: int) -> Request:
        return Request("RemoteStartTransaction", {"connectorId": connector, "idTag": self.tag})

    def ask_state(self, connector: int) -> list[Request]:
        return [Request("TriggerMessage", {"requestedMessage": "StatusNotification", "connectorId": connector})]

    def ask_meter(self, connector: int) -> Request:
        return Request("TriggerMessage", {"requestedMessage": "MeterValues", "connectorId": connector})
