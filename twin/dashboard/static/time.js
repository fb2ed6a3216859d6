// Times as people read them. Beside real equipment that is the time of day; in a demo or a journal, plant time.

import { clock } from "./dom.js";

let dated = false;

export function chooseClock(about) {
  dated = ["armed", "shadow"].includes(about.mode);
  return dated;
}

const two = (number) => String(number).padStart(2, "0");
const asDate = (wall) => new Date(typeof wall === "number" ? wall * 1000 : wall);

/** `wall` is in ISO 8601, or in seconds since 1970. Both give the browser's local time. */
export function day(wall) {
  const date = asDate(wall);
  return `${date.getFullYear()}-${two(date.getMonth() + 1)}-${two(date.getDate())}`;
}

export function timeOfDay(wall) {
  const date = asDate(wall);
  return [date.getHours(), date.getMinutes(), date.getSeconds()].map(two).join(":");
}

/** The date is left out if it is today's. */
export function when(plantSeconds, wall) {
  if (!dated) return clock(plantSeconds);
  if (wall == null) return plantSeconds == null ? "" : `plant time ${clock(plantSeconds)}`;
  return day(wall) === day(Date.now() / 1000) ? timeOfDay(wall) : `${day(wall)} ${timeOfDay(wall)}`;
}

/** For the axis of a trend, whose samples know both clocks. */
export const trendClock = ({ walls }) => (time) => when(time, walls.find(([at]) => at >= time)?.[1]);

export function lasting(seconds) {
  const minutes = Math.floor(Math.max(0, seconds) / 60);
  if (minutes < 1) return `${Math.round(Math.max(0, seconds))} s`;
  if (minutes < 60) return `${minutes} min`;
  return minutes < 2880 ? `${Math.floor(minutes / 60)} h ${two(minutes % 60)} min` : `${Math.floor(minutes / 1440)} days`;
}
