// The queue as a list, of which only the rows in sight exist.

import { $, clamp, element, number } from "./dom.js";
import { currentId, featureOf, fetchFeatures, goTo, queue } from "./queue.js";
import { on, state } from "./state.js";

const ROW = 26;
const TALLEST = 8e6; // pixels; browsers cut taller elements short
const SIGNS = { accepted: "✓", rejected: "✕", unsure: "?", drawn: "✎" };

const list = $("list");
const fitting = () => Math.max(Math.floor(list.clientHeight / ROW), 1);
const spare = () => Math.max(queue.ids.length - fitting(), 0);
const travel = () => Math.min(spare() * ROW, TALLEST);
const first = () => (travel() ? Math.round((list.scrollTop / travel()) * spare()) : 0);

export const areaOf = ({ area }) => (area === null ? "" : `${number(area)} ${state.results.unit}`);

export function kindOf({ id, type, damage, mark }) {
  if (id < 0 && !mark.verdict) return "deleted";
  return [mark.type ?? type, mark.damage ?? damage].filter(Boolean).join(", ");
}

function row(id, index) {
  const node = element("div", { className: "row", role: "option", id: `row-${index}` });
  Object.assign(node, { ariaSelected: id === currentId(), ariaPosInSet: index + 1 });
  node.ariaSetSize = queue.ids.length;
  node.dataset.index = index;
  const feature = featureOf(id);
  if (!feature) return node;
  const { verdict, note } = feature.mark;
  const sign = { className: verdict ?? "", role: "img", ariaLabel: verdict ?? "unchecked" };
  node.append(
    element("b", sign, SIGNS[verdict] ?? ""),
    element("span", { title: note ?? "" }, kindOf(feature) + (note ? ` – ${note}` : "")),
    element("span", {}, areaOf(feature)),
    element("span", {}, feature.confidence?.toFixed(2) ?? ""),
  );
  return node;
}

function render() {
  if (!state.layer) return;
  $("extent").style.height = `${travel() + list.clientHeight}px`;
  $("rows").style.height = `${list.clientHeight}px`;
  const [from, count] = [first(), queue.ids.length];
  const ids = queue.ids.slice(from, from + fitting() + 1);
  $("rows").replaceChildren(...ids.map((id, n) => row(id, from + n)));
  list.setAttribute("aria-activedescendant", `row-${queue.at}`);
  const place = state.overview ? "" : `${number(queue.at + 1)} of `;
  $("position").textContent = count ? place + number(count) : "None";
}

function refill() {
  render();
  if (state.layer) fetchFeatures(first(), first() + fitting() + 1);
}

function follow() {
  render();
  const margin = Math.min(3, fitting() >> 2);
  const wanted = clamp(first(), queue.at + 1 + margin - fitting(), queue.at - margin);
  if (spare()) list.scrollTop = (clamp(wanted, 0, spare()) / spare()) * travel();
  refill();
}

list.onscroll = refill;
list.onpointerdown = (event) => {
  const index = event.target.closest(".row")?.dataset.index;
  if (index !== undefined && !event.button) goTo(Number(index));
};
new ResizeObserver(follow).observe(list);
on("queue feature", follow);
on("features", render);
