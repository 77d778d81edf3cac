// Today's file: the form that uploads it, and what is kept of it.

import { $, fillSelect, make, number, say } from "./dom.js";
import { stepsOf } from "./programme.js";
import { ask, run } from "./server.js";

const form = $("#upload");

export function prepareToday({ budgets, signal }) {
  if (signal) {
    $("#signal").hidden = false;
    $("#signal span").textContent = signal.name;
    fillSelect($("#signal select"), signal.values.map((value) => [value, value]));
  }
  const balances = budgets.flatMap(({ name, unit, carry_over }, k) => (carry_over ? [make(
    "label", {}, `Balance of ${name}${unit && ` (${unit})`} `,
    make("input", { name: `balance ${k}`, type: "number", min: 0, step: "any" }),
  )] : []));
  const note = make("span", { className: "note" }, "What can be spent today: today's limit, and all that was carried over.");
  $("#balances").replaceChildren(...balances, ...(balances.length ? [note] : []));
}

function counted({ actions }) {
  return actions.map(([action, count]) => `${number(count)} × “${action}”`).join(", ");
}

function fillForm(model, options) {
  for (const name of ["arm", "state", "signal", "step", "decimal", "encoding"]) form.elements[name].value = options[name] ?? "";
  form.elements.partial.checked = options.partial;
  const balances = new Map(Object.entries(options.limits ?? {}));
  for (const [k, { name, carry_over }] of model.budgets.entries()) {
    if (carry_over) form.elements[`balance ${k}`].value = balances.get(name) ?? "";
  }
}

let filledFor; // the upload whose options the form was last given

// Gives the counts and warnings of this scenario's list, if it has been made.
export async function showToday(model, scenario) {
  const { today, list } = await ask(`scenarios/${scenario.key}/today`);
  fillSelect(form.elements.step, stepsOf(scenario));
  form.elements.file.required = !today;
  $("#kept").hidden = !today;
  if (!today) return;
  if (filledFor !== today.folder) fillForm(model, today.options);
  filledFor = today.folder;
  const when = model.periods[today.options.step ?? 0] ?? scenario.summary.periods[today.options.step];
  $("#kept-file").textContent = `Today's file is “${today.name}”, for ${when}.${list ? ` Its work list has ${counted(list)}.` : ""}`;
  $("#kept-warnings").replaceChildren(...(list?.warnings ?? []).map((text) => make("p", { className: "alert" }, text)));
  return list;
}

export async function upload(model, scenario) {
  if (!(await run(`scenarios/${scenario.key}/today`, new FormData(form)))) return;
  form.elements.file.value = "";
  const list = await showToday(model, scenario);
  const warned = list.warnings.length ? " Read its warnings below." : "";
  say($("#said"), `The work list is ready: ${counted(list)}.${warned}`);
}

// Makes this scenario's list for today's file, if there is one. Gives its warnings.
export async function renewWorkList(model, scenario) {
  if (!model.today) return [];
  try {
    await run(`scenarios/${scenario.key}/files/work`);
  } catch (error) {
    return [`Today's work list could not be made. ${error.message}`];
  }
  return (await showToday(model, scenario))?.warnings ?? [];
}
