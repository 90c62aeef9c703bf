// Weekly routines, and the links that let a driver see one car.

import { call, change, isDriver } from "./api.js";
import { button, byId, element, fromTemplate, offer, onChoice, setText } from "./dom.js";
import { amounts } from "./format.js";

const DAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];
const NAMED_DAYS = { daily: DAYS, weekdays: DAYS.slice(0, 5), weekends: DAYS.slice(5) };
// 1 January 2024 was a Monday.
const dayName = (index) => new Intl.DateTimeFormat(undefined, { weekday: "short" }).format(new Date(2024, 0, 1 + index));
const labelOf = ({ kind, name }) => `${name} (${kind})`;
let routines, format;
let chosen = 0;

export async function showSettings(state, given) {
  format = given;
  showRoutines(await call("api/routines"));
  if (isDriver) return;
  byId("links-card").hidden = !routines.length;
  byId("new-link").hidden = !state.has_password;
  byId("made-link").hidden = true;
  setText(byId("links-note"), state.has_password
    ? "A link shows and changes one vehicle or one charger, with no password."
    : "To give each driver a link to their own car, first set a password for this page in the site file's [web].");
  offer(byId("link-owner"), routines.map(({ kind, name }) => [{ kind, name }, labelOf({ kind, name })]), routines[0] && { kind: routines[0].kind, name: routines[0].name });
  showLinks(await call("api/links"));
}

function showRoutines(all) {
  routines = all;
  byId("routine-card").hidden = !all.length;
  if (!all.length) return;
  const { routine, is_edited, kind } = all[chosen];
  offer(byId("owner"), all.map((owner, index) => [index, labelOf(owner)]), chosen);
  const none = kind === "vehicle" ? "It has none, so the charger's applies." : "It has none, so a car charges at once.";
  setText(byId("routine-note"), routine === "learned" ? "It is learned from earlier stays. A departure saved here takes the place of that." : routine.length ? "" : none);
  byId("trips").replaceChildren(...(routine === "learned" ? [] : routine).map(tripRow));
  byId("reset-routine").hidden = !is_edited;
  setText(byId("routine-saved"), "");
}

function tripRow(trip) {
  const row = fromTemplate("trip");
  const days = NAMED_DAYS[trip.days] ?? trip.days;
  row.querySelector(".days").append(...DAYS.map((day, index) => {
    const toggle = button(dayName(index), () => toggle.setAttribute("aria-pressed", toggle.ariaPressed !== "true"));
    toggle.setAttribute("aria-pressed", days.includes(day));
    return Object.assign(toggle, { value: day });
  }));
  row.querySelector("input").value = trip.departure.trim().padStart(5, "0").replace("24:", "00:");
  const { choices, chosen: amount } = amounts(trip, true, format);
  offer(row.querySelector("select"), choices, amount);
  row.querySelector(".choices button").addEventListener("click", () => row.remove());
  return row;
}

function typedTrips() {
  const trips = [...byId("trips").children].map((row) => ({
    days: [...row.querySelectorAll(".days [aria-pressed=true]")].map(({ value }) => value),
    departure: row.querySelector("input").value,
    ...JSON.parse(row.querySelector("select").value),
  }));
  return trips.filter(({ days }) => days.length);
}

async function save(routine) {
  const { kind, name } = routines[chosen];
  const all = await change("api/routines", { kind, name, routine });
  if (!all) return;
  showRoutines(all);
  setText(byId("routine-saved"), "Saved.");
}

function showLinks(links) {
  byId("links").replaceChildren(...links.map((link) => {
    const row = element("li", `${labelOf(link)}, made ${format.day(Date.parse(link.created))}`);
    row.append(button("Revoke", async () => {
      if (!confirm(`Revoke this link to ${link.name}?`)) return;
      const left = await change(`api/links/${link.id}`, {}, "DELETE");
      byId("made-link").hidden = true;
      if (left) showLinks(left);
    }));
    return row;
  }));
}

async function makeLink() {
  const address = new URL(".", location.origin + location.pathname).href;
  const link = await change("api/links", { ...JSON.parse(byId("link-owner").value), address });
  if (!link) return;
  byId("made-link").hidden = false;
  byId("qr-code").src = link.qr_code;
  Object.assign(byId("link-url"), { href: link.url, textContent: link.url });
  const isLocal = ["localhost", "127.0.0.1", "[::1]"].includes(location.hostname);
  setText(byId("link-advice"), `For ${link.name}. Copy or print it now, as it is not shown again.${
    isLocal ? " It works only on this computer: for a phone, open this page by its network address and make the link there." : ""}`);
  showLinks(await call("api/links"));
}

function onSubmit(form, act) {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    act();
  });
}

onChoice(byId("owner"), (index) => {
  chosen = index;
  showRoutines(routines);
  return true;
});
byId("add-trip").addEventListener("click", () => byId("trips").append(tripRow({ days: "weekdays", departure: "07:00", energy_kwh: 20 })));
byId("reset-routine").addEventListener("click", () => save(null));
// Saving a learned routine with nothing added must not end the learning.
onSubmit(byId("routine-card"), () => save(routines[chosen].routine === "learned" && !typedTrips().length ? null : typedTrips()));
onSubmit(byId("new-link"), makeLink);
