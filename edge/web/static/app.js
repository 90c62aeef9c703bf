// Keeps the page in step with the gateway, and switches between its views.

import { call, change, complain, isDriver } from "./api.js";
import { showChargers } from "./chargers.js";
import { drawPlan, drawPrices } from "./charts.js";
import { byId, setText } from "./dom.js";
import { formatFor } from "./format.js";
import { showHistory } from "./history.js";
import { showSettings } from "./settings.js";
import { showSite } from "./site.js";

const OPENERS = { now: () => refresh(), history: showHistory, settings: showSettings };
let latest;
let view;
let charted = 0;
let changes = 0;

async function ask(path, request) {
  const state = await change(path, request);
  changes++;
  if (state) show(state);
  charted = 0;
  return Boolean(state);
}

function show(state) {
  const format = formatFor((latest = state));
  setText(byId("site"), state.link?.name ?? state.site);
  setText(byId("clock"), format.dayAndClock(format.now));
  showChargers(state, format, ask);
  if (!isDriver) showSite(state, format, ask);
}

async function refresh() {
  const before = changes;
  const state = await call("api/state");
  // A slow answer from before a change must not undo it on the page.
  if (changes === before) show(state);
  const format = formatFor(latest);
  if (view === "now" && !isDriver && Math.abs(format.now - charted) >= 10_000) {
    const outlook = await call("api/outlook");
    if (format.hasPrices) drawPrices(byId("price-chart"), outlook, format);
    drawPlan(byId("plan-chart"), outlook, format);
    charted = format.now;
  }
}

async function open(name) {
  view = sessionStorage.view = name;
  charted = 0;
  for (const tab of document.querySelectorAll("nav button")) {
    tab.setAttribute("aria-pressed", tab.value === name);
    byId(`${tab.value}-view`).hidden = tab.value !== name;
  }
  await OPENERS[name](latest, formatFor(latest)).catch((error) => complain(`Not shown: ${error.message}.`, 6));
}

async function keepUp() {
  try {
    if (!document.hidden) await refresh();
    // A link to a charger, as on a sticker at its bay, opens at that charger.
    if (latest && !view) await open((isDriver || !location.hash) && sessionStorage.view in OPENERS ? sessionStorage.view : "now");
    complain("");
  } catch (error) {
    if (isDriver && [401, 429].includes(error.status)) {
      for (const part of document.querySelectorAll("main, nav")) part.hidden = true;
      return complain("This link no longer works. Ask for a new one.", Infinity);
    }
    complain(`What you see may be old: ${error.message}.`);
  }
  setTimeout(keepUp, 1000);
}

const root = document.documentElement;
root.classList.toggle("driver", isDriver);
root.dataset.theme = localStorage.theme ?? "";
byId("theme").addEventListener("click", () => {
  const isDark = root.dataset.theme ? root.dataset.theme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  localStorage.theme = root.dataset.theme = isDark ? "light" : "dark";
});
for (const tab of document.querySelectorAll("nav button")) tab.addEventListener("click", () => latest && open(tab.value));
addEventListener("resize", () => (charted = 0));
addEventListener("hashchange", () => location.reload());
byId("charging").addEventListener("toggle", () => latest && show(latest), true);
for (const kind of ["input", "click"]) byId("finder").addEventListener(kind, () => show(latest));
keepUp();
