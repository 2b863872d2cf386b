// The polygons to check, in an order that verdicts do not disturb, and the place in it.

import { allWritten, ask, request } from "./api.js";
import { framing, look, wholeMap, camera } from "./camera.js";
import { hint } from "./messages.js";
import { emit, on, state } from "./state.js";

const AHEAD = 3; // polygons whose imagery is fetched early
const PAGE = 25;
const KEPT = 3000;

/** `checked` tells for each id whether it had a verdict when the queue was made. */
export const queue = { ids: [], checked: [], at: 0 };

let features = new Map();
let marks = new Map(); // what has changed since then
let turn = 0;

export const featureOf = (id) => features.get(id) ?? null;
export const currentId = () => (state.overview ? undefined : queue.ids[queue.at]);
export const upcoming = () =>
  queue.ids.slice(queue.at + !state.overview, queue.at + 1 + AHEAD).map(featureOf).filter(Boolean);

const isChecked = (id, n) => (marks.has(id) ? marks.get(id).verdict : queue.checked[n]);

/** It starts at the first polygon without a verdict. */
export async function loadQueue(layer, choice) {
  const own = ++turn;
  await allWritten();
  const buffer = await (await request("queue", { layer: layer.name, choice })).arrayBuffer();
  if (own !== turn) return false;
  const count = buffer.byteLength / 9;
  if (layer !== state.layer) [features, marks] = [new Map(), new Map()];
  state.layer = layer;
  queue.ids = Array.from(new Float64Array(buffer, 0, count));
  queue.checked = Array.from(new Uint8Array(buffer, 8 * count));
  queue.at = Math.max(queue.checked.indexOf(0), 0);
  emit("queue");
  return true;
}

/** Those of the queue's places `from` to `to`, and a few more so that requests are rare. */
export async function fetchFeatures(from, to) {
  const lacking = (end) => queue.ids.slice(Math.max(from, 0), end).filter((id) => !features.has(id));
  if (!lacking(to).length) return;
  if (features.size > KEPT) features = new Map();
  const [into, ids] = [features, lacking(to + PAGE).slice(0, 200)];
  for (const id of ids) into.set(id, null);
  try {
    for (const feature of await ask("features", { layer: state.layer.name, ids })) {
      into.set(feature.id, { ...feature, mark: marks.get(feature.id) ?? feature.mark });
    }
  } catch (error) {
    for (const id of ids) into.delete(id);
    throw error;
  }
  emit("features");
}

function show(moves) {
  const feature = featureOf(currentId());
  state.feature = feature;
  if (feature?.rings && moves) look(framing(feature.map, feature.rings));
  emit("feature");
}

export function goTo(index, moves = true) {
  if (!queue.ids.length) return showWhole();
  Object.assign(state, { overview: false, sketch: null });
  queue.at = index;
  emit("view");
  show(moves || !featureOf(currentId()));
  fetchFeatures(index, index + AHEAD + PAGE / 2);
}

/** A polygon that the filters leave out joins the queue at this place. */
export function goToId(id, moves = true) {
  let index = queue.ids.indexOf(id);
  if (index < 0) {
    index = queue.at;
    queue.ids.splice(index, 0, id);
    queue.checked.splice(index, 0, 0);
    emit("queue");
  }
  goTo(index, moves);
}

export function step(by) {
  const index = queue.at + (state.overview ? 0 : by);
  if (index >= 0 && index < queue.ids.length) return goTo(index);
  hint(by > 0 ? "This is the end of the queue. N finds what is unchecked." : "This is the first.");
}

export async function goToUnchecked() {
  await allWritten();
  const from = queue.at + !state.overview;
  const isOpen = (id, n) => id >= 0 && !isChecked(id, n);
  const later = queue.ids.findIndex((id, n) => n >= from && isOpen(id, n));
  const index = later >= 0 ? later : queue.ids.findIndex(isOpen);
  if (index >= 0) goTo(index);
  else hint("Everything in this queue has a verdict.");
}

export function showWhole(map = camera.map) {
  Object.assign(state, { overview: true, sketch: null });
  show(false);
  if (state.results.maps.length) look(wholeMap(map));
  emit("view");
}

on("features", () => state.feature || show(true));
on("progress", (progress) => {
  const own = progress.marks.filter(({ layer }) => layer === state.layer?.name);
  for (const { id, mark } of own) {
    marks.set(id, mark);
    for (const feature of [featureOf(id), state.feature]) if (feature?.id === id) feature.mark = mark;
  }
  if (own.length) emit("features");
});
