// The facts of the polygon in view, and the fields that correct it.

import { showUnsaved } from "./api.js";
import { $, element, fillSelect } from "./dom.js";
import { areaOf, kindOf } from "./list.js";
import { on, state } from "./state.js";
import { edit } from "./verdicts.js";

const note = $("note");
let noted = null; // the polygon whose note is in the field

function facts(feature) {
  const { id, mark, confidence, sheet, place } = feature;
  const said = [mark.type && feature.type, mark.damage && feature.damage].filter(Boolean);
  const parts = [
    said.length && id >= 0 && `the model said ${said.join(", ")}`,
    areaOf(feature),
    confidence !== null && `confidence ${confidence.toFixed(2)}`,
    id >= 0 && `fid ${id}`,
    sheet && `sheet ${sheet}`,
    place ?? "its sheet's results are gone",
  ];
  return [
    element("b", {}, kindOf(feature)),
    element("b", { className: mark.verdict ?? "" }, mark.verdict ?? "unchecked"),
    ...parts.filter(Boolean).map((text) => element("span", {}, text)),
  ];
}

function render() {
  const { feature, overview } = state;
  const idle = overview ? "Click an outline, or press Enter to go to the queue." : "";
  $("facts").replaceChildren(...(feature ? facts(feature) : [idle]));
  const fields = (feature?.fields ?? []).map(([name, value]) => `${name}: ${value}`);
  $("fields").replaceChildren(...fields.map((text) => element("span", {}, text)));
  $("fields").title = fields.join("\n");
  for (const name of ["type", "damage"]) {
    $(name).value = feature?.mark[name] ?? feature?.[name] ?? "";
    $(name).disabled = !feature;
  }
  if (document.activeElement === note && noted?.id === feature?.id) return;
  saveNote();
  noted = feature && { id: feature.id, layer: state.layer.name, text: feature.mark.note ?? "" };
  note.value = noted?.text ?? "";
  note.disabled = !feature;
}

function saveNote() {
  if (!noted || note.value === noted.text) return;
  noted.text = note.value;
  edit({ note: note.value }, noted.id, noted.layer);
}

/** To the next option, or to that of the given index. */
export function choose(name, index = $(name).selectedIndex + 1) {
  const select = $(name);
  if (select.disabled || !select.length) return;
  select.selectedIndex = index % select.length;
  select.onchange();
}

for (const name of ["type", "damage"]) $(name).onchange = () => edit({ [name]: $(name).value });
note.oninput = () => showUnsaved("Enter saves the note");
note.onblur = () => {
  showUnsaved("");
  saveNote();
};
note.onkeydown = ({ key }) => {
  if (key === "Escape") note.value = noted?.text ?? "";
};
addEventListener("beforeunload", saveNote, { capture: true });

on("layer", () => {
  fillSelect($("type"), state.layer.types);
  fillSelect($("damage"), state.layer.grades);
  $("damage").parentNode.hidden = !state.layer.grades.length;
  $("fields").hidden = state.layer.name !== "buildings";
});
on("feature features", render);
