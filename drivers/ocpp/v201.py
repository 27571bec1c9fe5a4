"""The messages of OCPP 2.0.1. What 1.6 calls a connector is an EVSE here, which may have several plugs."""

from typing import TYPE_CHECKING

from drivers.ocpp.connector import Connector, State
from drivers.ocpp.dialect import Change, Dialect
from drivers.ocpp.payloads import Duty, Payload, Request, number, table, tables, text

if TYPE_CHECKING:
    from drivers.ocpp.station import Station

_IN_SESSION = (State.STARTED, State.PAUSED, State.CHARGING)
_STATES = {"Charging": State.CHARGING, "SuspendedEV": State.PAUSED, "SuspendedEVSE": State.PAUSED, "Idle": State.FREE}
_MOST_PLUGS = 16


class V201(Dialect):
    acknowledged = (
        *("ClearedChargingLimit", "FirmwareStatusNotification", "LogStatusNotification", "NotifyChargingLimit"),
        *("NotifyCustomerInformation", "NotifyEvent", "NotifyMonitoringReport", "NotifyReport"),
        *("ReportChargingProfiles", "ReservationStatusUpdate", "SecurityEventNotification"),
    )
    measurands_key, interval_key = "TxUpdatedMeasurands", "TxUpdatedInterval"

    def __init__(self, station: "Station") -> None:
        super().__init__(station)
        self._plugs: dict[int, dict[float | None, str]] = {}
        self._has_others = False  # EVSEs that are not gridling's

    def on_BootNotification(self, payload: Payload) -> Payload:
        return self._boot(table(payload.get("chargingStation")), "vendorName", "model")

    def on_Authorize(self, payload: Payload) -> Payload:
        return {"idTokenInfo": self._verdict(text(table(payload.get("idToken")).get("idToken")))}

    def on_StatusNotification(self, payload: Payload) -> Payload:
        if not (connector := self.station.connector(payload.get("evseId"))):
            self._has_others |= bool(number(payload.get("evseId")))
            return {}
        plugs = self._plugs.setdefault(connector.number, {})
        if len(plugs) >= _MOST_PLUGS:
            plugs.clear()
        plugs[number(payload.get("connectorId"))] = text(payload.get("connectorStatus"))
        if "Occupied" not in plugs.values():
            connector.enter(State.FAULTED if "Faulted" in plugs.values() else State.FREE)
        elif not connector.state.plugged:
            connector.enter(State.WAITING if connector.state is State.FREE else State.OCCUPIED)
        return {}

    def on_TransactionEvent(self, payload: Payload) -> Payload:
        details, token = table(payload.get("transactionInfo")), table(payload.get("idToken"))
        transaction, evse = text(details.get("transactionId")), table(payload.get("evse")).get("id")
        connector = self.station.connector(evse) if evse else self._running(transaction)
        verdict = self._verdict(text(token.get("idToken")), connector and connector.number)
        if connector:
            authorised = bool(token) and verdict["status"] == "Accepted"
            self._follow(connector, transaction, payload, text(details.get("chargingState")), authorised)
        return {"idTokenInfo": verdict} if token else {}

    def _running(self, transaction: str) -> Connector | None:
        """Only a transaction's first event has to name its EVSE, and gridling may have missed that."""
        connectors = list(self.station.connectors.values())
        only = connectors[0] if len(connectors) == 1 and not self._has_others else None
        return next((connector for connector in connectors if connector.transaction == transaction), only)

    def _follow(self, connector: Connector, transaction: str, event: Payload, state: str, authorised: bool) -> None:
        if event.get("eventType") == "Ended":
            if connector.transaction in (None, transaction):
                connector.meter.take(tables(event.get("meterValue")))
                connector.end()
                if state == "Idle":
                    connector.enter(State.FREE)
            return
        if state in _STATES:
            connector.enter(_STATES[state])
        elif authorised and connector.state in (State.UNKNOWN, State.WAITING, State.OCCUPIED):
            connector.enter(State.STARTED)
        elif state == "EVConnected" and connector.state in (State.PAUSED, State.CHARGING):
            connector.enter(State.FINISHED)
        elif state == "EVConnected" and connector.state not in (*_IN_SESSION, State.FINISHED):
            connector.enter(State.STARTED if authorised else State.WAITING)
        elif connector.state is State.UNKNOWN:
            connector.enter(State.OCCUPIED)
        connector.begin(transaction, event.get("eventType") == "Started" and not event.get("offline"))
        connector.meter.take(tables(event.get("meterValue")))

    def on_MeterValues(self, payload: Payload) -> Payload:
        if connector := self.station.connector(payload.get("evseId")):
            connector.meter.take(tables(payload.get("meterValue")))
        return {}

    def on_NotifyEVChargingNeeds(self, payload: Payload) -> Payload:
        percent = table(table(payload.get("chargingNeeds")).get("dcChargingParameters")).get("stateOfCharge")
        if connector := self.station.connector(payload.get("evseId")):
            connector.meter.take([{"sampledValue": [{"measurand": "SoC", "value": percent}]}])
        return {"status": "Rejected"}  # no schedule will follow; the default profile holds

    def learn(self) -> Duty:
        found = []
        for name in ("RateUnit", "ProfileStackLevel", "PeriodsPerSchedule"):  # some take only one at a time
            asked = {"component": {"name": "SmartChargingCtrlr"}, "variable": {"name": name}}
            reply = yield Request("GetVariables", {"getVariableData": [asked]})
            results = tables(table(reply).get("getVariableResult"))
            found.append(text(results[0].get("attributeValue")) if results else "")
            if reply is None:
                break
        self._note_abilities(*(found + ["", ""])[:3])

    def _change(self, key: str, value: str) -> Change:
        change = {"component": {"name": "SampledDataCtrlr"}, "variable": {"name": key}, "attributeValue": value}
        results = tables(table((yield Request("SetVariables", {"setVariableData": [change]}))).get("setVariableResult"))
        return any(result.get("attributeStatus") in ("Accepted", "RebootRequired") for result in results)

    def set_profile(self, connector: int, profile: Payload) -> Request:
        shaped = dict(profile)
        shaped["id"] = shaped.pop("chargingProfileId")
        shaped["chargingSchedule"] = [{"id": shaped["id"], **profile["chargingSchedule"]}]
        return Request("SetChargingProfile", {"evseId": connector, "chargingProfile": shaped})

    def start(self, connector: int) -> Request:
        token = {"idToken": self.tag, "type": "Central"}
        payload = {"evseId": connector, "remoteStartId": self.station.new_number(), "idToken": token}
        return Request("RequestStartTransaction", payload)

    def ask_state(self, connector: int) -> list[Request]:
        return [
            _trigger("StatusNotification", {"id": connector, "connectorId": 1}),
            _trigger("TransactionEvent", {"id": connector}),
        ]

    def ask_meter(self, connector: int) -> Request:
        """MeterValues would bring the clock-aligned measurands, which may lack the power."""
        running = self.station.connectors[connector].transaction
        return _trigger("TransactionEvent" if running else "MeterValues", {"id": connector})


def _trigger(message: str, evse: Payload) -> Request:
    return Request("TriggerMessage", {"requestedMessage": message, "evse": evse})
