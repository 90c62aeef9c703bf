// The site as a whole: its power, limit, price, batteries, alerts and devices.

import { byId, element, fromTemplate, offer, onChoice, setText, tiles } from "./dom.js";

const FLOWS = {
  solar: () => "Solar",
  grid: (kw) => (kw < -0.05 ? "To grid" : "From grid"),
  load: () => "Building",
  cars: () => "Cars",
  battery: (kw) => (kw < -0.05 ? "Battery out" : "Battery in"),
};
const VERDICTS = { low: "Power is unusually cheap now.", high: "Power is unusually dear now." };
const FIRST_ALERTS = 3;
const batteryCards = new Map();

export function showSite(state, format, ask) {
  setText(byId("price"), `${format.money(state.per_kwh, 3)}/kWh`);
  setText(byId("verdict"), VERDICTS[state.verdict] ?? "");
  byId("verdict").className = state.verdict === "high" ? "warn" : "good";
  setText(byId("saved"), format.money(state.saved_this_month));
  setText(byId("bill"), state.bill_this_month === null ? "" : `The bill so far is ${format.money(state.bill_this_month)}.`);
  byId("price-card").hidden = !format.hasPrices;
  byId("saved-card").hidden = state.saved_this_month === null;
  byId("legend").hidden = !(state.chargers.length && state.batteries.length);
  const flows = Object.keys(FLOWS).filter((name) => name in state.power_kw).map((name) => [name, state.power_kw[name]]);
  tiles(byId("flows"), flows.map(([name, kw]) => [FLOWS[name](kw), kw === null ? "no data" : format.kw(Math.abs(kw))]));
  showImport(state, format);
  for (const battery of state.batteries) showBattery(battery, format, ask);
  showAlerts(Object.values(state.alerts));
  showDevices(state.devices, format);
}

function showImport({ power_kw, import_limit_kw: limit, peak_this_month_kw: peak, chargers }, format) {
  // With no grid meter, the cars are all that is known to draw.
  const kw = "grid" in power_kw ? power_kw.grid : power_kw.cars;
  // At a home the car matters more, and keeps the top of the page.
  byId("import-card").hidden = kw === undefined || (chargers.length ? chargers.length < 3 : limit === null);
  const now = kw === null ? "no data" : format.kw(Math.max(kw, 0));
  setText(byId("import"), limit === null ? now : `${now} of ${format.kw(limit)}`);
  byId("import").classList.toggle("warn", limit !== null && kw > limit + 0.1);
  Object.assign(byId("import-bar"), { hidden: !limit, max: limit || 1, value: Math.max(kw || 0, 0) });
  setText(byId("peak"), peak ? `The month's peak is ${format.kw(peak)}.` : "");
}

function showBattery(battery, format, ask) {
  const { id, soc, reason, reserve_soc } = battery;
  if (!batteryCards.has(id)) {
    const made = byId("batteries").appendChild(fromTemplate("battery"));
    made.querySelector(".battery-name").textContent = id;
    onChoice(made.querySelector("select"), (share) => ask(`api/batteries/${id}`, { reserve_soc: share }));
    batteryCards.set(id, made);
  }
  const part = (name) => batteryCards.get(id).querySelector(name);
  setText(part(".soc"), soc === null ? "no data" : `${format.percent(soc)} full`);
  part("progress").value = soc ?? 0;
  setText(part(".battery-mode"), battery.mode ? `${batteryMode(battery, format)}: ${reason}.` : "Under its own control.");
  part(".choices").hidden = !battery.keeps_reserve;
  const tenths = Array.from({ length: 11 }, (_, n) => n / 10).filter((share) => share <= battery.max_soc);
  const shares = [...new Set([...tenths, reserve_soc])].sort((a, b) => a - b);
  const choices = shares.map((share) => [share, share ? format.percent(share) : "None"]);
  offer(part("select"), [...choices, [null, "As in the site file"]], reserve_soc);
}

function batteryMode({ mode, setpoint_kw: kw }, format) {
  if (mode === "self_consume") return "Following the meter";
  if (mode === "hold") return "Holding its charge";
  return Math.abs(kw) < 0.05 ? "Idle" : `${kw > 0 ? "Charging" : "Discharging"} at ${format.kw(Math.abs(kw))}`;
}

function showAlerts(texts) {
  const fill = (list, some) => {
    if (list.textContent !== some.join("")) list.replaceChildren(...some.map((text) => element("li", text)));
  };
  const [more, rest] = [byId("more-alerts"), texts.slice(FIRST_ALERTS)];
  byId("alerts-card").hidden = !texts.length;
  fill(byId("alerts"), texts.slice(0, FIRST_ALERTS));
  more.hidden = !rest.length;
  setText(more.querySelector("summary"), `${rest.length} more ▾`);
  fill(more.querySelector("ul"), rest);
}

function showDevices(devices, format) {
  const silent = devices.filter((device) => device.is_silent).length;
  setText(byId("health"), `${silent ? `${silent} of ${devices.length} silent` : "all reporting"} ▾`);
  byId("health").classList.toggle("warn", silent > 0);
  const rows = devices.toSorted((a, b) => b.is_silent - a.is_silent).map(({ id, kind, is_silent, last_heard }) => {
    const row = element("li", `${id} (${kind})`, is_silent ? "warn" : "");
    const since = last_heard ? `silent since ${format.when(Date.parse(last_heard))}` : "never heard";
    row.append(element("span", is_silent ? since : "reporting"));
    return row;
  });
  byId("devices").replaceChildren(...rows);
}
