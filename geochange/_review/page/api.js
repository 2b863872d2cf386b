// Talking to the server. Writes go one at a time, in the order in which they were made.

import { $ } from "./dom.js";
import { emit, state } from "./state.js";

const GONE =
  "The review server does not answer. Start geochange review again, and open its new address.";
const tab = crypto.randomUUID();

let revision = 0;
let opened = null;
let writes = Promise.resolve();
let waiting = 0;
let failed = false;

export async function request(name, body = {}) {
  const content = JSON.stringify({ run: state.results?.run, since: revision, ...body });
  const headers = { "Content-Type": "application/json" };
  const options = { method: "POST", headers, body: content };
  const response = await fetch(`api/${name}`, options).catch(() => null);
  if (!response || response.status === 403) throw new Error(GONE);
  if (response.ok) return response;
  const answer = await response.json().catch(() => ({ error: "The server failed: see its terminal." }));
  if (answer.replaced) {
    sessionStorage.replaced = waiting ? "unsaved" : "saved";
    waiting = 0;
    location.reload();
  }
  throw Object.assign(new Error(answer.error), answer);
}

export const ask = async (name, body) => (await request(name, body)).json();

/** A slow answer may be older than one that came before it. */
function take(progress) {
  opened ??= progress.revision;
  if (progress.revision >= revision) {
    revision = progress.revision;
    emit("progress", progress);
  }
  return progress;
}

export const poll = async () => take(await ask("progress"));

/** Resolves once the server has it on the disk. */
export function write(name, body) {
  failed &&= waiting > 0;
  waiting += 1;
  showSaving();
  const done = writes.then(() => ask(name, { tab, ...body, ...(name === "undo" && { opened }) }));
  writes = done.then(take, () => (failed = true)).then(() => {
    waiting = Math.max(waiting - 1, 0);
    showSaving();
  });
  return writes.then(() => done);
}

export const allWritten = () => writes;

export const showUnsaved = (text) => Object.assign($("saved"), { textContent: text, className: "" });

function showSaving() {
  $("saved").textContent = waiting ? "Saving…" : failed ? "Not saved" : "Saved";
  $("saved").className = waiting ? "" : failed ? "rejected" : "accepted";
}

addEventListener("beforeunload", (event) => waiting && event.preventDefault());
