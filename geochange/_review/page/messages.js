// Telling the reviewer: failures stay until dismissed, hints pass.

import { $ } from "./dom.js";

let timer;

export function fail(text) {
  $("failure").firstChild.textContent = text;
  $("failure").hidden = false;
}

/** Without `seconds` it stays until the next hint. */
export function hint(text, seconds = 4) {
  clearTimeout(timer);
  $("hint").textContent = text;
  $("hint").hidden = !text;
  if (seconds) timer = setTimeout(() => ($("hint").hidden = true), 1000 * seconds);
}

/** What is amiss for as long as it lasts. */
export function notice(lines) {
  const text = lines.filter(Boolean).join("\n");
  if ($("notice").textContent !== text) $("notice").textContent = text;
  $("notice").hidden = !text;
}

$("dismiss").onclick = () => ($("failure").hidden = true);
addEventListener("unhandledrejection", (event) => fail(event.reason.message));
