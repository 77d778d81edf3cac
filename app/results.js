// The pages that show solved scenarios: one forecast, and all of them side by side.

import { draw } from "./charts.js";
import { $, fillSelect, fillTable, make, number, percent } from "./dom.js";

const withRange = (line, t, format) => `${format(line.mean[t])} (${format(line.low[t])} to ${format(line.high[t])})`;

export function showForecast(model, { summary }) {
  const { periods, states, spending } = summary;
  $("#figures").replaceChildren(...summary.figures.map(({ name, value, range }) =>
    make("div", {}, name, make("strong", {}, value), make("span", { className: "note" }, range))));
  $("#runs").textContent = `Totals for ${periods[0]} to ${periods.at(-2)}, from ${summary.runs} simulated runs. ` +
    "Each range and band holds nine outcomes in ten." +
    (summary.more_states ? ` Only the ${states.length} commonest conditions are shown.` : "");
  const idle = states.map(({ name, idle }) => ({ name, mean: idle, dash: "dash" }));
  const top = Math.max(...states.flatMap((line) => [...line.high, ...line.idle]));
  draw($("#charts"), [
    [`Share of ${model.words.arms} by condition`, periods, states, percent, top],
    ["The same with no work", periods, idle, percent, top],
    ...spending.map((line) => [
      `Budget: ${line.name}` + (line.unit && ` (${line.unit})`),
      periods,
      [{ ...line, name: "spent" }, { name: "limit", mean: line.limit, dash: "dash" }],
      number,
    ]),
  ]);
  const rows = periods.map((period, t) => [
    period,
    ...states.map((line) => withRange(line, t, percent)),
    ...spending.map((line) => (t < line.mean.length ? number(line.mean[t]) : "")),
  ]);
  const headers = [model.words.step, ...[...states, ...spending].map((line) => line.name)];
  fillTable($("#numbers table"), headers, rows, (k) => k > 0);
  $("#notes").replaceChildren(
    ...summary.notes.map((text) => make("p", { className: "note" }, text)),
    ...summary.warnings.map((text) => make("p", { className: "alert" }, text)),
  );
}

export function showComparison(model) {
  const { scenarios } = model;
  const names = (part) => [...new Set(scenarios.flatMap(({ summary }) => summary[part].map((own) => own.name)))];
  const find = (summary, part, name) => summary[part].find((own) => own.name === name);
  const row = (name, cell) => [name, ...scenarios.map(cell)];
  const rows = [
    row("Changes", ({ changes }) => described(model, changes)),
    row("Period", ({ summary }) => `${summary.periods[0]} to ${summary.periods.at(-2)}`),
    ...names("figures").map((name) => row(name, ({ summary }) => {
      const { value = "", range } = find(summary, "figures", name) ?? {};
      return make("div", {}, value, make("div", { className: "note" }, range ?? ""));
    })),
    ...names("states").map((name) => row(`“${name}” at the end`, ({ summary }) => {
      const line = find(summary, "states", name);
      return line ? withRange(line, line.mean.length - 1, percent) : "";
    })),
  ];
  fillTable($("#comparison"), ["", ...scenarios.map((own) => own.name + (own.stale ? " (out of date)" : ""))], rows);
  const state = fillSelect($("#compared-state"), names("states").map((name) => [name, name])).value;
  const lines = scenarios.flatMap(({ name, summary }) => {
    const line = find(summary, "states", state);
    return line ? [{ ...line, name }] : [];
  });
  const periods = scenarios.map((own) => own.summary.periods).sort((a, b) => b.length - a.length)[0];
  draw($("#compared"), [[`Share of ${model.words.arms} that are “${state}”`, periods, lines, percent]]);
}

function described(model, { horizon, limits = {}, targets, commitments = [] }) {
  const span = (own) => [...new Set([Math.min(...own), Math.max(...own)])].map(number).join(" to ");
  const sides = ({ at_least, at_most }) =>
    [at_least !== null && `at least ${percent(at_least)}`, at_most !== null && `at most ${percent(at_most)}`];
  return [
    horizon !== undefined && (horizon ? `${horizon} ${model.words.steps}` : "no horizon"),
    ...Object.entries(limits).map(([name, own]) => `${name}: ${span(own)}`),
    ...(targets ?? []).map((target) => `${target.name}: ${sides(target).filter(Boolean).join(", ")}`),
    targets?.length === 0 && "no targets",
    commitments.length && `${commitments.length} committed`,
  ].filter(Boolean).join("\n") || "none";
}
