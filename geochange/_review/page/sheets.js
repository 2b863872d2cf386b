// A survey's sheets: those that failed, then the others by the density of their changes.

import { camera, framing, look } from "./camera.js";
import { $, element, fillSelect, number } from "./dom.js";
import { filterBySheet } from "./filters.js";
import { showWhole } from "./queue.js";
import { on, state } from "./state.js";

function openTab(name) {
  for (const tab of ["sheets", "queue"]) {
    $(tab).hidden = tab !== name;
    $(`tab-${tab}`).ariaPressed = tab === name;
  }
}

async function visit(sheet) {
  if (!sheet.error && sheet.count) return filterBySheet(sheet.name);
  if (!sheet.rings) return;
  showWhole(sheet.map);
  look(framing(sheet.map, sheet.rings, 1.5));
}

function entry(sheet, densest) {
  const per = state.results.unit === "px" ? "Mpx" : "km²";
  const node = element("button", { className: "sheet", onclick: () => visit(sheet) });
  node.append(element("span", {}, sheet.name));
  if (sheet.error) {
    node.append(element("b", { className: "rejected" }, "failed"), element("small", {}, sheet.error));
  } else {
    const meter = element("meter", { value: sheet.density / densest, ariaHidden: true });
    node.append(element("span", {}, `${number(sheet.count)} · ${number(sheet.density)}/${per}`), meter);
    node.title = "Check this sheet's changes";
  }
  return node;
}

export function showSheets() {
  const { sheets, maps, is_survey: isSurvey } = state.results;
  fillSelect($("maps"), maps.map((map, n) => [n, map.name]));
  $("maps").hidden = maps.length < 2;
  if (!isSurvey) return;
  const done = sheets.filter((sheet) => !sheet.error);
  const failed = sheets.length - done.length;
  $("sheet-count").textContent =
    `${number(done.length)} done, ${failed ? number(failed) : "none"} failed. Densest change first.`;
  for (const sheet of sheets) $("sheet-list").append(entry(sheet, done[0]?.density || 1));
  $("tabs").hidden = false;
  openTab("sheets");
}

$("tab-sheets").onclick = () => {
  openTab("sheets");
  showWhole();
};
$("tab-queue").onclick = () => openTab("queue");
$("maps").onchange = () => showWhole(Number($("maps").value));
on("camera", () => ($("maps").value = camera.map));
on("feature", () => state.overview || openTab("queue"));
