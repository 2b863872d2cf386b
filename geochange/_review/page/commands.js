// Every command once: its keys, its name, what it does, and whether its button is down.

import { framing, look, pan, zoom } from "./camera.js";
import { choose } from "./detail.js";
import { $ } from "./dom.js";
import { toggleDrawing } from "./draw.js";
import { openExport } from "./export.js";
import { setSwipe } from "./pointer.js";
import { goTo, goToUnchecked, queue, showWhole, step } from "./queue.js";
import { emit, mode, state } from "./state.js";
import { edit, judge, undo } from "./verdicts.js";

const PAN = 120; // pixels
const BRIGHTNESS = [1, 1.5, 2.5, 4];
const WAYS = { Left: [-PAN, 0], Right: [PAN, 0], Up: [0, -PAN], Down: [0, PAN] };

function setMode(name) {
  state.modes[state.overview ? "overview" : "polygon"] = name;
  const { feature } = state;
  look(feature?.rings && !state.sketch && name === "pair" ? framing(feature.map, feature.rings) : {});
  emit("view");
}

function brighten() {
  state.brightness = BRIGHTNESS[(BRIGHTNESS.indexOf(state.brightness) + 1) % BRIGHTNESS.length];
  emit("view");
}

const verdict = (name, key, label, help) => ({
  keys: [key], label, help, needsPolygon: true,
  run: () => judge(name),
  isOn: () => state.feature?.mark.verdict === name,
});

const view = (name, key, label, help) => ({
  keys: [key], label, help,
  run: () => setMode(name),
  isOn: () => mode() === name,
});

const overlay = (name, key, label, help) => ({
  keys: [key], label, help,
  run() {
    state.shown[name] = !state.shown[name];
    emit("view");
  },
  isOn: () => state.shown[name],
});

/** Only those that `repeat` act again while their key is held. */
export const commands = {
  accept: verdict("accepted", "A", "Accept", "Accept, and move on"),
  reject: verdict("rejected", "R", "Reject", "Reject, and move on"),
  unsure: verdict("unsure", "U", "Unsure", "Mark as unsure, and move on"),
  clear: {
    keys: ["Delete", "Backspace"], label: "Clear", help: "Clear the verdict, or delete a drawn outline",
    needsPolygon: true, run: () => edit({ verdict: null }),
  },
  undo: { keys: ["Z", "Ctrl+Z"], label: "Undo", help: "Undo, and go back there", run: undo },
  next: { keys: ["J", "Down", "Right"], label: "Next", repeat: true, run: () => step(1) },
  previous: { keys: ["K", "Up", "Left"], label: "Previous", repeat: true, run: () => step(-1) },
  unchecked: { keys: ["N"], label: "Next unchecked", run: goToUnchecked },
  type: { keys: ["T"], label: "Change the type or status", run: () => choose("type") },
  damage: { keys: ["G"], label: "Change the grade of damage", run: () => choose("damage") },
  grade: { keys: [..."1234"], label: "Give that grade", run: (key) => choose("damage", key - 1) },
  note: { keys: ["C"], label: "Write a note; Enter saves it", run: () => $("note").focus() },
  draw: {
    keys: ["D"], label: "Draw", help: "Draw a missed building",
    run: toggleDrawing, isOn: () => Boolean(state.sketch),
  },
  export: { keys: ["E"], label: "Export", help: "Export the accepted changes", run: openExport },
  pair: view("pair", "B", "Side by side", "Both dates side by side"),
  swipe: view("swipe", "S", "Swipe", "Swipe between the dates"),
  slide: {
    keys: [",", "."], label: "Move the swipe", repeat: true,
    run: (key) => setSwipe(state.swipe + (key === "," ? -0.03 : 0.03)),
  },
  flicker: view("flicker", "F", "Flicker", "Flicker between the dates"),
  flip: {
    ...view("flip", "Space", "Flip", "Show the other date"),
    run() {
      state.date = 1 - state.date;
      setMode("flip");
    },
  },
  outlines: overlay("outlines", "O", "Outlines", "Outlines, or their density from afar"),
  probability: overlay("probability", "P", "Probability", "The probability of change"),
  unseen: overlay("unseen", "H", "Not seen", "Hatch the ground that could not be seen"),
  whole: { keys: ["M"], label: "Whole map", run: () => showWhole(), isOn: () => state.overview },
  centre: { keys: ["Enter"], label: "Back to the polygon", run: () => goTo(queue.at) },
  closer: { keys: ["+", "="], label: "Zoom in", repeat: true, run: () => zoom(1.5) },
  further: { keys: ["-"], label: "Zoom out", repeat: true, run: () => zoom(1 / 1.5) },
  brighter: {
    keys: ["L"], label: "Lighter", help: "Lighter imagery, in three steps",
    run: brighten, isOn: () => state.brightness > 1,
  },
  pan: {
    keys: Object.keys(WAYS).map((way) => `Shift+${way}`), shownKeys: ["Shift+arrow"],
    label: "Pan", repeat: true, run: (key) => pan(...WAYS[key.slice("Shift+".length)]),
  },
  help: { keys: ["?"], label: "Help", help: "This help", run: () => $("help").showModal() },
};
