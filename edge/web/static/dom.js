// Small helpers for the page's elements. What people have named only ever goes in as text.

export const byId = (id) => document.getElementById(id);
export const fromTemplate = (id) => byId(id).content.firstElementChild.cloneNode(true);

export function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

export function button(text, onClick) {
  const made = Object.assign(element("button", text), { type: "button" });
  made.addEventListener("click", onClick);
  return made;
}

// Leaving equal text alone keeps a selection, and spares a screen reader the repetition.
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function tiles(list, pairs) {
  const tile = ([label, value]) => {
    const made = element("div");
    made.append(element("dt", label), element("dd", value));
    return made;
  };
  list.replaceChildren(...pairs.map(tile));
}

// Choices are pairs of a value and its label. A list is not rebuilt under someone's finger.
export function offer(select, choices, chosen) {
  const key = JSON.stringify([choices, chosen]);
  select.dataset.chosen = JSON.stringify(chosen);
  if (select.dataset.key === key || (select.dataset.key && document.activeElement === select)) return;
  select.dataset.key = key;
  select.replaceChildren(...choices.map(([value, label]) => new Option(label, JSON.stringify(value))));
  select.value = select.dataset.chosen;
}

// `take` is given the value, and says whether it was accepted.
export function onChoice(select, take) {
  select.addEventListener("change", async () => {
    if (!(await take(JSON.parse(select.value)))) select.value = select.dataset.chosen;
  });
}
