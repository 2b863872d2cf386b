// What a reviewer does to the polygon in view.

import { write } from "./api.js";
import { fail, hint } from "./messages.js";
import { currentId, goToId, step } from "./queue.js";
import { state } from "./state.js";

/** The page shows it only once it is saved. If that fails, it goes back to the polygon. */
export async function edit(change, id = currentId(), layer = state.layer.name) {
  if (id === undefined) return;
  try {
    await write("judge", { layer, id, change });
  } catch (error) {
    fail(`Not saved. ${error.message}`);
    if (layer === state.layer.name) goToId(id);
  }
}

/** In the overview no polygon has been seen yet, so the key only goes to the first. */
export function judge(verdict) {
  if (currentId() < 0 && verdict === "unsure") return hint("You drew this one. Reject deletes it.");
  edit({ verdict: currentId() < 0 && verdict === "rejected" ? null : verdict });
  step(1);
}

export async function undo() {
  try {
    const { key } = await write("undo", { layer: state.layer.name });
    hint(key ? "Undone." : "There is nothing to undo in this layer.", 2);
    if (key?.layer === state.layer.name) goToId(key.id);
  } catch (error) {
    fail(`Not undone. ${error.message}`);
  }
}
