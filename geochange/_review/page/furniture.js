// What stands on the map: the dates' names, the swipe's handle, the scale bar and the legend.

import { camera } from "./camera.js";
import { colourOf, heat, nameOf } from "./colours.js";
import { $, element, number } from "./dom.js";
import { around } from "./shapes.js";
import { mode, state } from "./state.js";
import { densest } from "./vectors.js";

const MOST_NAMES = 8;
const PROBABILITY = "linear-gradient(90deg, #28148c, #eb5046, #fff03c)";
const HATCH = "repeating-linear-gradient(135deg, #d7a0ff 0 2px, #320050 2px 5px)";

export function showFurniture(pane, isTooCoarse, isLoading) {
  const isSplit = mode() === "pair" || mode() === "swipe";
  $("left-date").textContent = isSplit || !state.date ? "Before" : "After";
  $("right-date").hidden = !isSplit;
  $("handle").hidden = mode() !== "swipe";
  $("handle").style.left = `${100 * state.swipe}%`;
  $("handle").ariaValueNow = Math.round(100 * state.swipe);
  showScale(Math.min(pane.width / 4, 140));
  const remark = isTooCoarse ? "Zoom in to see the imagery" : isLoading && "Loading…";
  $("legend").replaceChildren(...(remark ? [element("b", {}, remark)] : []), ...legend());
}

function showScale(room) {
  const { metres } = state.results.maps[camera.map];
  const most = room * camera.step * (metres ?? 1);
  const power = 10 ** Math.floor(Math.log10(most));
  const length = power * [5, 2, 1].find((digit) => digit * power <= most * 1.001);
  $("scale").style.width = `${(room * length) / most}px`;
  $("scale").textContent =
    metres && length >= 1000 ? `${number(length / 1000)} km` : `${number(length)} ${metres ? "m" : "px"}`;
}

function legend() {
  const { shown, results } = state;
  const entries = [];
  if (shown.outlines && around.cells?.length) {
    const ramp = `linear-gradient(90deg, ${heat(0)}, ${heat(1)})`;
    entries.push([`1 to ${number(densest())} changes in a square`, ramp, 40]);
  } else if (shown.outlines) {
    const names = new Set(around.shapes.filter((s) => s.id >= 0 || s.verdict).map(nameOf));
    entries.push(...[...names].sort().slice(0, MOST_NAMES).map((name) => [name, colourOf(name)]));
  }
  if (shown.probability) entries.push(["probability 0 to 1", PROBABILITY, 40]);
  if (shown.unseen && results.unseen_share) entries.push(["ground not seen", HATCH, 16]);
  return entries.map(([text, background, width = 10]) => {
    const swatch = element("i");
    Object.assign(swatch.style, { background, width: `${width}px` });
    return element("span", {}, swatch, text);
  });
}
