// Binding the commands to their keys and buttons, and listing them in the help.

import { commands } from "./commands.js";
import { $, element } from "./dom.js";
import { dropCorner, finishDrawing, toggleDrawing } from "./draw.js";
import { on, state } from "./state.js";

const WHILE_DRAWING = { Enter: finishDrawing, Backspace: dropCorner, Escape: toggleDrawing };
const SHORT = { Delete: "Del", Backspace: "⌫", Down: "↓", Up: "↑", Left: "←", Right: "→" };

const buttons = [...document.querySelectorAll("[data-command]")];
const keyCap = (key) => element("kbd", {}, SHORT[key] ?? key);
let usesPointer = false;

function keyOf({ key, code, ctrlKey, metaKey, shiftKey }) {
  const letter = /^\p{L}$/u.test(key) && (/^[a-z]$/i.test(key) ? key : code.replace("Key", ""));
  const name = letter ? letter.toUpperCase() : key === " " ? "Space" : key.replace("Arrow", "");
  const isShifted = shiftKey && (key.startsWith("Arrow") || ctrlKey || metaKey);
  return `${ctrlKey || metaKey ? "Ctrl+" : ""}${isShifted ? "Shift+" : ""}${name}`;
}

/** A control that has the focus keeps the keys that work it. */
function belongsTo(target, key) {
  if (target.matches("select")) return ["Up", "Down", "Left", "Right", "Enter", "Space"].includes(key);
  return target.matches("input") || (target.matches("button, a") && ["Enter", "Space"].includes(key));
}

function press(event) {
  const [key, { target }] = [keyOf(event), event];
  usesPointer &&= key !== "Tab";
  if (event.altKey || event.isComposing || document.querySelector("dialog[open]")) return;
  if (target.matches("input") && (key === "Enter" || key === "Escape")) return target.blur();
  if (belongsTo(target, key)) return;
  const command = Object.values(commands).find(({ keys }) => keys.includes(key));
  const own = state.sketch && WHILE_DRAWING[key];
  const run = own || command?.run;
  if (!run) return;
  event.preventDefault();
  if (!own && state.sketch && command.needsPolygon) return;
  if (!event.repeat || command?.repeat) run(key);
}

function refresh() {
  for (const button of buttons) {
    const { isOn, needsPolygon } = commands[button.dataset.command];
    if (isOn) button.ariaPressed = isOn();
    button.disabled = Boolean(needsPolygon && (state.overview || state.sketch));
  }
}

export function bindControls() {
  for (const button of buttons) {
    const { keys, label, help = label, run } = commands[button.dataset.command];
    button.append(button.dataset.text ?? label, keyCap(keys[0]));
    Object.assign(button, { ariaLabel: label, ariaKeyShortcuts: keys[0], onclick: () => run() });
    button.title = `${help} (${keys[0]})`;
  }
  for (const { keys, shownKeys = keys, label, help = label } of Object.values(commands)) {
    const caps = element("dt", {}, ...shownKeys.map(keyCap));
    $("keys").append(element("div", {}, caps, element("dd", {}, help)));
  }
  addEventListener("keydown", press);
  // After a click, the keys should go on working the review and not the control.
  addEventListener("pointerdown", () => (usesPointer = true));
  for (const [type, selector] of [["click", "button"], ["change", "select"]]) {
    addEventListener(type, ({ target }) => usesPointer && target.closest(selector)?.blur());
  }
  on("view feature features", refresh);
}
