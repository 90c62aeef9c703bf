// Finished stays by month, vehicle and charger.

import { call, complain, fetchFrom, isDriver } from "./api.js";
import { drawMonths } from "./charts.js";
import { button, byId, element, offer, onChoice, setText, tiles } from "./dom.js";

const PAGE = 50;
const chosen = { month: null, vehicle: null, charger: null };
let state, format, limit, newest;

const query = (fields) => new URLSearchParams(Object.entries(fields).filter(([, value]) => value !== null));
const nameOf = (name) => name || "Not known";

export async function showHistory(...given) {
  [state, format] = given;
  limit = PAGE;
  await load();
}

async function choose(fields) {
  Object.assign(chosen, fields);
  limit = PAGE;
  await load().catch((error) => complain(`Not shown: ${error.message}.`, 6));
  return true;
}

async function load() {
  const mine = (newest = Symbol());
  const months = await call(`api/months?${query({ ...chosen, month: null })}`);
  const names = months.map(({ cars }) => cars.name);
  const month = names.includes(chosen.month) ? chosen.month : (months.find(({ cars }) => cars.sessions)?.cars.name ?? names[0] ?? chosen.month);
  const [statement, sessions] = month
    ? await Promise.all([call(`api/statement?${query({ ...chosen, month })}`), call(`api/sessions?${query({ ...chosen, month, limit })}`)])
    : [];
  // A slow answer must not replace that to a later choice.
  if (mine !== newest) return;
  chosen.month = month;
  byId("no-history").hidden = Boolean(month);
  byId("months-card").hidden = byId("statement").hidden = !month;
  if (!month) return;
  offer(byId("month"), [...new Set([...names, month])].map((name) => [name, format.month(name)]), month);
  const all = (named, own) => [[null, "All"], ...[...new Set([...named, own])].filter((name) => name !== null).map((name) => [name, nameOf(name)])];
  offer(byId("history-vehicle"), all([...(state.vehicles ?? []), ...statement.vehicles.map(({ name }) => name ?? "")], chosen.vehicle), chosen.vehicle);
  offer(byId("history-charger"), all(state.chargers.map(({ id }) => id), chosen.charger), chosen.charger);
  byId("sun-legend").hidden = !months.some(({ cars }) => cars.solar_share);
  drawMonths(byId("months-chart"), months, month, format, (name) => choose({ month: name }));
  showStatement(statement);
  showSessions(sessions, statement.month.cars);
}

function showStatement({ month, vehicles, chargers, rest }) {
  const { cars } = month;
  const whose = [state.link?.name, chosen.vehicle !== null && nameOf(chosen.vehicle), chosen.charger].filter(Boolean);
  setText(byId("statement-title"), [format.month(cars.name), ...whose].join(" · "));
  const hasMoney = format.hasPrices || cars.cost > 0;
  tiles(byId("month-figures"), [
    ["Charged", format.kwh(cars.energy_kwh)],
    cars.solar_share > 0 && ["From the sun", format.percent(cars.solar_share)],
    hasMoney && ["Cars' cost", format.money(cars.cost)],
    hasMoney && month.bill !== null && ["Site's bill", format.money(month.bill)],
    hasMoney && [month.saving === null ? "Saved on energy" : "Site saved", format.money(month.saving ?? cars.saving)],
    month.peak_kw !== null && ["Peak", format.kw(month.peak_kw)],
  ].filter(Boolean));
  setText(byId("sharing"), [
    cars.demand_cost > 0 && `The cost includes ${format.money(cars.demand_cost)} of demand charges, shared by the kWh. The shares settle when the month ends.`,
    cars.unpriced > 0 && `The energy of ${cars.unpriced} of the stays has no cost, as they ended before costs were kept.`,
  ].filter(Boolean).join(" "));
  const closing = rest === null || !hasMoney ? [] : [["The rest of the site", "", "", format.money(rest)], ["The bill", "", "", format.money(month.bill)]];
  for (const [kind, groups] of [["vehicle", vehicles], ["charger", chargers]]) {
    const rows = groups.map(({ name, sessions, energy_kwh, cost }) => [
      isDriver ? nameOf(name) : button(nameOf(name), () => choose({ [kind]: name ?? "" })),
      sessions, format.number(energy_kwh, 1), format.money(cost),
    ]);
    const table = byId(`by-${kind}`);
    table.parentElement.hidden = !groups.length || (groups.length === 1 && (whose.length > 0 || kind === "charger"));
    fillTable(table, [kind === "vehicle" ? "Vehicle" : "Charger", "Stays", "kWh", "Cost"], [...rows, ...closing]);
  }
}

function showSessions(sessions, cars) {
  const orDash = (value, shown) => (value === null ? "–" : shown(value));
  const hasSun = cars.solar_share > 0;
  const rows = sessions.map(({ arrival, departure, charger, vehicle, energy_kwh, solar_share, cost, saving }) => {
    const [came, left] = [arrival, departure].map(Date.parse);
    const stay = element("span", `${format.day(came)}, ${format.clock(came)} – ${format.clock(left)}`);
    stay.append(element("span", [vehicle, charger, hasSun && `${orDash(solar_share, format.percent)} sun`].filter(Boolean).join(" · "), "soft line"));
    return [stay, format.number(energy_kwh, 1), orDash(cost, format.money), orDash(saving, format.money)];
  });
  byId("sessions").parentElement.hidden = !sessions.length;
  fillTable(byId("sessions"), ["Stay", "kWh", "Cost", "Saved"], rows);
  byId("more-sessions").hidden = sessions.length >= cars.sessions;
}

function fillTable(table, heads, rows) {
  const row = (tag, cells) => {
    const made = element("tr");
    for (const cell of cells) made.appendChild(element(tag)).append(cell);
    return made;
  };
  table.replaceChildren(row("th", heads), ...rows.map((cells) => row("td", cells)));
}

// Fetched and not linked to, since a link cannot carry a driver's token.
async function download() {
  const reply = await fetchFrom(`api/sessions.csv?${query({ ...chosen, decimal: format.hasDecimalComma ? "comma" : null })}`);
  const link = Object.assign(element("a"), { href: URL.createObjectURL(await reply.blob()), download: `sessions-${chosen.month}.csv` });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

const failing = (error) => complain(`Not shown: ${error.message}.`, 6);
onChoice(byId("month"), (month) => choose({ month }));
onChoice(byId("history-vehicle"), (vehicle) => choose({ vehicle }));
onChoice(byId("history-charger"), (charger) => choose({ charger }));
byId("download").addEventListener("click", () => download().catch(failing));
byId("more-sessions").addEventListener("click", () => (limit += 10 * PAGE) && load().catch(failing));
// A printed statement lists every stay.
byId("print").addEventListener("click", () => (limit = null) || load().then(print, failing));
