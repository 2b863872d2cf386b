// Opening the review: a survey at its overview, one scene at its first unchecked change.

import "./list.js";
import "./map.js";
import { ask } from "./api.js";
import { bindControls } from "./controls.js";
import { $, element, fillSelect, percent } from "./dom.js";
import { openLayer } from "./filters.js";
import { fail, hint } from "./messages.js";
import { watch } from "./progress.js";
import { goTo, queue, showWhole } from "./queue.js";
import { showSheets } from "./sheets.js";
import { state } from "./state.js";

function describe({ folder, model, layers, warnings, unseen, unseen_share: share }) {
  document.title = `${folder} – geochange review`;
  $("title").textContent = $("title").title = folder;
  fillSelect($("layer"), layers);
  $("layer").hidden = layers.length < 2;
  const causes = Object.keys(unseen).join(", ").replaceAll("_", " ");
  const gaps = share ? [`${percent(share)} of the ground could not be seen: ${causes}.`] : [];
  const lines = [`The model is ${model}.`, ...gaps, ...warnings];
  $("about").append(...lines.map((text) => element("li", {}, text)));
}

function tellOfNewRun() {
  const text = "A new run has replaced the results, and has the verdicts that match.";
  if (sessionStorage.replaced === "unsaved") fail(`${text} Your last step was not saved.`);
  else if (sessionStorage.replaced) hint(text, 10);
  delete sessionStorage.replaced;
}

async function start() {
  const results = (state.results = await ask("results"));
  describe(results);
  showSheets();
  watch();
  // A run has the layer of buildings only if that is what its user asked for.
  if (results.layers.includes("buildings")) $("layer").value = "buildings";
  await openLayer($("layer").value);
  bindControls();
  if (results.is_survey) showWhole(0);
  else goTo(queue.at);
  if (!state.layer.count) hint("The run found no change. Draw what it has missed.", 8);
  else if (!queue.ids.length) hint("All buildings are unchanged. The filter Type lists them.", 8);
  tellOfNewRun();
}

start();
