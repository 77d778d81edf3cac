// The programme, a page at a time, and one arm of it.

import { $, button, fillSelect, fillTable, number, percent, say, squeezed } from "./dom.js";
import { ask, handler } from "./server.js";

export const stepsOf = ({ summary }) => summary.periods.slice(0, -1).map((period, step) => [step, period]);

// `view` has the `search`, the step `when`, and the row at which each page so far `starts`.
// `actions.turn` takes the starts of another page, and `actions.commit` an arm, a step and an action.
export async function showProgramme(model, scenario, view, actions) {
  const { search, when, starts } = view;
  $("#search").value = search;
  const step = fillSelect($("#when"), [["", `every ${model.words.step}`], ...stepsOf(scenario)], when).value;
  const query = new URLSearchParams({ search, step, start: starts.at(-1) });
  const { columns, rows, next, named, unserved } = await ask(`scenarios/${scenario.key}/programme?${query}`);
  if (!rows.length && starts.length > 1) return actions.turn([0]); // the programme has become shorter
  const first = rows[0]?.[1] ?? [];
  const link = (name, arm) => button(name, handler(() => showArm(model, scenario, arm, actions.commit)), "link");
  const repeats = (k) => k === 4 && first[4] === scenario.summary.periods[first[1]];
  const shown = [...columns.keys()].filter((k) => k > 3 && !repeats(k) && !/^(expected |source id)/.test(columns[k]));
  const text = (cell) => (typeof cell === "number" ? number(cell) : cell ?? "");
  fillTable(
    $("#rows"),
    [model.words.arm, model.words.step, "work", "chance", ...shown.map((k) => columns[k])],
    rows.map(([arm, cells]) => [
      link(cells[0], arm), scenario.summary.periods[cells[1]], cells[2], percent(cells[3]), ...shown.map((k) => text(cells[k])),
    ]),
    (k) => k === 3 || typeof first[shown[k - 4]] === "number",
  );
  const links = (opening, arms) => arms.flatMap(([arm, name], k) => [k ? ", " : opening, link(name, arm)]);
  const period = step === "" ? "" : ` in ${scenario.summary.periods[step]}`;
  const others = links(`No work is likely${period} for: `, unserved);
  $("#named").replaceChildren(...links("Exact match: ", named));
  $("#unserved").replaceChildren(...(rows.length || others.length ? others : ["Nothing matches."]));
  const turn = (to) => handler(() => actions.turn(to));
  Object.assign($("#previous"), { disabled: starts.length === 1, onclick: turn(starts.slice(0, -1)) });
  Object.assign($("#next"), { disabled: next === null, onclick: turn([...starts, next]) });
}

async function showArm(model, scenario, number, commit) {
  const arm = await ask(`scenarios/${scenario.key}/arms/${number}`);
  const { periods } = scenario.summary;
  $("#arm-name").textContent = arm.name;
  $("#arm-details").textContent = arm.details.filter(([, text]) => text && squeezed(text) !== squeezed(arm.name)).map((pair) => pair.join(": ")).join(" · ");
  $("#arm-reason").textContent = `For ${periods[0]} it gets “${arm.action}”. ${arm.reason}`;
  say($("#arm-today"), arm.today && (arm.today.state === null
    ? "Today's file leaves it out."
    : `By today's file, it is “${arm.today.state}” in ${periods[arm.today.step] ?? model.periods[arm.today.step]}.`));
  $("#commit-note").textContent = scenario.name === model.base
    ? `This makes a new scenario, “${model.free}”.`
    : `This adds the commitment to the scenario “${scenario.name}”, and changes nothing else in it.`;
  const work = arm.work.map(([step, action, chance]) => [periods[step], action, percent(chance)]);
  fillTable($("#arm-work"), work.length ? ["when", "likely work", "chance"] : [], work, (k) => k === 2);
  const now = arm.today?.step ?? 0;
  const likeliest = arm.work.filter(([step]) => step >= now).sort((a, b) => b[2] - a[2])[0] ?? [now, arm.actions.at(-1)];
  fillSelect($("#commit-step"), stepsOf(scenario), likeliest[0]);
  fillSelect($("#commit-action"), arm.actions.map((action) => [action, action]), likeliest[1]);
  $("#commit").onsubmit = handler(() => {
    $("#arm").close();
    return commit(arm.name, Number($("#commit-step").value), $("#commit-action").value);
  });
  $("#close").onclick = () => $("#arm").close();
  $("#arm").showModal();
}
