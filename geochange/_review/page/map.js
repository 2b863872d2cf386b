// Painting the map, at most once a frame.

import { camera, extent, framing, pane } from "./camera.js";
import { $, element } from "./dom.js";
import { showFurniture } from "./furniture.js";
import { upcoming } from "./queue.js";
import { emit, mode, on, state } from "./state.js";
import { cached, TILE, tilesOf, want } from "./tiles.js";
import { drawVectors } from "./vectors.js";

const DATES = ["pre", "post"];
const FLICKER = 600; // milliseconds
const STRIPES = 14; // pixels apart
const COARSER = 5; // levels that may stand in for a tile until it has come

const canvas = $("map");
const context = canvas.getContext("2d");
const [joined, hatched] = [0, 1].map(() => element("canvas").getContext("2d"));
let isDue = false;

function repaint() {
  if (!isDue) requestAnimationFrame(paint);
  isDue = true;
}

/** Each part of the stage: its date, where it starts and ends, and where its view starts. */
function panes(width) {
  const split = mode() === "pair" ? width / 2 : width * state.swipe;
  if (mode() !== "pair" && mode() !== "swipe") return [[DATES[state.date], 0, width, 0]];
  const gap = mode() === "pair" ? 1 : 0;
  return [["pre", 0, split - gap, 0], ["post", split + gap, width, gap * split]];
}

/** They are joined before they are scaled, or each would be smoothed up to a visible seam. */
function drawTiles(tiles, target = context) {
  if (!tiles.length) return;
  const [cols, rows] = [tiles.map((tile) => tile.col), tiles.map((tile) => tile.row)];
  const [col, row] = [Math.min(...cols), Math.min(...rows)];
  const [width, height] = [Math.max(...cols) + 1 - col, Math.max(...rows) + 1 - row];
  Object.assign(joined.canvas, { width: width * TILE, height: height * TILE });
  for (const tile of tiles) drawTile(tile, (tile.col - col) * TILE, (tile.row - row) * TILE);
  const [left, top] = extent();
  const side = TILE * 2 ** tiles[0].level;
  const place = [col * side - left, row * side - top, width * side, height * side];
  target.drawImage(joined.canvas, ...place.map((pixels) => pixels / camera.step));
}

/** The tiles are a mask for stripes, which keep their width at any zoom. */
function hatch(tiles) {
  if (!tiles.some((tile) => cached(tile)?.image)) return;
  const { width, height } = pane();
  Object.assign(hatched.canvas, { width, height });
  Object.assign(hatched, { fillStyle: "#32005040", strokeStyle: "#d7a0ffcc", lineWidth: 1.5 });
  hatched.fillRect(0, 0, width, height);
  for (let x = 0; x < width + height; x += STRIPES) {
    hatched.moveTo(x, 0);
    hatched.lineTo(x - height, height);
  }
  hatched.stroke();
  hatched.globalCompositeOperation = "destination-in";
  drawTiles(tiles, hatched);
  context.drawImage(hatched.canvas, 0, 0);
}

function drawTile(tile, x, y) {
  for (let up = 0; up <= COARSER; up++) {
    const found = cached({ ...tile, level: tile.level + up, col: tile.col >> up, row: tile.row >> up });
    if (!found) continue;
    const [part, mask] = [TILE >> up, (1 << up) - 1];
    const source = [(tile.col & mask) * part, (tile.row & mask) * part, part, part];
    if (found.image) joined.drawImage(found.image, ...source, x, y, TILE, TILE);
    return;
  }
}

function paint() {
  isDue = false;
  if (!state.layer || !state.results.maps.length) return;
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  context.scale(devicePixelRatio, devicePixelRatio);
  const { probability, unseen } = state.shown;
  const overlays = [probability && "probability", unseen && state.results.unseen_share !== 0 && "unseen"];
  const kinds = [...DATES, ...overlays.filter(Boolean)];
  const tiles = state.feature || state.overview ? tilesOf(camera, kinds) : [];
  for (const [date, from, to, origin] of panes(width)) {
    context.save();
    context.beginPath();
    context.rect(from, 0, to - from, height);
    context.clip();
    context.translate(Math.round(origin * devicePixelRatio) / devicePixelRatio, 0);
    for (const kind of [date, ...overlays]) {
      if (kind === date && state.brightness !== 1) context.filter = `brightness(${state.brightness})`;
      (kind === "unseen" ? hatch : drawTiles)(tiles.filter((tile) => tile.kind === kind));
      context.filter = "none";
    }
    if (tiles.length || state.overview) drawVectors(context);
    context.restore();
  }
  const next = upcoming().filter((feature) => feature.rings);
  want([...tiles, ...next.flatMap(({ map, rings }) => tilesOf(framing(map, rings), kinds))]);
  const found = tiles.map(cached);
  canvas.ariaBusy = !(state.feature || state.overview) || !found.every(Boolean);
  canvas.dataset.shows = state.feature?.id ?? "";
  showFurniture(pane(), found.some((tile) => tile?.tooCoarse), canvas.ariaBusy === "true");
}

on("camera tile shapes view feature features sketch", repaint);
new ResizeObserver(() => emit("camera")).observe($("stage"));
setInterval(() => {
  if (mode() !== "flicker") return;
  state.date = 1 - state.date;
  repaint();
}, FLICKER);
