// Drawing a change that the model has missed.

import { write } from "./api.js";
import { camera } from "./camera.js";
import { $ } from "./dom.js";
import { fail, hint } from "./messages.js";
import { goToId } from "./queue.js";
import { emit, on, state } from "./state.js";

const CLOSE = 7; // pixels from the first corner, at which a click closes the outline
const HOW = "Click each corner. Enter or a double click saves, Backspace takes one back, Esc cancels.";

export function toggleDrawing() {
  state.sketch = state.sketch ? null : { corners: [], pointer: null };
  hint(state.sketch ? HOW : "", 0);
  emit("view");
}

export function addCorner([x, y]) {
  const { corners } = state.sketch;
  const isAt = (corner, reach) => Math.hypot(corner[0] - x, corner[1] - y) < reach * camera.step;
  if (corners.length > 2 && isAt(corners[0], CLOSE)) return finishDrawing();
  if (!corners.length || !isAt(corners.at(-1), 2)) corners.push([x, y]);
  emit("sketch");
}

export function dropCorner() {
  state.sketch.corners.pop();
  emit("sketch");
}

/** An outline that is refused stays, so that it can be mended. */
export async function finishDrawing() {
  const { sketch } = state;
  if (sketch.corners.length < 3) return hint(`An outline needs three corners. ${HOW}`, 0);
  toggleDrawing();
  try {
    const body = { layer: state.layer.name, map: camera.map, ring: sketch.corners };
    goToId((await write("draw", body)).key.id);
  } catch (error) {
    fail(`Not saved. ${error.message}`);
    state.sketch = sketch;
    emit("view");
  }
}

on("view", () => {
  $("map").classList.toggle("drawing", Boolean(state.sketch));
  if (!state.sketch && $("hint").textContent.endsWith(HOW)) hint("");
});
