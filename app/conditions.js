// Choosing a target's conditions, among a few or among thousands.

import { button, make, number, squeezed } from "./dom.js";

const FEW = 12; // that need no filter
const MOST_LISTED = 1000;

// `choose` is given the whole choice after each change. A filter hides conditions, and unchooses none.
export function conditionPicker(offered, first, label, choose) {
  const all = [...new Set([...offered, ...first])];
  const chosen = new Set(first);
  const list = make("select", { multiple: true, size: Math.min(all.length, 8), ariaLabel: `Conditions, ${label}` });
  const filter = make("input", { placeholder: "filter", ariaLabel: `Filter, ${label}` });
  const count = make("span", { className: "note" });
  const matching = () => all.filter((state) => squeezed(state).includes(squeezed(filter.value)));

  function showCount() {
    list.setCustomValidity(chosen.size ? "" : "Choose at least one condition.");
    const cut = matching().length > MOST_LISTED ? ` The first ${number(MOST_LISTED)} are listed.` : "";
    count.textContent = `${number(chosen.size)} of ${number(all.length)} chosen.${cut}`;
  }
  function showList() {
    list.replaceChildren(...matching().slice(0, MOST_LISTED).map((state) => new Option(state, state, false, chosen.has(state))));
    showCount();
  }
  function report() {
    showCount();
    choose(all.filter((state) => chosen.has(state)));
  }

  list.onchange = () => {
    for (const option of list.options) chosen[option.selected ? "add" : "delete"](option.value);
    report();
  };
  filter.oninput = showList;
  const takeAll = button("Choose all that match", () => {
    for (const state of matching()) chosen.add(state);
    showList();
    report();
  });
  const clear = button("Choose none", () => {
    chosen.clear();
    showList();
    report();
  });
  showList();
  return make("div", { className: "picker" }, ...(all.length > FEW ? [filter, list, count, takeAll, clear] : [list]));
}
