// Lines with bands, drawn by Plotly.

import { make } from "./dom.js";

const COLOURS = ["#1f6fb2", "#d9730d", "#2a9461", "#b8336a", "#7451a6", "#8a6d1a", "#1296a8", "#5c6670"];

// Plotly reads tags in a label, and makes live links of them.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

// Each of `lines` has a name and its mean by step, and may have low, high and a dash. Charts
// with the same `top` have the same scale.
export function chart(parent, title, periods, lines, format, top) {
  const labels = periods.map(plain);
  const traces = lines.flatMap((line, k) => {
    const color = COLOURS[k % COLOURS.length];
    const shared = { x: labels.slice(0, line.mean.length), legendgroup: String(k) };
    const edge = { ...shared, mode: "lines", line: { width: 0 }, showlegend: false, hoverinfo: "skip" };
    const band = line.low ? [{ ...edge, y: line.low }, { ...edge, y: line.high, fill: "tonexty", fillcolor: `${color}26` }] : [];
    return [...band, {
      ...shared,
      y: line.mean,
      name: plain(line.name),
      mode: periods.length > 30 ? "lines" : "lines+markers",
      line: { color, dash: line.dash },
      hoverinfo: "text",
      hovertext: line.mean.map((mean, t) => plain(
        `${line.name}: ${format(mean)}` + (line.low ? ` (${format(line.low[t])} to ${format(line.high[t])})` : ""),
      )),
    }];
  });
  const layout = {
    title: { text: plain(title), x: 0.02, font: { size: 15 } },
    font: { family: "system-ui, sans-serif" },
    margin: { t: 40, r: 10, b: 30, l: 10 },
    hovermode: "x unified",
    dragmode: false,
    showlegend: true,
    legend: { orientation: "h", y: -0.12, traceorder: "normal" },
    xaxis: { type: "category", nticks: 8, automargin: true },
    yaxis: { range: top && [0, 1.05 * top], rangemode: "tozero", automargin: true, tickformat: format(1) === "100%" ? "~%" : "," },
  };
  const place = make("div", { role: "img", ariaLabel: title });
  parent.append(place);
  return () => Plotly.newPlot(place, traces, layout, { displayModeBar: false, responsive: true });
}

// Charts are drawn once all have their places, so that each knows its width.
export function draw(parent, charts) {
  for (const old of parent.children) Plotly.purge(old);
  parent.replaceChildren();
  const plots = charts.map((parts) => chart(parent, ...parts));
  for (const plot of plots) plot();
}
