// Writing the accepted polygons into a file.

import { allWritten, ask } from "./api.js";
import { $, number } from "./dom.js";
import { state } from "./state.js";

const MANY_FILES = ["shp", "gdb"];

function show(text) {
  $("exported").textContent = text;
  $("replace").hidden = $("download").hidden = true;
}

async function run(overwrite) {
  const format = $("format").value;
  show("Writing…");
  try {
    await allWritten();
    const { path, name, count } = await ask("export", { layer: state.layer.name, format, overwrite });
    show(`Wrote ${number(count)} polygon${count === 1 ? "" : "s"} to ${path}`);
    Object.assign($("download"), { href: `exports/${name}`, hidden: MANY_FILES.includes(format) });
  } catch (error) {
    show(error.message);
    $("replace").hidden = !error.exists;
  }
}

export function openExport() {
  show("");
  $("export").showModal();
}

$("format").onchange = () => show("");
$("write").onclick = () => run(false);
$("replace").onclick = () => run(true);
