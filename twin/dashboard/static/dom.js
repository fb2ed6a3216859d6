// Text from the plant reaches the page through these functions, as text nodes. Nothing is parsed as markup.

export const $ = (id) => document.getElementById(id);

export function html(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

/** Touches only what differs, so that a selection or a click survives the next frame. */
export function show(parent, ...children) {
  const old = [...parent.childNodes];
  children.forEach((child, place) => {
    const node = child instanceof Node ? child : document.createTextNode(child);
    if (!old[place]) parent.append(node);
    else if (old[place].isEqualNode(node)) return;
    else if (node instanceof Element && old[place].cloneNode().isEqualNode(node.cloneNode())) {
      show(old[place], ...node.childNodes);
    } else old[place].replaceWith(node);
  });
  old.slice(children.length).forEach((node) => node.remove());
}

/** Each column is [heading, what to show of a row, class]. */
export function showTable(table, columns, rows, ifEmpty) {
  const head = html("tr", {}, ...columns.map(([name, , kind = ""]) => html("th", kind === "number" ? { class: kind } : {}, name)));
  const body = rows.map((row) =>
    html("tr", {}, ...columns.map(([, read, kind = ""]) => html("td", { class: kind }, read(row) ?? ""))),
  );
  if (!rows.length) body.push(html("tr", {}, html("td", { colspan: columns.length, class: "quiet" }, ifEmpty)));
  show(table, html("thead", {}, head), html("tbody", {}, ...body));
}

/** Calls `handle` with the data-`key` of whichever button is pressed. Buttons come and go with each frame. */
export function onPress(parent, key, handle) {
  parent.addEventListener("click", ({ target }) => {
    const button = target.closest(`button[data-${key}]`);
    if (button) handle(button.dataset[key]);
  });
}

export const badge = (text, tone = "") => html("span", { class: `badge ${tone}` }, text);

/** What follows a dot is the user's own name, and stays as it is. */
export const words = (name) => name.replace(/^[^.]*/, (ours) => ours.replaceAll("_", " ")).replace(".", ": ");

export const count = (amount, noun) => `${number(amount)} ${noun}${amount === 1 ? "" : "s"}`;

export function number(value) {
  if (typeof value !== "number") return "–";
  const size = Math.abs(value);
  const digits = Number.isInteger(value) || size >= 100 ? 0 : size >= 10 ? 1 : size >= 1 ? 2 : 3;
  return value.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
}

export function clock(seconds) {
  if (typeof seconds !== "number") return "";
  const days = Math.floor(seconds / 86400);
  return (days ? `${days}d ` : "") + new Date(Math.max(0, seconds) * 1000).toISOString().slice(11, 19);
}
