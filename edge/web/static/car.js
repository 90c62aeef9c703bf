// One charger's card: when the car will be ready, at what cost and why, and its controls.

import { change } from "./api.js";
import { button, element, fromTemplate, offer, onChoice, setText } from "./dom.js";
import { amounts } from "./format.js";

const MODES = {
  smart: ["Smart", "charges at the cheapest times before the car leaves."],
  solar: ["Solar", "charges from spare sun, and buys only what a departure still needs."],
  now: ["Now", "charges at once, as fast as the site allows."],
  off: ["Off", "does not charge, even for a departure."],
};
const CONFIRMATIONS = {
  stop: "End the charge at this charger? It does not start again until the next plug-in or card.",
  unlock: "Release the cable? Any charge ends.",
  reset: "Restart this charger? Any charge ends.",
};
// A date or time is sent once its typing has paused for this long.
const TYPING_MS = 1200;

export function newCard(id, ask, format) {
  const card = fromTemplate("car");
  const part = (name) => card.querySelector(name);
  const request = (fields) => ask(`api/chargers/${id}`, fields);
  card.dataset.id = part(".name").textContent = id;
  for (const [mode, [label, meaning]] of Object.entries(MODES)) {
    part(".modes").append(Object.assign(button(label, () => request({ mode })), { value: mode }));
    part(".mode-help dl").append(element("dt", label), element("dd", meaning));
  }
  onChoice(part(".target"), (amount) => request(amount ?? { clear: ["amount"] }));
  onChoice(part(".vehicle"), (vehicle) => request(vehicle ? { vehicle } : { clear: ["vehicle"] }));
  watchDeparture(part(".leaving"), request, format);
  for (const command of card.querySelectorAll(".commands button")) {
    command.addEventListener("click", async () => {
      if (!confirm(`${id}: ${CONFIRMATIONS[command.value]}`)) return;
      setText(part(".outcome"), "Asking the charger…");
      const outcome = await change(`api/chargers/${id}/command`, { action: command.value });
      setText(part(".outcome"), outcome ? `${command.textContent} ${outcome.result}: ${outcome.reason}.` : "");
    });
  }
  return card;
}

function watchDeparture(group, request, format) {
  const [date, time] = group.querySelectorAll("input");
  let timer;
  let edits = 0;
  // The gateway's value is shown again after the wait, unless more has been typed meanwhile.
  const showAfter = async (wait) => {
    const before = edits;
    await wait;
    if (edits !== before || !group.dataset.isTyped) return;
    delete group.dataset.isTyped;
    delete group.dataset.key;
  };
  const send = (fields) => {
    clearTimeout(timer);
    showAfter(request(fields));
  };
  group.addEventListener("input", ({ target }) => {
    edits++;
    // A new time is not meant for the day of a departure that has passed.
    if (target === time && date.validity.rangeUnderflow) date.value = "";
    group.dataset.isTyped = true;
    clearTimeout(timer);
    timer = setTimeout(() => {
      if (time.value && !date.validity.badInput && !date.validity.rangeUnderflow) {
        send({ departure: new Date(chosenMoment(date.value, time.value, format())).toISOString() });
      } else if (!time.value && !date.value && !time.validity.badInput && !date.validity.badInput) {
        send({ clear: ["departure"] });
      }
    }, TYPING_MS);
  });
  group.addEventListener("focusout", ({ relatedTarget }) => {
    if (!group.contains(relatedTarget)) showAfter(new Promise((done) => setTimeout(done, 2 * TYPING_MS)));
  });
  group.querySelector("button").addEventListener("click", () => send({ clear: ["departure"] }));
}

// With no date, or a time that has passed today, it is the next time that the clock shows it.
function chosenMoment(date, time, format) {
  const [today] = format.wall(format.now);
  const moment = format.fromWall(date || today, time);
  if (moment > format.now) return moment;
  return format.fromWall(new Date(Date.parse(today) + 86_400_000).toISOString().slice(0, 10), time);
}

const isLate = ({ stay }) => stay?.shortfall_kwh > 0.1;

export function stateOf(charger) {
  const { stay, fault, is_silent, is_asleep, phase, power_kw } = charger;
  if (fault || is_silent || is_asleep) return "faulty";
  if (isLate(charger)) return "late";
  if (!stay) return "free";
  if (power_kw > 0.1) return "charging";
  return stay.remaining_kwh === 0 || phase === "done" ? "ready" : "waiting";
}

export function fillCard(card, charger, vehicles, format) {
  const { stay, mode } = charger;
  const part = (name) => card.querySelector(name);
  setText(part(".headline"), headline(charger, format));
  part(".headline").classList.toggle("warn", ["faulty", "late"].includes(stateOf(charger)) || (!stay && mode === "off"));
  setText(part(".who"), (stay && charger.vehicle) || (charger.tag_ending ? `card …${charger.tag_ending}` : ""));
  setText(part(".power"), charger.power_kw > 0.1 ? format.kw(charger.power_kw) : "");
  if (!card.open) return;
  const done = charger.soc ?? stay?.delivered_kwh / (stay?.delivered_kwh + stay?.remaining_kwh);
  part("progress").hidden = !Number.isFinite(done);
  part("progress").value = done || 0;
  setText(part(".late"), charger.fault ? `The charger reports: ${charger.fault}` : isLate(charger) ? lateness(charger, format) : "");
  setText(part(".facts"), stay ? facts(charger, format) : "What you set here applies to the next car.");
  setText(part(".why"), stay && charger.reason ? `${why(charger)}.` : "");
  for (const choice of part(".modes").children) choice.setAttribute("aria-pressed", choice.value === mode);
  setText(part(".mode-help summary"), `${MODES[mode].join(" ")} ▾`);
  showDeparture(part(".leaving"), charger, format);
  const { choices, chosen } = amounts(charger, Boolean(charger.soc), format);
  offer(part(".target"), [[null, "Until full"], ...choices], chosen);
  part(".vehicle").parentElement.hidden = !vehicles.length;
  const recognised = charger.vehicle && !charger.is_vehicle_chosen ? `${charger.vehicle} (recognised)` : "Not chosen";
  offer(part(".vehicle"), [[null, recognised], ...vehicles.map((name) => [name, name])], charger.is_vehicle_chosen ? charger.vehicle : null);
  part(".commands").hidden = !charger.takes_commands;
}

function showDeparture(group, { departure, usual_departure, is_learning, stay }, format) {
  const learning = is_learning && stay && !departure && stay.mode === "smart" ? "· still learning when it leaves" : "";
  setText(group.querySelector(".guess"), usual_departure ? `· usually leaves about ${format.when(Date.parse(usual_departure))}` : learning);
  const [date, time] = group.querySelectorAll("input");
  [date.min] = format.wall(format.now);
  group.querySelector("button").disabled = !departure;
  if (group.dataset.isTyped) {
    delete group.dataset.key;
  } else if (group.dataset.key !== String(departure)) {
    group.dataset.key = departure;
    [date.value, time.value] = departure ? format.wall(Date.parse(departure)) : ["", ""];
  }
}

function headline(charger, format) {
  const { stay, ready, mode, phase, is_silent, is_asleep, power_kw } = charger;
  if (is_silent) return "Not heard from";
  if (charger.fault) return "Fault";
  if (!stay) return mode === "off" ? "Off for the next car" : "No car";
  if (stay.remaining_kwh === 0) return "Ready";
  // A car that stops well short of its target may be full, or may not.
  if (phase === "done") return stay.remaining_kwh > 1 ? "Stopped by the car" : "Ready";
  if (mode === "off") return "Off";
  if (is_asleep) return "Asleep or full";
  if (isLate(charger)) return `${format.kwh(stay.shortfall_kwh)} short`;
  if (ready) return `${stay.remaining_kwh ? "Ready" : "Ready about"} ${format.when(Date.parse(ready))}`;
  return power_kw > 0.1 ? "Charging" : "Waiting";
}

function lateness({ stay, departure, ready, soc_at_departure: soc }, format) {
  const asked = stay.delivered_kwh + stay.remaining_kwh;
  const charge = soc === null ? `have had ${format.kwh(asked - stay.shortfall_kwh)} of ${format.kwh(asked)}` : `be ${format.percent(soc)} full`;
  const leaves = Date.parse(departure);
  const by = leaves > format.now ? `At ${format.when(leaves)} it will ${charge}.` : `It was to leave at ${format.when(leaves)}.`;
  return ready ? `${by} If it stays, it will finish at ${format.when(Date.parse(ready))}.` : by;
}

function why({ reason, phase, power_kw, offered_amps, is_silent, is_asleep }) {
  if (is_silent) return reason;
  if (power_kw > 0.1) {
    if (phase === "tail") return `Slowing as it fills: ${reason}`;
    return reason.includes("charging") ? reason : `Charging: ${reason}`;
  }
  if (offered_amps && phase !== "done" && !is_asleep) return "Power is on offer; waiting for the car to take it";
  return `Not charging: ${reason}`;
}

function facts({ stay, soc, cost, ready }, format) {
  return [
    soc && `${format.percent(soc)} full`,
    stay.remaining_kwh ? `${format.kwh(stay.remaining_kwh)} to go` : `${format.kwh(stay.delivered_kwh)} added`,
    format.hasPrices && (ready ? `about ${format.money(cost)}` : `${format.money(cost)} so far`),
  ].filter(Boolean).join(" · ");
}
