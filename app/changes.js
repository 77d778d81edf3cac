// The form in which a scenario's horizon, limits, targets and commitments are changed.

import { conditionPicker } from "./conditions.js";
import { $, button, fillSelect, fillTable, make } from "./dom.js";

const held = (list, step) => list[Math.min(step, list.length - 1)];
const spread = (list, length) => Array.from({ length }, (_, step) => held(list, step));

// Nobody can count the zeros of 300000000.
const spoken = (limit) => (limit >= 1e6 ? limit.toLocaleString("en", { notation: "compact", compactDisplay: "long", maximumSignificantDigits: 4 }) : "");

// Whether two values are equal, whatever the order of their keys.
export function same(one, other) {
  if (!(one instanceof Object && other instanceof Object)) return one === other;
  const keys = Object.keys(one);
  return keys.length === Object.keys(other).length && keys.every((key) => same(one[key], other[key]));
}

function spellOutLimits() {
  for (const input of $("#limits").querySelectorAll("input")) input.parentNode.dataset.spoken = spoken(input.valueAsNumber);
}

export class ChangesForm {
  // `edited` is called after each change that the user makes.
  constructor(model, edited) {
    this.model = model;
    this.edited = edited;
    $("#changes").oninput = () => edited();
    $("#horizon-label").textContent = `Horizon, in ${model.words.steps}`;
    $("#horizon").oninput = () => {
      this.horizon = Math.floor(Math.abs($("#horizon").valueAsNumber)) || null;
      this.showLimits();
      this.showTargets();
    };
    $("#add-target").onclick = () => {
      let count = this.targets.length + 1;
      while (this.targets.some(({ name }) => name === `target ${count}`)) count += 1;
      this.targets.push({ name: `target ${count}`, states: [], at_least: null, at_most: null, from_step: this.steps - 1 });
      this.showTargets();
      $("#targets tbody tr:last-child input").focus();
      edited();
    };
  }

  // How many steps can be told apart.
  get steps() {
    const lists = [...this.model.budgets.map(({ limits }) => limits), ...this.opened.values()];
    const listed = Math.max(10, ...lists.map((limits) => limits.findLastIndex((x) => x !== limits.at(-1)) + 2));
    return Math.min(this.horizon ?? (this.model.discounted ? listed : 1), this.model.periods.length);
  }

  open({ name, changes }) {
    const { model } = this;
    this.horizon = "horizon" in changes ? changes.horizon : model.horizon;
    this.opened = new Map(Object.entries(changes.limits ?? {}));
    this.limits = new Map(this.opened); // by name, for the budgets that the scenario changes
    this.targets = structuredClone(changes.targets ?? model.targets);
    this.commitments = structuredClone(changes.commitments ?? []);
    $("#horizon").value = this.horizon ?? "";
    $("#name").value = name;
    this.showLimits();
    this.showTargets();
    this.showCommitments();
  }

  // The limits that the scenario sets, for just the steps that are shown. So what is shown is solved.
  changedLimits() {
    return [...this.limits].flatMap(([name, limits]) => {
      const budget = this.model.budgets.find((each) => each.name === name);
      const shown = spread(limits, this.steps);
      const untouched = limits === this.opened.get(name);
      if (untouched && (limits.length <= this.steps || !budget)) return [[name, limits]];
      return same(shown, spread(budget.limits, this.steps)) ? [] : [[name, shown]];
    });
  }

  // Only what differs from the model.
  changes() {
    const { model, horizon, targets, commitments } = this;
    const limits = this.changedLimits();
    return structuredClone({
      ...(horizon !== model.horizon && { horizon }),
      ...(limits.length && { limits: Object.fromEntries(limits) }),
      ...(!same(targets, model.targets) && { targets }),
      ...(commitments.length && { commitments }),
    });
  }

  showLimits() {
    const { budgets, periods, words } = this.model;
    const limitsOf = ({ name, limits }) => this.limits.get(name) ?? limits;
    const box = (budget, step, label, put) => budget.by_signal && !this.limits.has(budget.name) ? "follows the signal" : make("input", {
      type: "number", min: 0, step: "any", required: step !== null,
      value: step === null ? "" : held(limitsOf(budget), step),
      ariaLabel: `${budget.name}, ${label}`,
      oninput: ({ target }) => {
        if (!Number.isNaN(target.valueAsNumber)) this.limits.set(budget.name, put(target.valueAsNumber));
      },
    });
    const inputs = budgets.map(() => []);
    const rows = periods.slice(0, this.steps).map((period, step) => {
      const label = this.steps === 1 && !this.horizon ? `each ${words.step}` : period;
      return [label, ...budgets.map((budget, k) => (inputs[k][step] = box(budget, step, label, (value) => {
        const limits = limitsOf(budget);
        return label === period ? spread(limits, Math.max(limits.length, this.steps)).with(step, value) : [value];
      })))];
    });
    const every = `every ${words.step}`;
    const all = budgets.map((budget, k) => box(budget, null, every, (value) => {
      for (const input of inputs[k]) input.value = value;
      return [value];
    }));
    const headers = budgets.map(({ name, unit }) => name + (unit && ` (${unit})`));
    fillTable($("#limits"), [words.step, ...headers], this.steps > 1 ? [[`Set ${every}`, ...all], ...rows] : rows);
    $("#limits").oninput = spellOutLimits;
    spellOutLimits();
    $("#limits-note").textContent = this.steps > 1 && this.steps !== this.horizon
      ? `In a column that you change, the last limit holds for all later ${words.steps}.` : "";
    const lost = [...this.limits.keys()].filter((name) => !budgets.some((budget) => budget.name === name));
    $("#lost-limits").replaceChildren(...lost.map((name) =>
      make("li", {}, `This scenario sets “${name}”, which the model no longer has. `, button("Remove", () => {
        this.limits.delete(name);
        this.showLimits();
        this.edited();
      }))));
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
      from.oninput = () => (target.from_step = Number(from.value));
      const remove = button("Remove", () => {
        this.targets.splice(k, 1);
        this.showTargets();
        $("#add-target").focus();
        this.edited();
      });
      const rest = [share("at_least", "At least"), share("at_most", "At most"), from, remove];
      const modelled = this.model.targets.some(({ name }) => name === target.name);
      if (!target.states) return [target.name, modelled ? "as in the model" : "no longer in the model", ...rest];
      const name = make("input", { value: target.name, required: true, ariaLabel: `Name, target ${k + 1}` });
      name.oninput = () => (target.name = name.value);
      const choose = (chosen) => {
        target.states = chosen;
        this.edited();
      };
      return [name, conditionPicker(states, target.states, `target ${k + 1}`, choose), ...rest];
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
        this.edited();
      }))));
  }
}
