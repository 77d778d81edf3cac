// The form in which a scenario's horizon, limits, targets and commitments are changed.

import { $, button, fillSelect, fillTable, make } from "./dom.js";

const held = (list, step) => list[Math.min(step, list.length - 1)];
const same = (one, other) => JSON.stringify(one) === JSON.stringify(other);

export class ChangesForm {
  constructor(model) {
    this.model = model;
    $("#horizon-label").textContent = `Horizon, in ${model.words.steps}`;
    $("#horizon").oninput = () => {
      this.horizon = $("#horizon").valueAsNumber || null;
      this.showLimits();
      this.showTargets();
    };
    $("#add-target").onclick = () => {
      const name = `target ${this.targets.length + 1}`;
      this.targets.push({ name, states: [], at_least: null, at_most: null, from_step: this.steps - 1 });
      this.showTargets();
      $("#targets tbody tr:last-child input").focus();
    };
  }

  // How many steps can be told apart.
  get steps() {
    const listed = Math.max(10, ...this.model.budgets.map(({ limits }) => limits.findLastIndex((x) => x !== limits.at(-1)) + 2));
    return Math.min(this.horizon ?? (this.model.discounted ? listed : 1), this.model.periods.length);
  }

  open({ name, changes }) {
    const { model } = this;
    this.horizon = "horizon" in changes ? changes.horizon : model.horizon;
    const limits = new Map(Object.entries(changes.limits ?? {}));
    this.limits = model.budgets.map((budget) => [...(limits.get(budget.name) ?? budget.limits)]);
    this.targets = structuredClone(changes.targets ?? model.targets);
    this.commitments = structuredClone(changes.commitments ?? []);
    $("#horizon").value = this.horizon ?? "";
    $("#name").value = name === model.base ? this.freeName() : name;
    this.showLimits();
    this.showTargets();
    this.showCommitments();
  }

  freeName() {
    const taken = new Set(this.model.scenarios.map((own) => own.name));
    let count = 1;
    while (taken.has(`Scenario ${count}`)) count += 1;
    return `Scenario ${count}`;
  }

  // Only what differs from the model.
  changes() {
    const { model, horizon, targets, commitments } = this;
    const listed = (limits) => Array.from({ length: this.steps }, (_, step) => held(limits, step));
    const limits = model.budgets
      .map((budget, k) => [budget.name, listed(this.limits[k])])
      .filter(([, own], k) => !same(own, listed(model.budgets[k].limits)));
    return {
      ...(horizon !== model.horizon && { horizon }),
      ...(limits.length && { limits: Object.fromEntries(limits) }),
      ...(!same(targets, model.targets) && { targets }),
      ...(commitments.length && { commitments }),
    };
  }

  showLimits() {
    const { budgets, periods, words } = this.model;
    const box = (k, step, label, put) => budgets[k].by_signal ? "follows the signal" : make("input", {
      type: "number", min: 0, step: "any", required: step !== null,
      value: step === null ? "" : held(this.limits[k], step),
      ariaLabel: `${budgets[k].name}, ${label}`,
      oninput: ({ target }) => Number.isNaN(target.valueAsNumber) || put(target.valueAsNumber),
    });
    const inputs = budgets.map(() => []);
    const rows = periods.slice(0, this.steps).map((period, step) => {
      const label = this.steps === 1 && !this.horizon ? `each ${words.step}` : period;
      return [label, ...budgets.map((_, k) => (inputs[k][step] = box(k, step, label, (value) => {
        const own = this.limits[k];
        this.limits[k] = Array.from({ length: Math.max(own.length, this.steps) }, (_, t) => held(own, t));
        this.limits[k][step] = value;
      })))];
    });
    const every = `every ${words.step}`;
    const all = budgets.map((_, k) => box(k, null, every, (value) => {
      this.limits[k] = [value];
      for (const input of inputs[k]) input.value = value;
    }));
    const headers = budgets.map(({ name, unit }) => name + (unit && ` (${unit})`));
    fillTable($("#limits"), [words.step, ...headers], this.steps > 1 ? [[`Set ${every}`, ...all], ...rows] : rows);
    $("#limits-note").textContent = this.steps > 1 && this.steps !== this.horizon ? "The last limit holds from then on." : "";
  }

  showTargets() {
    const { periods, states, words } = this.model;
    const rows = this.targets.map((target, k) => {
      const share = (side, label) => make("input", {
        type: "number", min: 0, max: 100, step: "any", ariaLabel: `${label}, target ${k + 1}`,
        value: target[side] === null ? "" : +(100 * target[side]).toPrecision(12),
        oninput: (event) => (target[side] = event.target.value === "" ? null : event.target.valueAsNumber / 100),
      });
      const last = Math.max(this.horizon ? this.steps : this.steps - 1, target.from_step);
      const steps = Array.from({ length: last + 1 }, (_, t) => [t, periods[t] ?? `${words.step} ${t}`]);
      const from = fillSelect(make("select", { ariaLabel: `From, target ${k + 1}` }), steps, target.from_step);
      from.onchange = () => (target.from_step = Number(from.value));
      const remove = button("Remove", () => {
        this.targets.splice(k, 1);
        this.showTargets();
        $("#add-target").focus();
      });
      const rest = [share("at_least", "At least"), share("at_most", "At most"), from, remove];
      if (!target.states) return [target.name, "as in the model", ...rest];
      const name = make("input", { value: target.name, required: true, ariaLabel: `Name, target ${k + 1}` });
      name.oninput = () => (target.name = name.value);
      const chosen = make("select", { multiple: true, required: true, ariaLabel: `Conditions, target ${k + 1}` },
        ...states.map((state) => new Option(state, state, false, target.states.includes(state))));
      chosen.onchange = () => (target.states = [...chosen.selectedOptions].map((option) => option.value));
      return [name, chosen, ...rest];
    });
    const headers = ["name", `share of ${words.arms} that are`, "at least (%)", "at most (%)", "from", ""];
    fillTable($("#targets"), rows.length ? headers : [], rows);
  }

  showCommitments() {
    $("#commitments").replaceChildren(...this.commitments.map(([arm, step, action], k) =>
      make("li", {}, `${arm}: ${action}, ${this.model.periods[step] ?? step} `, button("Remove", () => {
        this.commitments.splice(k, 1);
        this.showCommitments();
        $("#name").focus();
      }))));
  }

  commit(arm, step, action) {
    this.commitments = [...this.commitments.filter((own) => own[0] !== arm || own[1] !== step), [arm, step, action]];
    this.showCommitments();
  }
}
