// Fetching and keeping the map's tiles: those in view first, then those of the next polygons.

import { extent } from "./camera.js";
import { emit, state } from "./state.js";

export const TILE = 256;

const KEPT = 700;
const AT_ONCE = 4; // of the browser's six connections, so that a verdict never waits for one
const SLOW_LEVEL = 3;
const RETRY = 5000; // milliseconds

const cache = new Map();
const loading = new Map();
let wanted = [];

const address = (tile) =>
  `tiles/${state.results.run}/${tile.map}/${tile.kind}/${tile.level}/${tile.col}/${tile.row}`;

/** The tiles of a view, from its middle outward. */
export function tilesOf(view, kinds) {
  const { width, height } = state.results.maps[view.map];
  const level = Math.max(Math.floor(Math.log2(view.step / devicePixelRatio) + 0.5), 0);
  const side = TILE * 2 ** level;
  const [left, top, right, bottom] = extent(view);
  const tiles = [];
  for (let row = Math.max(Math.floor(top / side), 0); row * side < Math.min(bottom, height); row++) {
    for (let col = Math.max(Math.floor(left / side), 0); col * side < Math.min(right, width); col++) {
      const away = Math.hypot((col + 0.5) * side - view.x, (row + 0.5) * side - view.y);
      tiles.push(...kinds.map((kind) => ({ map: view.map, kind, level, col, row, away })));
    }
  }
  return tiles.sort((a, b) => a.away - b.away);
}

/** `{ image, tooCoarse }` once it has come; `image` is null where there is nothing to show. */
export function cached(tile) {
  const key = address(tile);
  const found = cache.get(key);
  if (cache.delete(key)) cache.set(key, found);
  return found;
}

export function want(tiles) {
  wanted = tiles;
  const keys = new Set(tiles.map(address));
  for (const [key, { level, control }] of loading) {
    if (level >= SLOW_LEVEL && !keys.has(key)) control.abort();
  }
  for (const tile of tiles) {
    const key = address(tile);
    if (loading.size >= (tile.level >= SLOW_LEVEL ? AT_ONCE / 2 : AT_ONCE)) continue;
    if (!cache.has(key) && !loading.has(key)) load(key, tile.level);
  }
}

async function load(key, level) {
  const control = new AbortController();
  loading.set(key, { level, control });
  try {
    const response = await fetch(key, { signal: control.signal });
    if (!response.ok) throw new Error(response.statusText);
    const image = response.status === 200 ? await createImageBitmap(await response.blob()) : null;
    cache.set(key, { image, tooCoarse: response.headers.has("Too-Coarse") });
  } catch {
    if (!control.signal.aborted) {
      cache.set(key, { image: null });
      setTimeout(() => cache.delete(key) && emit("tile"), RETRY);
    }
  }
  loading.delete(key);
  for (const [old, { image }] of cache) {
    if (cache.size <= KEPT) break;
    image?.close();
    cache.delete(old);
  }
  want(wanted);
  emit("tile");
}
