// A trend: one line over plant time, from zero up.

import { number, show, svg } from "./dom.js";

const LEFT = 52, RIGHT = 6, TOP = 8, BOTTOM = 18;

/** `clock` words a time; `limit` is {value, text}; `cursor` is a time to mark. */
export function showChart(element, points, { clock, limit, cursor }) {
  const { width, height } = element.getBoundingClientRect();
  const label = (x, y, anchor, text) => svg("text", { x, y, "text-anchor": anchor }, text);
  points = points.filter(([, value]) => value !== null);
  if (points.length < 2 || points[0][0] === points.at(-1)[0]) {
    return show(element, label(width / 2, height / 2, "middle", "No trend yet"));
  }
  const [first, last] = [points[0][0], points.at(-1)[0]];
  const top = roundUp(Math.max(1.2 * (limit?.value ?? 0), ...points.map(([, value]) => value)));
  const x = (time) => LEFT + ((time - first) / (last - first)) * (width - LEFT - RIGHT);
  const y = (value) => height - BOTTOM - (value / top) * (height - TOP - BOTTOM);
  const across = (value, kind) => svg("line", { x1: LEFT, x2: width - RIGHT, y1: y(value), y2: y(value), class: kind });

  const parts = [0, top / 2, top].flatMap((value) => [across(value, ""), label(LEFT - 6, y(value) + 4, "end", number(value))]);
  parts.push(
    label(LEFT, height - 3, "start", clock(first)),
    label(x((first + last) / 2), height - 3, "middle", clock((first + last) / 2)),
    label(width - RIGHT, height - 3, "end", clock(last)),
    svg("polyline", { points: points.map(([time, value]) => `${x(time).toFixed(1)},${y(value).toFixed(1)}`).join(" ") }),
  );
  if (limit) parts.push(across(limit.value, "limit"), label(width - RIGHT, y(limit.value) - 5, "end", limit.text));
  if (cursor >= first) parts.push(svg("line", { x1: x(cursor), x2: x(cursor), y1: TOP, y2: y(0), class: "cursor" }));
  show(element, ...parts);
}

function roundUp(value) {
  if (!(value > 0)) return 2;
  const power = 10 ** Math.floor(Math.log10(value));
  return [1, 2, 3, 4, 6, 8, 10].map((step) => step * power).find((top) => top >= value);
}
