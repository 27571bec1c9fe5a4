// A charger on the ocpp-rpc library, whose strict mode checks every message both ways against the official schemas.
// It prints the current that it offers whenever that changes, and any breach of a schema.
const { RPCClient } = require("ocpp-rpc");
const [endpoint, protocol, unit, password] = process.argv.slice(2);
const modern = protocol === "ocpp2.0.1";
const client = new RPCClient({
  endpoint, identity: "garage", protocols: [protocol], strictMode: true, password,
  backoff: { initialDelay: 100, maxDelay: 300, factor: 2, randomisationFactor: 0 },
});
const now = () => new Date().toISOString();
const say = (news) => console.log(JSON.stringify(news));
const call = (action, payload) => client.call(action, payload).catch(() => ({}));
const accepted = { status: "Accepted" };
let schedule, transaction, booted, offered, sequence = 0;

function offer() {
  if (!transaction) return 0;
  if (!schedule) return 32;
  const age = (Date.now() - Date.parse(schedule.startSchedule)) / 1000;
  const period = schedule.chargingSchedulePeriod.findLast((each) => each.startPeriod <= age);
  return period.limit / (schedule.chargingRateUnit === "W" ? 230 * (period.numberPhases ?? 3) : 1);
}
const event = (eventType, more) => call("TransactionEvent", {
  eventType, timestamp: now(), triggerReason: "Trigger", seqNo: sequence++,
  transactionInfo: { transactionId: transaction, chargingState: offer() ? "Charging" : "SuspendedEVSE" }, ...more,
});
const status = () => modern
  ? call("StatusNotification", { timestamp: now(), connectorStatus: "Occupied", evseId: 1, connectorId: 1 })
  : call("StatusNotification", { connectorId: 1, errorCode: "NoError", status: transaction ? "Charging" : "Preparing" });
function measure() {
  const kw = offer() * 0.69, measurand = "Power.Active.Import";
  const sample = modern ? { measurand, value: kw, unitOfMeasure: { unit: "W", multiplier: 3 } } : { measurand, value: `${kw}`, unit: "kW" };
  const meterValue = [{ timestamp: now(), sampledValue: [sample] }];
  if (!modern) return call("MeterValues", { connectorId: 1, transactionId: transaction, meterValue });
  return transaction ? event("Updated", { meterValue }) : call("MeterValues", { evseId: 1, meterValue });
}
async function start() {
  if (modern) {
    transaction = "first";
    await event("Started", { evse: { id: 1 }, idToken: { idToken: "gridling", type: "Central" } });
  } else {
    transaction = (await call("StartTransaction", { connectorId: 1, idTag: "gridling", meterStart: 0, timestamp: now() })).transactionId;
  }
  status();
}
const result = ({ component, variable }, more) => ({ component, variable, attributeStatus: "Accepted", ...more });
const handlers = {
  GetConfiguration: () => ({ configurationKey: [{ key: "ChargingScheduleAllowedChargingRateUnit", readonly: true, value: unit === "W" ? "Power" : "Current" }] }),
  ChangeConfiguration: () => accepted,
  GetVariables: ({ getVariableData }) => ({ getVariableResult: getVariableData.map((it) => result(it, { attributeValue: it.variable.name === "RateUnit" ? unit : "0" })) }),
  SetVariables: ({ setVariableData }) => ({ setVariableResult: setVariableData.map((it) => result(it)) }),
  TriggerMessage: ({ requestedMessage }) => (setTimeout(requestedMessage === "StatusNotification" ? status : measure, 10), accepted),
  RemoteStartTransaction: () => (setTimeout(start, 10), accepted),
  RequestStartTransaction: () => (transaction ? { status: "Rejected" } : (setTimeout(start, 10), accepted)),
  SetChargingProfile: (payload) => {
    const given = modern ? payload.chargingProfile.chargingSchedule[0] : payload.csChargingProfiles.chargingSchedule;
    if (given.chargingRateUnit !== unit) return { status: "Rejected" };
    schedule = given;
    return accepted;
  },
};
for (const [action, handler] of Object.entries(handlers)) client.handle(action, ({ params }) => handler(params));
client.on("strictValidationFailure", ({ method, error }) => say({ breach: `${method}: ${error.message}` }));
client.on("open", async () => {
  if (booted) return;
  booted = true;
  await call("BootNotification", modern
    ? { reason: "PowerUp", chargingStation: { vendorName: "Test", model: "rpc" } }
    : { chargePointVendor: "Test", chargePointModel: "rpc" });
  await call("Heartbeat", {});
  await call("Authorize", modern ? { idToken: { idToken: "04AB", type: "ISO14443" } } : { idTag: "04AB" });
  status();
});
setInterval(() => offer() !== offered && say({ amps: (offered = offer()) }), 50);
setTimeout(() => process.exit(), 150_000);
(function connect() { client.connect().catch(() => setTimeout(connect, 200)); })();
