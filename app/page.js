// The page as a whole: which scenario is open, which part is shown, and what each button does.

import { ChangesForm, same } from "./changes.js";
import { $, fillSelect, number, say } from "./dom.js";
import { showProgramme } from "./programme.js";
import { showComparison, showForecast } from "./results.js";
import { ask, download, follow, handler, keep, run } from "./server.js";
import { prepareToday, renewWorkList, showToday, upload } from "./today.js";

const model = {};
const place = { scenario: null, part: "forecast", search: "", when: "", starts: [0] };
let form, scenario;
let untouched; // the form's changes, as they were when a scenario without a draft was opened
let drafting; // the last request to keep a draft

const PARTS = {
  forecast: () => showForecast(model, scenario),
  change: () => {},
  compare: () => showComparison(model),
  programme: () => showProgramme(model, scenario, place, { commit, turn: (starts) => show({ starts }) }),
  today: () => showToday(model, scenario),
};

// `moves` are the fields of the place that change.
async function show(moves = {}) {
  Object.assign(place, moves);
  if (scenario) keep("place", place);
  const part = scenario && Object.hasOwn(PARTS, place.part) ? place.part : "change";
  for (const tab of document.querySelectorAll("[data-page]")) {
    $(`#${tab.dataset.page}`).hidden = tab.dataset.page !== part;
    tab.ariaCurrent = tab.dataset.page === part ? "page" : null;
    tab.disabled = !scenario && tab.dataset.page !== part;
  }
  await PARTS[part]();
}

async function open(key, moves = {}) {
  await drafting;
  Object.assign(model, await ask("model"));
  const before = scenario;
  scenario = model.scenarios.find((each) => each.key === key) ?? model.scenarios[0];
  fillSelect($("#scenario"), model.scenarios.map((each) => [each.key, each.name]), scenario?.key);
  $("#stale").hidden = !scenario?.stale;
  $("#delete").disabled = $("#replace").hidden = !scenario || scenario.name === model.base;
  $("#replace").textContent = `Replace “${scenario?.name}”`;
  const early = !before && scenario?.name === model.base && form && !same(form.changes(), {});
  form ??= new ChangesForm(model, keepDraft);
  if (early) keepDraft(); // it was entered before anything was solved
  else if (!before || before.key !== scenario?.key || !same(before.changes, scenario.changes)) openForm(scenario?.draft);
  await show({ ...moves, scenario: scenario?.key });
}

function openForm(draft) {
  form.open({ name: model.free, changes: scenario?.changes ?? {} });
  untouched = form.changes();
  if (draft) form.open({ name: draft.name || model.free, changes: draft.changes });
  $("#draft").hidden = !draft;
}

function keepDraft() {
  if (!scenario) return;
  const name = $("#name").value === model.free ? "" : $("#name").value;
  const changes = form.changes();
  const draft = name || !same(changes, untouched) ? { name, changes } : null;
  $("#draft").hidden = !draft;
  drafting = keep(`scenarios/${scenario.key}/draft`, draft);
}

async function solveForm(name) {
  const replace = name !== model.base && model.scenarios.some((each) => each.name === name);
  if (replace && !confirm(`Replace the scenario “${name}”?`)) return;
  await drafting;
  const status = await run("scenarios", { name, changes: form.changes(), replace, source: scenario?.key });
  if (status) await open(status.key, { part: "forecast", starts: [0] });
}

// Solves a saved scenario for the model as it is now. The user stays where they are.
async function refresh({ name, changes }) {
  const status = await run("scenarios", { name, changes, replace: true });
  if (status) await open(place.scenario ?? status.key);
}

async function commit(...commitment) {
  await drafting;
  const status = await run(`scenarios/${scenario.key}/commitments`, { commitment });
  if (!status) return;
  await open(status.key);
  const warnings = [status.warning, ...(await renewWorkList(model, scenario))].filter(Boolean);
  say($("#said"), [`Committed, in the scenario “${scenario.name}”.`, ...warnings].join("\n"));
}

async function start() {
  Object.assign(model, await ask("model"));
  document.title = $("#title").textContent = model.title;
  $("#size").textContent = `${number(model.size)} ${model.size === 1 ? model.words.arm : model.words.arms}`;
  prepareToday(model);
  await open(model.place.scenario, model.place);
  if (model.unread.length) say($("#said"), `These scenarios could not be read: ${model.unread.join(", ")}.`);
  if ((await ask("job")).state === "running") await open((await follow())?.key ?? place.scenario);
  const base = model.scenarios.find((each) => each.name === model.base);
  if (!base || base.stale) await refresh({ name: model.base, changes: {} });
}

for (const tab of document.querySelectorAll("[data-page]")) tab.onclick = handler(() => show({ part: tab.dataset.page }));
for (const file of document.querySelectorAll("[data-file]")) {
  file.onclick = handler(async () => {
    await download(`scenarios/${scenario.key}/files/${file.dataset.file}`);
    await showToday(model, scenario);
  });
}
$("#scenario").onchange = handler(() => open($("#scenario").value, { starts: [0] }));
$("#delete").onclick = handler(async () => {
  if (!confirm(`Delete the scenario “${scenario.name}”?`)) return;
  await ask(`scenarios/${scenario.key}`, "DELETE");
  await open();
});
$("#refresh").onclick = handler(() => refresh(scenario));
$("#changes").onsubmit = handler(() => solveForm($("#name").value.trim()));
$("#replace").onclick = handler(() => $("#changes").reportValidity() && solveForm(scenario.name));
$("#discard").onclick = handler(() => {
  openForm(null);
  keepDraft();
});
$("#cancel").onclick = handler(() => ask("job", "DELETE"));
$("#compared-state").onchange = handler(() => show());
$("#when").onchange = $("#finder").onsubmit = handler(() => show({ search: $("#search").value, when: $("#when").value, starts: [0] }));
$("#upload").onsubmit = handler(() => upload(model, scenario));
$("#forget").onclick = handler(async () => {
  if (!confirm("Forget today's file?")) return;
  await ask("today", "DELETE");
  await showToday(model, scenario);
});
handler(start)();
