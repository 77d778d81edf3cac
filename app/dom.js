// Building the page. Text is only ever set as text, never as markup.

export const $ = (selector) => document.querySelector(selector);

export function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

export const button = (text, onclick, className = "") =>
  make("button", { type: "button", onclick, className }, text);

// `figures` says which columns hold numbers.
export function fillTable(table, headers, rows, figures = () => false) {
  const cell = (tag) => (content, k) => make(tag, { className: figures(k) ? "figure" : "" }, content);
  table.replaceChildren(
    make("thead", {}, make("tr", {}, ...headers.map(cell("th")))),
    make("tbody", {}, ...rows.map((row) => make("tr", {}, ...row.map(cell("td"))))),
  );
}

// `options` are pairs of value and text. The choice is kept if it is still there.
export function fillSelect(select, options, chosen = select.value) {
  select.replaceChildren(...options.map(([value, text]) => new Option(text, value)));
  if (options.some(([value]) => String(value) === String(chosen))) select.value = chosen;
  return select;
}

export function say(element, text) {
  element.textContent = text;
  element.hidden = !text;
}

// Text without its spaces and letter case, for matching.
export const squeezed = (text) => text.toLowerCase().replace(/\s/g, "");

export const percent = (share) => `${(100 * share).toFixed(share > 0 && share < 0.1 ? 1 : 0)}%`;

export const number = (value) =>
  value.toLocaleString("en", Math.abs(value) < 100 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 0 });
