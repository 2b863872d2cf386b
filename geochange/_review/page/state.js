// What all parts of the page share, and the events by which they hear of changes.

export const state = {
  results: null,
  layer: null,
  /** The polygon in view; null in the overview and while it loads. */
  feature: null,
  overview: false,
  modes: { overview: "swipe", polygon: "pair" },
  /** In the modes "flicker" and "flip", 0 for before and 1 for after. */
  date: 0,
  swipe: 0.5,
  brightness: 1,
  shown: { outlines: true, probability: false, unseen: true },
  /** The corners of the outline that is being drawn, or null. */
  sketch: null,
};

export const mode = () => state.modes[state.overview ? "overview" : "polygon"];

const events = new EventTarget();

export function on(names, listener) {
  for (const name of names.split(" ")) events.addEventListener(name, (e) => listener(e.detail));
}

export const emit = (name, detail) => events.dispatchEvent(new CustomEvent(name, { detail }));
