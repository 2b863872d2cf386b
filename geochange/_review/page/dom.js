// Building the page. Content only ever goes in as text.

export const $ = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

/** Each option is a value, or a value and its text. */
export function fillSelect(select, options) {
  select.replaceChildren();
  for (const option of options) {
    const [value, text] = Array.isArray(option) ? option : [option, option];
    select.append(new Option(text, value));
  }
}

export const number = (value) =>
  value.toLocaleString("en", { maximumFractionDigits: Math.abs(value) < 10 ? 1 : 0 });

export const percent = (share) => `${Math.round(100 * share)}%`;

export const clamp = (value, least, most) => Math.max(least, Math.min(value, most));
