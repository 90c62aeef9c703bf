// The list of chargers: those that need a person first, and a way to find the rest.

import { fillCard, newCard, stateOf } from "./car.js";
import { button, byId, setText } from "./dom.js";

const MANY = 3;
// In the order of the list.
const STATES = { faulty: "Faulty", late: "Late", charging: "Charging", waiting: "Waiting", ready: "Ready", free: "Free" };
const RANKS = Object.keys(STATES);
const cards = new Map();
const list = byId("cars");
const chips = Object.entries({ all: "All", ...STATES }).map(([state, label]) =>
  Object.assign(button(label, () => (shown = state)), { value: state }));
let shown = "all";

byId("states").append(...chips);

export function showChargers(state, format, ask) {
  const { chargers, link } = state;
  const isMany = chargers.length > MANY;
  byId("now-view").classList.toggle("many", isMany);
  byId("finder").hidden = !isMany;
  byId("charging").hidden = !chargers.length && !link;
  for (const [id, card] of cards) {
    if (!chargers.some((charger) => charger.id === id)) cards.delete(id) && card.remove();
  }
  const words = byId("filter").value.trim().toLowerCase();
  for (const charger of chargers) {
    if (!cards.has(charger.id)) {
      const card = list.appendChild(newCard(charger.id, ask, () => format));
      card.open = !isMany || isLinked(charger);
      cards.set(charger.id, card);
    }
    const card = cards.get(charger.id);
    const isFound = `${charger.id} ${charger.vehicle ?? ""}`.toLowerCase().includes(words);
    card.hidden = !isFound || !(card.open || ["all", stateOf(charger)].includes(shown));
    fillCard(card, charger, state.vehicles ?? [], format);
  }
  byId("no-cars").hidden = [...cards.values()].some((card) => !card.hidden);
  setText(byId("no-cars"), link ? `${link.name} is not plugged in here.` : "No charger matches.");
  showCounts(chargers);
  arrange(chargers, isMany);
}

const isLinked = ({ id }) => location.hash === `#${id}`;

function showCounts(chargers) {
  for (const chip of chips) {
    const count = chargers.filter((charger) => ["all", stateOf(charger)].includes(chip.value)).length;
    setText(chip, `${STATES[chip.value] ?? "All"} ${count}`);
    chip.hidden = !count && chip.value !== shown;
    chip.setAttribute("aria-pressed", chip.value === shown);
    chip.classList.toggle("warn", ["faulty", "late"].includes(chip.value));
  }
}

function arrange(chargers, isMany) {
  const rank = (charger) => (isLinked(charger) ? -1 : isMany ? RANKS.indexOf(stateOf(charger)) : 0);
  const wanted = chargers.toSorted((a, b) => rank(a) - rank(b)).map(({ id }) => cards.get(id));
  // Nothing moves under someone who is using it.
  const isInUse = list.dataset.isArranged && list.querySelector(".car[open]:focus-within");
  if (!isInUse && wanted.some((card, place) => list.children[place] !== card)) {
    const focused = document.activeElement;
    list.append(...wanted);
    focused?.focus({ preventScroll: true });
  }
  list.dataset.isArranged = true;
}
