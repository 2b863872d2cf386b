// Drawing what lies over the imagery in one pane: density, sheets, outlines and the sketch.

import { boundsOf, camera, extent, pane } from "./camera.js";
import { colourOf, heat, nameOf } from "./colours.js";
import { around } from "./shapes.js";
import { state } from "./state.js";

const LABELLED = 90; // pixels that a sheet needs for its name

export const densest = () => around.cells.reduce((most, cell) => Math.max(most, cell[2]), 1);

export function drawVectors(context) {
  const [left, top] = extent();
  const at = (x, y) => [(x - left) / camera.step, (y - top) / camera.step];

  function trace(rings) {
    context.beginPath();
    for (const ring of rings) {
      context.moveTo(...at(ring[0], ring[1]));
      for (let n = 2; n < ring.length; n += 2) context.lineTo(...at(ring[n], ring[n + 1]));
    }
  }

  function stroke(colour, width) {
    for (const [style, more] of [["#0006", 1.5], [colour, 0]]) {
      Object.assign(context, { strokeStyle: style, lineWidth: width + more, lineJoin: "round" });
      context.stroke();
    }
  }

  function density() {
    const [most, side] = [densest(), around.cell / camera.step];
    for (const [col, row, count] of around.cells) {
      context.fillStyle = heat(count / most);
      context.fillRect(...at(col * around.cell, row * around.cell), side - 0.5, side - 0.5);
    }
  }

  function sheet({ rings, name, error }) {
    const [l, t, r, b] = boundsOf(rings);
    const [[x0, y0], [x1, y1]] = [at(l, t), at(r, b)];
    if (x1 < 0 || y1 < 0 || x0 > size.width || y0 > size.height) return;
    trace(rings);
    context.fillStyle = "#ff3c6e55";
    if (error) context.fill();
    stroke(error ? colourOf("rejected") : "#fff8", error ? 2 : 0.75);
    if (x1 - x0 < LABELLED) return;
    const text = error ? `Failed: ${name}` : name;
    const width = Math.min(context.measureText(text).width, x1 - x0 - 14);
    const [x, y] = error ? [(x0 + x1 - width) / 2, (y0 + y1) / 2] : [x0 + 7, y1 - 8];
    context.fillStyle = "#000b";
    context.fillRect(x - 4, y - 13, width + 8, 18);
    context.fillStyle = "#fff";
    context.fillText(text, x, y, width);
  }

  function sketch({ corners, pointer }) {
    trace([[...corners, ...(pointer ? [pointer] : []), corners[0]].flat()]);
    stroke(colourOf("drawn"), 2);
    context.fillStyle = "#fff";
    for (const [x, y] of corners.map((corner) => at(...corner))) context.fillRect(x - 3, y - 3, 6, 6);
  }

  const { feature, shown, results } = state;
  const size = pane();
  context.font = "12px system-ui, sans-serif";
  if (shown.outlines && around.map === camera.map) {
    if (around.cells) density();
    for (const shape of around.shapes) {
      if (shape.id === feature?.id || (shape.id < 0 && !shape.verdict)) continue;
      trace(shape.rings);
      stroke(colourOf(nameOf(shape)), 1.5);
    }
  }
  for (const one of results.sheets.toReversed()) {
    if (one.map === camera.map && (one.error || (state.overview && shown.outlines))) sheet(one);
  }
  if (shown.outlines && feature?.rings && feature.map === camera.map) {
    trace(feature.rings);
    stroke("#fff", 5);
    context.strokeStyle = colourOf(nameOf({ ...feature, verdict: feature.mark.verdict }));
    context.lineWidth = 2.5;
    context.stroke();
  }
  if (state.sketch?.corners.length) sketch(state.sketch);
}
