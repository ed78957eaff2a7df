// Line charts in SVG.

const short = (value, digits = 4) => {
  const rounded = Number(value.toPrecision(digits));
  return rounded && (Math.abs(rounded) < 1e-3 || Math.abs(rounded) >= 1e7) ? rounded.toExponential() : String(rounded);
};

function extent(values) {
  const low = values.reduce((a, b) => Math.min(a, b), Infinity);
  const high = values.reduce((a, b) => Math.max(a, b), -Infinity);
  const pad = high > low ? 0 : Math.abs(low) * 0.1 || 1;
  return [low - pad, high + pad];
}

function ticks([low, high], whole) {
  const power = 10 ** Math.floor(Math.log10((high - low) / 6));
  const step = Math.max([1, 2, 5, 10].find((m) => (high - low) / (m * power) <= 7) * power, whole ? 1 : 0);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.min(Math.floor(high / step) - first + 1, 10) }, (_, i) => (first + i) * step);
}

// Each series has `points`, a `colour`, and may be `dashed` or a filled `band`.
function chart(svg, series, xLabel, yLabel, logarithmic) {
  const add = (tag, attributes, text) => {
    const node = svg.appendChild(document.createElementNS(svg.namespaceURI, tag));
    for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
    node.textContent = text ?? "";
  };
  const all = series.flatMap((one) => one.points);
  if (!all.length) return;
  const xs = extent(all.map((p) => p[0])), ys = extent(all.map((p) => p[1]));
  const x = (value) => 90 + (430 * (value - xs[0])) / (xs[1] - xs[0]);
  const y = (value) => 300 - (285 * (value - ys[0])) / (ys[1] - ys[0]);
  svg.setAttribute("viewBox", "0 0 540 355");
  for (const tick of ticks(ys, logarithmic)) {
    add("line", { x1: 82, x2: 528, y1: y(tick), y2: y(tick), stroke: "#e3e7ec" });
    add("text", { x: 78, y: y(tick) + 4, "text-anchor": "end" }, logarithmic ? `1e${tick}` : short(tick, 6));
  }
  for (const tick of ticks(xs, true)) add("text", { x: x(tick), y: 324, "text-anchor": "middle" }, tick);
  add("text", { x: 305, y: 348, "text-anchor": "middle" }, xLabel);
  add("text", { transform: "translate(13 160) rotate(-90)", "text-anchor": "middle" }, yLabel);
  for (const { points, colour, dashed, band } of series) {
    const style = { fill: band ? colour : "none", stroke: colour, "stroke-width": band ? 4 : 1.6 };
    add("polyline", { points: points.map((p) => `${x(p[0])},${y(p[1])}`).join(" "), "stroke-dasharray": dashed ? "5 4" : "", ...style });
    for (const p of band || points.length > 100 ? [] : points) add("circle", { cx: x(p[0]), cy: y(p[1]), r: dashed ? 1.8 : 2.8, fill: colour });
  }
}
