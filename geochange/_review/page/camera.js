// Which part of which map is in view. `step` is the map's pixels to one of the screen.

import { $, clamp } from "./dom.js";
import { emit, mode, state } from "./state.js";

const CLOSEST = 1 / 16;
const FRAMED = 0.25; // the step at which a polygon is shown with its surroundings, if it fits
const SMALLEST = 48; // pixels of the screen, to which a speck is enlarged beyond that
const ROOM = 2.4; // of a polygon's size

export const camera = { map: 0, x: 0, y: 0, step: 1 };

/** Side by side, the same view shows in two panes of this size. */
export function pane() {
  const { clientWidth, clientHeight } = $("stage");
  return { width: clientWidth / (mode() === "pair" ? 2 : 1), height: clientHeight };
}

/** Left, top, right and bottom in the map's pixels. */
export function extent({ x, y, step } = camera, margin = 1) {
  const [across, down] = Object.values(pane()).map((side) => (side * step * margin) / 2);
  return [x - across, y - down, x + across, y + down];
}

export function pointAt(event) {
  const [left, top] = extent();
  const stage = $("stage").getBoundingClientRect();
  const x = (event.clientX - stage.left) % pane().width;
  return [left + x * camera.step, top + (event.clientY - stage.top) * camera.step];
}

export function boundsOf(rings) {
  const bounds = [Infinity, Infinity, -Infinity, -Infinity];
  for (const ring of rings) {
    ring.forEach((value, n) => {
      bounds[n % 2] = Math.min(bounds[n % 2], value);
      bounds[2 + (n % 2)] = Math.max(bounds[2 + (n % 2)], value);
    });
  }
  return bounds;
}

export function framing(map, rings, room = ROOM) {
  const [left, top, right, bottom] = boundsOf(rings);
  const { width, height } = pane();
  const [across, down] = [right - left, bottom - top];
  const least = clamp(Math.max(across, down) / SMALLEST, CLOSEST, FRAMED);
  const step = Math.max((room * across) / width, (room * down) / height, least);
  return { map, x: (left + right) / 2, y: (top + bottom) / 2, step };
}

/** With the sheets that failed, which may lie beyond the results. */
export function wholeMap(map) {
  const { width, height } = state.results.maps[map];
  const sheets = state.results.sheets.filter((sheet) => sheet.error && sheet.map === map);
  return framing(map, [[0, 0, width, height], ...sheets.flatMap((sheet) => sheet.rings)], 1.06);
}

export function look(view) {
  Object.assign(camera, view);
  emit("camera");
}

export const pan = (across, down) =>
  look({ x: camera.x + across * camera.step, y: camera.y + down * camera.step });

export function zoom(factor, [x, y] = [camera.x, camera.y]) {
  if (!state.results.maps.length) return;
  const step = clamp(camera.step / factor, CLOSEST, 2 * wholeMap(camera.map).step);
  const ratio = step / camera.step;
  look({ x: x + (camera.x - x) * ratio, y: y + (camera.y - y) * ratio, step });
}
