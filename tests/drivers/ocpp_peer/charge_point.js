// A charge point on ocpp-rpc, whose strict mode holds every message to the protocol's schemas.
// Usage: node charge_point.js ENDPOINT VERSION PASSWORD TIME. It prints a line of JSON per event.
const { RPCClient } = require("ocpp-rpc");

const [endpoint, version, password, timestamp] = process.argv.slice(2);
const isOld = version === "1.6";
const say = (event, detail) => console.log(JSON.stringify({ event, detail }));
const client = new RPCClient({
  endpoint,
  password,
  identity: "garage",
  protocols: [`ocpp${version}`],
  strictMode: true,
  reconnect: false,
});
const fail = (error) => say("fault", String(error));
client.on("strictValidationFailure", ({ error }) => fail(error));
client.on("close", () => process.exit());

let transactionId;
const accepted = { status: "Accepted" };
const results = (data, more) =>
  data.map(({ component, variable }) => ({ component, variable, attributeStatus: "Accepted", ...more }));
const answers = {
  GetConfiguration: ({ key }) => ({ unknownKey: key }),
  GetVariables: (asked) => ({
    getVariableResult: results(asked.getVariableData, { attributeStatus: "UnknownVariable" }),
  }),
  SetVariables: (asked) => ({ setVariableResult: results(asked.setVariableData) }),
  GetCompositeSchedule: () => ({ status: "Rejected" }),
  RemoteStartTransaction: start,
  RequestStartTransaction: start,
  RemoteStopTransaction: stop,
  RequestStopTransaction: stop,
  UnlockConnector: () => ({ status: "Unlocked" }),
  // So that every other shape is sent first.
  SetChargingProfile: (asked) => {
    const profile = asked.csChargingProfiles ?? asked.chargingProfile;
    const isRelative = profile.chargingProfileKind === "Relative";
    const isTaken = !transactionId || (isRelative && profile.transactionId === transactionId);
    if (isTaken && transactionId) say("limited", profile);
    return isTaken ? accepted : { status: "Rejected" };
  },
};
client.handle(({ method, params }) => {
  say(method, params);
  return answers[method]?.(params) ?? accepted;
});

function start({ idTag, idToken }) {
  setImmediate(() => (isOld ? startOld(idTag) : startNew(idToken)).then(() => say("started"), fail));
  return accepted;
}

function stop() {
  setImmediate(() => (isOld ? stopOld() : stopNew()).then(() => say("stopped"), fail));
  return accepted;
}

const status = (status) =>
  client.call(
    "StatusNotification",
    isOld
      ? { connectorId: 1, errorCode: "NoError", status }
      : { evseId: 1, connectorId: 1, connectorStatus: status, timestamp },
  );
const sample = (value) => [{ timestamp, sampledValue: [{ measurand: "Power.Active.Import", value }] }];

async function startOld(idTag) {
  await client.call("Authorize", { idTag });
  const begin = { connectorId: 1, idTag, meterStart: 0, timestamp };
  ({ transactionId } = await client.call("StartTransaction", begin));
  await status("Charging");
  await client.call("MeterValues", { connectorId: 1, transactionId, meterValue: sample("2500") });
}

async function stopOld() {
  await client.call("StopTransaction", { transactionId, meterStop: 9, timestamp, reason: "Remote" });
  transactionId = undefined;
  await status("Available");
}

const event = (seqNo, eventType, triggerReason, chargingState, more) =>
  client.call("TransactionEvent", {
    ...{ seqNo, eventType, triggerReason, timestamp, ...more },
    transactionInfo: { transactionId, chargingState },
  });

async function startNew(idToken) {
  await client.call("Authorize", { idToken });
  transactionId = "one";
  await event(0, "Started", "RemoteStart", "Charging", { idToken, evse: { id: 1 } });
  await event(1, "Updated", "MeterValuePeriodic", "Charging", { meterValue: sample(2500) });
}

async function stopNew() {
  const sampledValue = [{ value: 9, context: "Transaction.End" }];
  await event(2, "Ended", "RemoteStop", "Idle", { meterValue: [{ timestamp, sampledValue }] });
  transactionId = undefined;
  await status("Available");
}

async function boot() {
  await client.connect();
  await client.call(
    "BootNotification",
    isOld
      ? { chargePointVendor: "Made up", chargePointModel: "Peer" }
      : { reason: "PowerUp", chargingStation: { vendorName: "Made up", model: "Peer" } },
  );
  await client.call("Heartbeat", {});
  await client.call("DataTransfer", { vendorId: "org.example" });
  await status(isOld ? "Preparing" : "Occupied");
  say("ready");
}

boot().catch(fail);
