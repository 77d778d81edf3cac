// The page as a whole: which scenario is open, which part is shown, and what each button does.

import { ChangesForm } from "./changes.js";
import { $, fillSelect, number, say } from "./dom.js";
import { showProgramme, stepsOf } from "./programme.js";
import { showComparison, showForecast } from "./results.js";
import { ask, download, follow, handler, run } from "./server.js";

const model = {};
let form, scenario, part = "forecast";

const PARTS = {
  forecast: () => showForecast(model, scenario),
  compare: () => showComparison(model),
  programme: () => showProgramme(model, scenario, commit),
  today: () => fillSelect($("#upload [name=step]"), stepsOf(scenario)),
};

async function show(name = part) {
  part = scenario ? name : "change";
  for (const tab of document.querySelectorAll("[data-page]")) {
    $(`#${tab.dataset.page}`).hidden = tab.dataset.page !== part;
    tab.ariaCurrent = tab.dataset.page === part ? "page" : null;
    tab.disabled = !scenario && tab.dataset.page !== part;
  }
  await PARTS[part]?.();
}

async function open(key, name) {
  Object.assign(model, await ask("model"));
  scenario = model.scenarios.find((own) => own.key === key) ?? model.scenarios[0];
  fillSelect($("#scenario"), model.scenarios.map((own) => [own.key, own.name]), scenario?.key);
  $("#stale").hidden = !scenario?.stale;
  $("#delete").disabled = !scenario || scenario.name === model.base;
  form ??= new ChangesForm(model);
  form.open(scenario ?? { name: model.base, changes: {} });
  await show(name);
}

async function solve(name, changes, then) {
  const status = await run("scenarios", { name, changes });
  if (status) await open(status.key, then);
  return status;
}

// A commitment that is refused is not left in the form.
async function commit(arm, step, action) {
  const before = form.commitments;
  form.commit(arm, step, action);
  const solved = await solve($("#name").value, form.changes()).catch((error) => say($("#error"), error.message));
  if (solved) return say($("#said"), `Committed, in the scenario “${scenario.name}”.`);
  form.commitments = before;
  form.showCommitments();
}

async function upload() {
  const status = await run(`scenarios/${scenario.key}/today`, new FormData($("#upload")));
  if (!status) return;
  const counts = status.result.actions.map(([action, count]) => `${number(count)} × “${action}”`);
  say($("#said"), [`The work list is ready: ${counts.join(", ")}.`, ...status.warnings].join("\n"));
}

async function start() {
  await open();
  document.title = $("#title").textContent = model.title;
  $("#size").textContent = `${number(model.size)} ${model.size === 1 ? model.words.arm : model.words.arms}`;
  if (model.signal) {
    $("#signal").hidden = false;
    $("#signal span").textContent = model.signal.name;
    fillSelect($("#signal select"), model.signal.values.map((value) => [value, value]));
  }
  if (model.unread.length) say($("#said"), `These scenarios could not be read: ${model.unread.join(", ")}.`);
  if ((await ask("job")).state === "running") await open((await follow())?.key, "forecast");
  const base = model.scenarios.find((own) => own.name === model.base);
  if (!base || base.stale) await solve(model.base, {}, "forecast");
}

for (const tab of document.querySelectorAll("[data-page]")) tab.onclick = handler(() => show(tab.dataset.page));
for (const file of document.querySelectorAll("[data-file]")) {
  file.onclick = handler(() => download(`scenarios/${scenario.key}/files/${file.dataset.file}`));
}
$("#scenario").onchange = handler(() => open($("#scenario").value));
$("#delete").onclick = handler(async () => {
  if (!confirm(`Delete the scenario “${scenario.name}”?`)) return;
  await ask(`scenarios/${scenario.key}`, "DELETE");
  await open();
});
$("#changes").onsubmit = handler(() => {
  const name = $("#name").value.trim();
  const replaces = name !== scenario?.name && model.scenarios.some((own) => own.name === name);
  return (!replaces || confirm(`Replace the scenario “${name}”?`)) && solve(name, form.changes(), "forecast");
});
$("#cancel").onclick = handler(() => ask("job", "DELETE"));
$("#compared-state").onchange = $("#when").onchange = $("#finder").onsubmit = handler(() => show());
$("#upload").onsubmit = handler(upload);
handler(start)();
