// The colours of outlines: by verdict once there is one, else by grade or type.

const COLOURS = {
  accepted: "#00dc82", rejected: "#ff3c6e", unsure: "#be96ff", drawn: "#00e6e6",
  appeared: "#ff6a00", new: "#ff6a00", built: "#ff6a00", removed: "#0096ff", extended: "#ffb070",
  unchanged: "#d8dde5", "not seen": "#8a8f99", intact: "#d8dde5",
  minor: "#ffdd00", major: "#ff6a00", destroyed: "#e00000",
};
const OTHER = "#ffdd00";

export const nameOf = ({ verdict, damage, type }) => verdict ?? damage ?? type ?? "";
export const colourOf = (name) => (Object.hasOwn(COLOURS, name) ? COLOURS[name] : OTHER);

/** From few changes, at 0, to the most, at 1. */
export const heat = (share) => `hsl(${55 - 55 * share} 100% 52% / ${0.3 + 0.35 * share})`;
