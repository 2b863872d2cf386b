// Choosing the layer, and what its queue holds.

import { ask } from "./api.js";
import { $, fillSelect } from "./dom.js";
import { hint } from "./messages.js";
import { goTo, loadQueue, queue } from "./queue.js";
import { emit, state } from "./state.js";

const NOT = "\tall but "; // no type starts like this

const form = $("filters");
const fields = form.elements;

function choice() {
  const { sort, ...given } = Object.fromEntries(new FormData(form));
  const chosen = { sort: sort.replace("-", ""), descending: sort.startsWith("-") };
  for (const [name, value] of Object.entries(given).filter(([, value]) => value !== "")) {
    if (name === "type" && value.startsWith(NOT)) chosen.not_type = value.slice(NOT.length);
    else chosen[name] = fields[name].type === "number" ? Number(value) : value;
  }
  return chosen;
}

function offer(name, options) {
  fillSelect(fields[name], [["", "all"], ...options]);
  fields[name].parentNode.hidden = !options.length;
  fields.sort.querySelector(`[value="${name}"]`).hidden = !options.length;
}

export async function openLayer(name) {
  const layer = await ask("layer", { layer: name });
  const sheets = state.results.sheets.filter((sheet) => !sheet.error).map((sheet) => sheet.name);
  const changed = layer.types.includes("unchanged") ? [`${NOT}unchanged`] : [];
  offer("type", [...changed, ...layer.types]);
  if (changed.length && !layer.grades.length) fields.type.value = changed[0]; // a register
  offer("damage", layer.grades);
  offer("sheet", sheets.sort());
  $("area-name").textContent = `Area, ${state.results.unit}`;
  if (await loadQueue(layer, choice())) emit("layer");
}

function start() {
  goTo(queue.at);
  if (!queue.ids.length) hint(state.layer.count ? "Nothing matches these filters." : "This layer is empty.");
}

async function apply() {
  if (await loadQueue(state.layer, choice())) start();
}

export function filterBySheet(name) {
  fields.sheet.value = name;
  return apply();
}

form.onchange = apply;
form.onsubmit = (event) => event.preventDefault();
$("layer").onchange = () => openLayer($("layer").value).then(start);
