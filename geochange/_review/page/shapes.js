// The outlines around the view, or their density where they would be specks.

import { ask } from "./api.js";
import { boundsOf, camera, extent } from "./camera.js";
import { emit, on, state } from "./state.js";

const DENSE_STEP = 6;

export const around = { map: null, shapes: [], cells: null, cell: 0 };

let asked = null;
let busy = false;

function isCovered(dense) {
  if (!asked || asked.map !== camera.map || asked.layer !== state.layer.name) return false;
  const [left, top, right, bottom] = extent();
  const [l, t, r, b] = asked.view;
  const isAlike = asked.dense === dense && Math.abs(Math.log2(asked.step / camera.step)) < 0.5;
  return isAlike && l <= left && t <= top && r >= right && b >= bottom;
}

async function refresh() {
  const dense = state.overview && camera.step > DENSE_STEP;
  if (busy || !state.layer || !state.results.maps.length || isCovered(dense)) return;
  const { map, step } = camera;
  const own = (asked = { layer: state.layer.name, map, view: extent(camera, 1.5), step, dense });
  busy = true;
  const answer = await ask("view", own).catch(() => null); // the poll tells of a fault
  Object.assign(around, { map, shapes: [], cells: null }, answer);
  busy = false;
  emit("shapes");
  refresh();
}

function contains(rings, x, y) {
  let inside = false;
  for (const r of rings) {
    for (let n = 0; n + 3 < r.length; n += 2) {
      const [x0, y0, x1, y1] = r.slice(n, n + 4);
      if (y0 > y !== y1 > y && x < x0 + ((y - y0) * (x1 - x0)) / (y1 - y0)) inside = !inside;
    }
  }
  return inside;
}

/** The last drawn, or one so small that the pointer is next to it. */
export function shapeAt([x, y]) {
  const isNear = ({ rings }) => {
    const [left, top, right, bottom] = boundsOf(rings);
    return Math.hypot((left + right) / 2 - x, (top + bottom) / 2 - y) < 8 * camera.step;
  };
  const shapes = around.shapes.filter((shape) => shape.id >= 0 || shape.verdict);
  return shapes.findLast(({ rings }) => contains(rings, x, y)) ?? shapes.find(isNear);
}

on("camera", refresh);
on("progress", ({ marks }) => {
  if (!marks.length) return;
  for (const { layer, id, mark } of marks) {
    const shape = layer === state.layer?.name && around.shapes.find((s) => s.id === id);
    if (shape) shape.verdict = mark.verdict;
  }
  if (busy || marks.some(({ id }) => id < 0)) asked = null;
  emit("shapes");
  refresh();
});
