// The mouse and the finger on the map: pan, zoom, swipe, choose and draw.

import { pan, pointAt, zoom } from "./camera.js";
import { $, clamp } from "./dom.js";
import { addCorner, finishDrawing } from "./draw.js";
import { goToId } from "./queue.js";
import { around, shapeAt } from "./shapes.js";
import { emit, state } from "./state.js";

const STILL = 4; // pixels that a click may move

const canvas = $("map");
let last = null;
let moved = 0;

canvas.onpointerdown = (event) => {
  if (event.button || !event.isPrimary) return;
  canvas.setPointerCapture(event.pointerId);
  [last, moved] = [event, 0];
};

canvas.onpointermove = (event) => {
  if (last && event.isPrimary) {
    const by = [last.clientX - event.clientX, last.clientY - event.clientY];
    moved += Math.hypot(...by);
    last = event;
    if (moved > STILL) pan(...by);
  } else if (state.sketch) {
    state.sketch.pointer = pointAt(event);
    emit("sketch");
  }
};

canvas.onpointerup = canvas.onpointercancel = () => (last = null);

canvas.onclick = (event) => {
  if (moved > STILL || event.detail > 1) return;
  const point = pointAt(event);
  if (state.sketch) return addCorner(point);
  const shape = shapeAt(point);
  if (shape) goToId(shape.id, state.overview);
  else if (around.cells) zoom(4, point);
};

canvas.ondblclick = (event) => (state.sketch ? finishDrawing() : zoom(2, pointAt(event)));

canvas.addEventListener(
  "wheel",
  (event) => {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 33 : event.ctrlKey ? 5 : 1);
    zoom(2 ** clamp(-pixels / 240, -1, 1), pointAt(event));
  },
  { passive: false },
);

export function setSwipe(share) {
  state.swipe = clamp(share, 0, 1);
  emit("view");
}

const handle = $("handle");
handle.onpointerdown = (event) => {
  event.preventDefault();
  handle.setPointerCapture(event.pointerId);
};
handle.onpointermove = (event) => {
  const { left, width } = canvas.getBoundingClientRect();
  if (handle.hasPointerCapture(event.pointerId)) setSwipe((event.clientX - left) / width);
};
handle.onkeydown = (event) => {
  const way = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (!way) return;
  event.stopPropagation();
  setSwipe(state.swipe + way / 20);
};
