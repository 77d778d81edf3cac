// The pages that show solved scenarios: one forecast, and several side by side.

import { GREY, RED, draw, lineChart, share, stackedChart, withRange } from "./charts.js";
import { $, fillSelect, fillTable, make, number, percent, say } from "./dom.js";
import { ask, handler } from "./server.js";

const note = (text, tag = "p") => make(tag, { className: "note" }, text);
const card = (name, value, ...notes) => make("div", {}, name, make("strong", {}, value), ...notes.map((text) => note(text, "div")));
const withUnit = ({ name, unit }) => (unit && unit !== name ? `${name} (${unit})` : name);
const figureCard = ({ name, value, range }) => card(name, value, range);

// An earlier release stored gains with the value left at the end, and only the commonest states.
function upToDate(summary) {
  if (summary.covers) return summary;
  const { periods, figures, states } = summary;
  const rest = (part) => periods.map((_, t) => Math.max(0, 1 - states.reduce((sum, line) => sum + line[part][t], 0)));
  const hidden = states.some(({ name }) => / ago\)/.test(name));
  return {
    ...summary,
    covers: `Totals for ${periods[0]} to ${periods.at(-2)}, from an earlier release: its gains include any value left at ` +
      `the end, and any discounting. The policy is ${summary.policy}, in ${summary.runs} runs. Each range and band holds ` +
      "nine runs in ten. Solve it again, under “What if”, to see that value apart and whether targets are met.",
    figures: figures.map((figure) => ({ ...figure, name: figure.name.replace(/^Gain .*/, "$&, with any value left at the end") })),
    states: summary.more_states ? [...states, { name: "all others", mean: rest("mean"), idle: rest("idle") }] : states,
    grouping: hidden ? "Conditions are hidden. These are the shares by what was last seen and when, and not the true shares." : "",
    end: [],
    targets: [],
  };
}

function budgetChart(periods, line) {
  const limit = line.carries ? "available, with what is carried over" : line.overtime ? "limit before overtime" : "limit";
  const lines = [{ ...line, name: "spent" }, { name: limit, mean: line.limit, dash: "dash" }];
  return lineChart(`Budget: ${withUnit(line)}`, periods, lines, number);
}

const formatOf = (target) => (target.is_sum ? number : share);
const titleOf = (target) => `${target.is_sum ? "Side constraint" : "Target"} “${target.name}”`;

function targetChart(periods, target) {
  const held = target.met_by_step;
  const sides = [["at least", target.at_least], ["at most", target.at_most]].filter(([, side]) => side !== null);
  const remarks = held.map((runs) => (runs === null ? "" : `, met in ${percent(runs)} of runs`));
  return lineChart(`${titleOf(target)}: ${target.verdict.toLowerCase()}`, periods, [
    { ...target, name: "this plan", remarks },
    { name: "no work", mean: target.idle, colour: GREY, dash: "dot" },
    ...sides.map(([word, side]) => ({ name: `target: ${word}`, mean: held.map((runs) => (runs === null ? null : side)), colour: RED, dash: "dash" })),
  ], formatOf(target), "normal");
}

function targetCard(target) {
  const { aim, verdict, detail, met } = target;
  const element = card(`${titleOf(target)}: ${aim}`, verdict, detail);
  element.className = met === null ? "" : met ? "met" : "missed";
  return element;
}

function showNumbers({ words }, { periods, states, targets, spending }) {
  const columns = [
    ...states.map((line) => [line.name, line, share]),
    ...targets.flatMap((line) => [[`target: ${line.name}`, line, formatOf(line)], ["runs that meet it", { mean: line.met_by_step }, percent]]),
    ...spending.flatMap((line) => [[`spent: ${line.name}`, line, number], [line.carries ? "available" : "limit", { mean: line.limit }, number]]),
  ];
  const rows = periods.map((period, t) => [period, ...columns.map(([, line, format]) => withRange(line, t, format))]);
  fillTable($("#numbers table"), [words.step, ...columns.map(([name]) => name)], rows, (k) => k > 0);
}

export function showForecast(model, scenario) {
  const summary = upToDate(scenario.summary);
  const { periods, states, targets, spending, end } = summary;
  $("#runs").textContent = summary.covers;
  $("#figures").replaceChildren(...summary.figures.map(figureCard));
  $("#end").hidden = !end.length;
  $("#end p").textContent = `The value of the ${model.words.arms} as they are left after ${periods.at(-2)}. It is not part of the totals above.`;
  $("#end .cards").replaceChildren(...end.map(figureCard));
  $("#verdicts").replaceChildren(...targets.map(targetCard));
  say($("#grouping"), summary.grouping);
  draw($("#charts"), [
    stackedChart(`Share of ${model.words.arms} by condition, as each ${model.words.step} begins`, periods, states),
    stackedChart("The same with no work", periods, states.map(({ name, idle }) => ({ name, mean: idle }))),
    ...targets.map((target) => targetChart(periods, target)),
    ...spending.map((line) => budgetChart(periods, line)),
  ]);
  showNumbers(model, summary);
  $("#caveats").replaceChildren(...summary.notes.map((text) => note(text)));
  $("#notes").replaceChildren(...summary.warnings.map((text) => make("p", { className: "alert" }, text)));
}

const DASHES = ["solid", "dash", "dot", "dashdot"]; // so that no scenario's line hides another's
const unticked = new Set(); // the keys of scenarios that the user has left out of the comparison
let asked = 0; // so that an answer that comes late cannot replace a newer one

// Gives the keys of the scenarios to compare. The others are measured against the first.
function showChoices(model) {
  const again = handler(() => showComparison(model));
  const base = fillSelect($("#compared-base"), model.scenarios.map(({ key, name }) => [key, name]));
  base.onchange = again;
  const others = model.scenarios.filter(({ key }) => key !== base.value);
  const boxes = $("#compared-scenarios");
  const shown = JSON.stringify(others.map(({ key, name }) => [key, name]));
  if (boxes.dataset.shown !== shown) { // or else the box that was just ticked would lose the focus
    boxes.dataset.shown = shown;
    boxes.replaceChildren(...others.map(({ key, name }) => {
      const onchange = ({ target }) => {
        unticked[target.checked ? "delete" : "add"](key);
        return again();
      };
      return make("label", {}, make("input", { type: "checkbox", checked: !unticked.has(key), onchange }), ` ${name}`);
    }));
  }
  return [base.value, ...others.map(({ key }) => key).filter((key) => !unticked.has(key))];
}

function comparedCell({ value, range, change, detail, clear }) {
  const difference = change ? [make("div", { className: clear ? "change clear" : "change" }, change), note(detail, "div")] : [];
  return make("div", {}, value, note(range, "div"), ...difference);
}

function targetRows(summaries) {
  const names = new Set(summaries.flatMap(({ targets }) => targets.map(({ name }) => name)));
  return [...names].map((name) => [`Target “${name}”`, ...summaries.map(({ targets }) => {
    const target = targets.find((each) => each.name === name);
    return target ? make("div", {}, target.verdict, note(`Asked for: ${target.aim}. ${target.detail}`, "div")) : "Not set";
  })]);
}

function leftOut({ name, stale, summary }) {
  const { covers, figures } = upToDate(summary);
  const why = stale ? "the model has changed since it was solved" : "its runs were not kept";
  return make("details", { className: "alert", open: true },
    make("summary", {}, `“${name}” is left out, since ${why}. Solve it again to compare it.`),
    note(covers),
    make("div", { className: "cards" }, ...figures.map(figureCard)));
}

export async function showComparison(model) {
  const request = ++asked;
  const found = await ask(`comparison?${new URLSearchParams(showChoices(model).map((key) => ["key", key]))}`);
  if (request !== asked) return;
  const scenarioOf = (key) => model.scenarios.find((scenario) => scenario.key === key);
  const compared = found.columns.map(({ key }) => scenarioOf(key));
  const summaries = compared.map(({ summary }) => summary);
  $("#left-out").replaceChildren(...found.left_out.map(scenarioOf).map(leftOut));
  $("#side-by-side").hidden = !compared.length;
  if (!compared.length) return;

  const [covers, ...notes] = found.notes;
  $("#compared-notes").replaceChildren(note(covers), ...(compared.length > 1 ? notes : ["To compare, solve another scenario under “What if”."]).map((text) => note(text)));
  fillTable($("#comparison"), ["", ...compared.map(({ name }) => name)], [
    ["What differs", "The others are measured against this", ...found.columns.slice(1).map(({ changes }) => changes.join("\n") || "Nothing")],
    ["Policy", ...summaries.map(({ policy }) => policy)],
    ...targetRows(summaries),
    ...found.rows.map(({ name, cells }) => [name, ...cells.map(comparedCell)]),
  ]);

  const [{ states, spending, periods, grouping }] = summaries;
  const state = fillSelect($("#compared-state"), states.map(({ name }) => [name, name])).value;
  const linesOf = (part, wanted, length) => compared.map(({ name, summary }, k) => ({
    name,
    mean: summary[part].find((line) => line.name === wanted).mean.slice(0, length),
    dash: DASHES[k % DASHES.length],
  }));
  say($("#compared-grouping"), grouping);
  draw($("#compared"), [
    lineChart(`Mean share of ${model.words.arms} that are “${state}”`, periods, linesOf("states", state, found.steps + 1), share),
    ...spending.map((line) => lineChart(`Mean spending: ${withUnit(line)}`, periods, linesOf("spending", line.name, found.steps), number)),
  ]);
}
