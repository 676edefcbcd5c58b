// Pictures of numbers. Each is labelled in words, so none depends on telling colours apart.
import { el, number, percent, table } from "./dom.js";

export const bar = (share) =>
  el("span", { class: "bar", "--share": share, "aria-hidden": "true" });

/** The likeliest states of a belief. */
export const likeliest = (belief, count) =>
  Object.entries(belief).sort((a, b) => b[1] - a[1]).slice(0, count);

/** One named row of a timeline, with a height from 0 to 1 for each observation. */
export function lane(name, heights, kind) {
  const outline = kind === "marks"
    ? heights.map((height, n) => (height ? `M${n} 0h1v1h-1z` : "")).join("")
    : `M0 1${heights.map((height, n) => `V${(1 - height).toFixed(3)}H${n + 1}`).join("")}V1Z`;
  const mean = heights.reduce((sum, height) => sum + height, 0) / heights.length;
  return el("div", { class: `lane ${kind}` },
    el("span", {}, name),
    el("svg", {
      viewBox: `0 0 ${heights.length} 1`,
      preserveAspectRatio: "none",
      role: "img",
      "aria-label": `${name}: ${percent(mean)} on average`,
    }, el("path", { d: outline })));
}

export function heatMap(title, corner, rowNames, columnNames, rows) {
  const largest = Math.max(...rows.flat().map(Math.abs)) || 1;
  // The root keeps rare transitions visible beside a diagonal near 1.
  const cell = (value) => el("span", {
    class: value < 0 ? "heat negative" : "heat",
    "--share": Math.sqrt(Math.abs(value) / largest),
  }, value !== 0 && Math.abs(value) < 0.00095 ? value.toExponential(0) : number(value));
  const named = rows.map((row, n) => [rowNames[n], ...row.map(cell)]);
  return el("figure", {}, el("figcaption", {}, title), table(title, [corner, ...columnNames], named));
}
