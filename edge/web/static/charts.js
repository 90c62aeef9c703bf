// The price and the plan on one time axis, and the months' energy, drawn as SVG.

const MARGIN = { left: 46, right: 6, top: 8, bottom: 20 };

export function drawPrices(svg, outlook, format) {
  const { per_kwh: prices, low, high } = outlook;
  // One spike must not flatten the rest of the day.
  const usual = [...prices, ...high].sort((a, b) => a - b)[Math.floor(1.96 * prices.length)];
  const chart = frame(svg, outlook, format, Math.min(0, ...prices, ...low), usual);
  const isForecast = high.some((price, n) => price > low[n]);
  const next = chart.present + 1;
  const known = isForecast ? next : prices.length;
  chart.add("path", { class: "band", d: `M${chart.stairs(high)}L${chart.stairs(low).reverse()}Z` });
  chart.add("path", { class: "known", d: `M${chart.stairs(prices).slice(0, 2 * known)}` });
  chart.add("path", { class: "forecast", d: `M${chart.stairs(prices).slice(2 * known - 1)}` });
  const cheapest = prices.indexOf(Math.min(...prices.slice(next)), next);
  svg.setAttribute("aria-label", `Price per kWh. It should be lowest at ${format.when(chart.timeOf(cheapest))}.`);
  document.getElementById("band-note").hidden = !isForecast;
}

export function drawPlan(svg, outlook, format) {
  const { cars_kw: cars, battery_kw: battery } = outlook;
  const stacked = cars.map((kw, n) => kw + Math.max(battery[n], 0));
  const chart = frame(svg, outlook, format, Math.min(0, ...battery), Math.max(1, ...stacked), " kW");
  const floor = chart.stairs(cars.map(() => 0)).reverse();
  const area = (values, name) => chart.add("path", { class: name, d: `M${chart.stairs(values)}L${floor}Z` });
  area(stacked, "battery");
  area(battery.map((kw) => Math.min(kw, 0)), "battery");
  area(cars, "cars");
  const kwh = (cars.reduce((sum, kw) => sum + kw) * outlook.minutes) / 60;
  svg.setAttribute("aria-label", `Planned power. The cars get ${format.kwh(kwh)} in the next day.`);
}

export function drawMonths(svg, all, chosen, format, choose) {
  const most = Math.floor(svg.getBoundingClientRect().width / 48);
  const newest = Math.max(all.findIndex(({ cars }) => cars.name === chosen) - most + 1, 0);
  const months = all.slice(newest, newest + most).map(({ cars }) => cars).reverse();
  const { add, x, y, height } = axes(svg, Math.max(months.length, 6), 0, Math.max(1, ...months.map((month) => month.energy_kwh)), " kWh", format);
  months.forEach(({ name, energy_kwh: kwh, solar_share }, n) => {
    const bar = (from, to, kind) => add("rect", { class: kind, x: x(n + 0.15), width: x(0.7) - x(0), y: y(to), height: y(from) - y(to) });
    const bought = kwh * (1 - solar_share);
    const parts = [bar(0, bought, "cars"), bar(bought, kwh, "sun"), add("text", { x: x(n + 0.5), y: height - 4, "text-anchor": "middle" }, format.month(name, "short"))];
    for (const part of parts) {
      part.classList.add("month", name === chosen ? "chosen" : "other");
      part.addEventListener("click", () => choose(name));
    }
  });
  svg.setAttribute("aria-label", `Energy charged. ${months.map(({ name, energy_kwh }) => `${format.month(name)}: ${format.kwh(energy_kwh)}.`).join(" ")}`);
}

function axes(svg, count, least, most, unit, format) {
  const { width, height } = svg.getBoundingClientRect();
  const tick = niceStep((most - least || 1) / 4);
  const [bottom, top] = [Math.floor(least / tick), Math.ceil(most / tick) || 1].map((n) => n * tick);
  const label = (value) => format.number(value, Math.max(-Math.floor(Math.log10(tick) + 1e-9), 0));
  const left = Math.max(MARGIN.left, 7.5 * (label(top) + unit).length);
  const x = (step) => left + (step / count) * (width - left - MARGIN.right);
  const y = (value) =>
    MARGIN.top + (1 - (Math.min(value, top) - bottom) / (top - bottom)) * (height - MARGIN.top - MARGIN.bottom);
  const add = (tag, attributes, text = "") => {
    const node = svg.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    return Object.assign(node, { textContent: text });
  };

  svg.replaceChildren();
  for (let value = bottom; value < top + tick / 2; value += tick) {
    add("line", { class: "grid", x1: x(0), x2: x(count), y1: y(value), y2: y(value) });
    add("text", { x: 0, y: y(value) + 4 }, label(value) + (value > top - tick / 2 ? unit : ""));
  }
  return { add, x, y, width, height, top, bottom };
}

function frame(svg, outlook, format, least, most, unit = "") {
  const count = outlook.per_kwh.length;
  const { add, x, y, width, height, top, bottom } = axes(svg, count, least, most, unit, format);
  const timeOf = (step) => Date.parse(outlook.start) + step * outlook.minutes * 60_000;
  for (let step = 0; step < count && x(step) < width - 26; step++) {
    const [hour, minute] = format.wall(timeOf(step))[1].split(":").map(Number);
    if (minute < outlook.minutes && hour % (width < 700 ? 6 : 3) === 0) {
      add("text", { x: x(step), y: height - 4, "text-anchor": "middle" }, format.clock(timeOf(step)).replace(/:00(?=\s[AP]M)/i, ""));
    }
  }
  const present = (Date.parse(outlook.time) - timeOf(0)) / (outlook.minutes * 60_000);
  add("line", { class: "now", x1: x(present), x2: x(present), y1: y(top), y2: y(bottom) });
  const stairs = (values) => values.flatMap((value, n) => [n, n + 1].map((edge) => `${x(edge)} ${y(value)}`));
  return { add, stairs, timeOf, present: Math.floor(present) };
}

function niceStep(rough) {
  const power = 10 ** Math.floor(Math.log10(rough));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
}
