// How the cells join: goods run from left to right.

import { number, show, svg } from "./dom.js";

const WIDTH = 230, HEIGHT = 42, ACROSS = 130, DOWN = 8;

/** Cells of one route stay together. A cell stands one column right of the last that feeds it. */
function arrange(flows) {
  const feeders = (name) => flows.filter((flow) => flow.to === name).map((flow) => flow.from);
  const places = new Map();
  const taken = [];
  let floor = 0;
  function place(name) {
    if (places.has(name)) return places.get(name);
    const before = feeders(name).map(place);
    const column = Math.max(0, ...before.map((each) => each.column + 1));
    const middle = before.length ? before.reduce((sum, each) => sum + each.row, 0) / before.length : floor++;
    const row = Math.max(middle, taken[column] ?? 0);
    taken[column] = row + 1;
    floor = Math.max(floor, Math.ceil(row + 1));
    places.set(name, { column, row, x: 1 + column * (WIDTH + ACROSS), y: 1 + row * (HEIGHT + DOWN) });
    return places.get(name);
  }
  flows.forEach((flow) => place(flow.to));
  return places;
}

const short = (text, letters) => (text.length > letters ? `${text.slice(0, letters - 1)}…` : text);

/** Returns a function that draws a frame. */
export function flowChart(element, flows) {
  const places = arrange(flows);
  const all = [...places.values()];
  const [width, height] = [Math.max(...all.map(({ x }) => x)) + WIDTH + 1, Math.max(...all.map(({ y }) => y)) + HEIGHT + 1];
  element.setAttribute("viewBox", `0 0 ${width} ${height}`);
  element.style.maxWidth = `${width}px`;

  function arrow(flow, frame) {
    const [from, to] = [places.get(flow.from), places.get(flow.to)];
    const [x1, y1, x2, y2] = [from.x + WIDTH, from.y + HEIGHT / 2, to.x, to.y + HEIGHT / 2];
    const bend = x2 - ACROSS / 2;
    const stuck = flow.via && frame.cells[flow.via]?.state === "faulted";
    return svg(
      "g",
      { class: `flow${stuck ? " faulted" : ""}` },
      svg("path", { d: `M${x1} ${y1}H${x2 - ACROSS}C${bend} ${y1} ${bend} ${y2} ${x2 - 8} ${y2}` }),
      svg("path", { class: "head", d: `M${x2} ${y2}l-9 -4.5v9z` }),
      flow.via ? svg("text", { x: bend, y: (y1 + y2) / 2 - 6 }, `${stuck ? "▲ " : ""}via ${short(flow.via, 14)}`) : "",
    );
  }

  function node([name, { x, y }], frame) {
    const cell = frame.cells[name];
    if (!cell) return "";
    const unheard = frame.unheard.includes(name);
    const slowest = frame.bottleneck === name;
    return svg(
      "a",
      { href: `#cell/${encodeURIComponent(name)}`, class: `node ${cell.state}${slowest ? " slowest" : ""}` },
      svg("rect", { x, y, width: WIDTH, height: HEIGHT, rx: 3 }),
      svg("text", { x: x + 10, y: y + 17, class: "name" }, short(name, slowest ? 18 : 26)),
      svg("text", { x: x + WIDTH - 10, y: y + 17, class: "end" }, slowest ? "bottleneck" : ""),
      svg("text", { x: x + 10, y: y + 34, class: "state" }, `${cell.state === "faulted" ? "▲ " : ""}${unheard ? "no answer" : cell.state}`),
      svg("text", { x: x + WIDTH - 10, y: y + 34, class: "end" }, recentRate(cell, unheard)),
    );
  }

  return (frame) => show(element, ...flows.map((flow) => arrow(flow, frame)), ...[...places].map((each) => node(each, frame)));
}

/** Nothing is known of a cell that does not answer, so its last rate is not shown. */
export function recentRate(cell, unheard) {
  return `${number(unheard || cell.per_hour === null ? null : Math.round(cell.per_hour))} ${cell.unit} per hour`;
}
