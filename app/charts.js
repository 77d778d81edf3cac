// Charts by step, drawn by Plotly: lines with bands, and stacked shares.

import { make } from "./dom.js";

const COLOURS = ["#1f6fb2", "#d9730d", "#2a9461", "#b8336a", "#7451a6", "#8a6d1a", "#1296a8", "#5c6670"];
// From dark to light, so that conditions keep their order and differ in print too.
const RAMP = ["#440154", "#482878", "#3e4989", "#31688e", "#26828e", "#1f9e89", "#35b779", "#6ece58", "#b5de2b", "#fde725"];
const FEW_STEPS = 30;
export const GREY = "#5c6670", RED = "#b3261e";

// Plotly reads tags in a label, and makes live links of them.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

export const share = (value) => `${(100 * value).toFixed(1)}%`;

// The figure of a line at a step, with its range if it has one.
export function withRange({ mean, low, high }, t, format) {
  if ((mean[t] ?? null) === null) return "–";
  const ends = low ? [low[t], high[t]].map(format) : [];
  return format(mean[t]) + (ends[0] === ends[1] ? "" : ` (${ends.join(" to ")})`);
}

function traceOf(line, periods, format) {
  return {
    x: periods.slice(0, line.mean.length).map(plain),
    y: line.mean,
    name: plain(line.name),
    hoverinfo: "text",
    hovertext: line.mean.map((_, t) => plain(`${line.name}: ${withRange(line, t, format)}${line.remarks?.[t] ?? ""}`)),
  };
}

// Each of `lines` has a name and its mean by step. It may have low and high, a colour, a dash,
// and remarks by step.
export function lineChart(title, periods, lines, format, rangemode = "tozero") {
  const traces = lines.flatMap((line, k) => {
    const color = line.colour ?? COLOURS[k % COLOURS.length];
    const trace = { ...traceOf(line, periods, format), legendgroup: String(k) };
    const edge = { x: trace.x, legendgroup: trace.legendgroup, mode: "lines", line: { width: 0 }, showlegend: false, hoverinfo: "skip" };
    const band = line.low ? [{ ...edge, y: line.low }, { ...edge, y: line.high, fill: "tonexty", fillcolor: `${color}26` }] : [];
    const isPoint = line.mean.filter((value) => value !== null).length === 1;
    const mode = isPoint || (periods.length <= FEW_STEPS && !line.dash) ? "lines+markers" : "lines";
    return [...band, { ...trace, mode, line: { color, dash: line.dash } }];
  });
  return { title, traces, layout: { yaxis: { rangemode, tickformat: format === share ? "~%" : "," } } };
}

// The `shares` are like lines, and add up to 1 at each step.
export function stackedChart(title, periods, shares) {
  const shade = (k) => RAMP[Math.round((RAMP.length - 1) * (shares.length > 4 ? k / (shares.length - 1) : (k + 1) / shares.length))];
  const line = { color: "#fff", width: periods.length > FEW_STEPS ? 0 : 1 };
  const traces = shares.map((part, k) => ({ ...traceOf(part, periods, share), type: "bar", marker: { color: shade(k), line } }));
  return { title, traces, layout: { barmode: "stack", bargap: 0, yaxis: { range: [0, 1], tickformat: "~%" } } };
}

function plot(place, { traces, layout }) {
  const whole = {
    ...layout,
    font: { family: "system-ui, sans-serif" },
    margin: { t: 10, r: 20, b: 30, l: 10 },
    hovermode: "x unified",
    dragmode: false,
    showlegend: true,
    legend: { orientation: "h", y: 0, yref: "container", yanchor: "bottom", traceorder: "normal" },
    xaxis: { type: "category", nticks: 6, tickangle: 0, automargin: true },
    yaxis: { ...layout.yaxis, automargin: true },
  };
  Plotly.newPlot(place, traces, whole, { displayModeBar: false, responsive: true });
}

// Charts are drawn once all have their places, so that each knows its width.
export function draw(parent, charts) {
  for (const old of parent.querySelectorAll("[role=img]")) Plotly.purge(old);
  const places = charts.map(({ title }) => make("div", { role: "img", ariaLabel: title }));
  parent.replaceChildren(...charts.map(({ title }, k) => make("figure", {}, make("figcaption", {}, title), places[k])));
  for (const [k, chart] of charts.entries()) plot(places[k], chart);
}
