// How far the review has come, also by the work of other tabs.

import { poll } from "./api.js";
import { $, element, number, percent } from "./dom.js";
import { notice } from "./messages.js";
import { on, state } from "./state.js";

const EVERY = 1500; // milliseconds
const Z = 1.96;

let latest = null;

/** Wilson's 95% interval. */
function interval(share, count) {
  const middle = share + Z ** 2 / (2 * count);
  const reach = Z * Math.sqrt((share * (1 - share)) / count + (Z / (2 * count)) ** 2);
  return [middle - reach, middle + reach].map((end) => percent(Math.max(end, 0) / (1 + Z ** 2 / count)));
}

function render() {
  if (!latest || !state.layer) return;
  const counts = latest.counts[state.layer.name];
  const { accepted, rejected, unsure } = counts;
  const [checked, decided, total] = [accepted + rejected + unsure, accepted + rejected, state.layer.count];
  $("progress").textContent = `${number(checked)} of ${number(total)} checked`;
  Object.assign($("bar"), { ariaValueNow: checked, ariaValueMax: total });
  $("bar").replaceChildren(
    ...Object.entries({ accepted, rejected, unsure }).map(([className, count]) => {
      const part = element("span", { className });
      part.style.width = `${(100 * count) / (total || 1)}%`;
      return part;
    }),
  );
  const some = Object.entries(counts).filter(([, count]) => count);
  $("counts").replaceChildren(
    ...some.map(([className, count]) => element("span", { className }, `${number(count)} ${className}`)),
  );
  if (latest.unmatched) {
    const title = "Verdicts on an earlier run's polygons that match none of these. They are kept.";
    $("counts").append(element("span", { title }, `${number(latest.unmatched)} unmatched`));
  }
  const share = accepted / decided;
  $("precision").textContent = decided
    ? `Precision so far ${percent(share)} (${interval(share, decided).join(" to ")})`
    : "";
}

export async function watch() {
  await poll().catch((error) => notice([error.message]));
  setTimeout(watch, EVERY);
}

on("progress", (progress) => {
  latest = progress;
  const { faults, behind } = progress;
  const more = faults.length > 2 && `${number(faults.length - 2)} more files cannot be shown.`;
  notice([...faults.slice(0, 2), more, behind]);
  render();
});
on("layer", render);
