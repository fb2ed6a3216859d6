// Asks for a frame, shows it, and only then asks for the next.
//
// A view may have: open(...details), when it is chosen; asks(), its parameters for a frame;
// update(frame, trends, cursor); and more(at), for what it fetches itself, at most once in moreEveryMs.

import { alarmPanel, alarmsView } from "./alarms.js";
import { Refused, get, signIn, signOut, signedIn } from "./api.js";
import { cellView, overview, showDecisions } from "./cells.js";
import { $, clock, count, show } from "./dom.js";
import { ordersView } from "./orders.js";
import { linksView, shadowView, tagsView } from "./tables.js";
import { telegramsView } from "./telegrams.js";
import { chooseClock, day, timeOfDay } from "./time.js";
import { timeline } from "./timeline.js";

const FRAME_MS = 200, TABLE_MS = 500, TREND_MS = 1000, RETRY_MS = 1000;
const MODES = {
  emulated: "no equipment is connected",
  armed: "driving real equipment",
  shadow: "watching, writes nothing",
  journal: "a recording, not live",
};

const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

function showHeader(about) {
  document.body.dataset.mode = about.mode;
  document.title = `${about.mode.toUpperCase()} ${about.title} – warehouse-twin`;
  show($("mode").firstChild, about.mode);
  show($("mode").lastChild, MODES[about.mode]);
  show($("title"), about.title);
  $("sign-out").hidden = !signedIn();
  show($("sign-out"), `Sign out ${about.caller}`);
  $("sign-out").onclick = () => {
    signOut();
    location.reload();
  };
}

function showClock(frame) {
  show($("clock").firstChild, dated ? day(frame.wall) : "Plant time");
  show($("clock").lastChild, dated ? timeOfDay(frame.wall) : clock(frame.time));
}

function decoded(part) {
  try {
    return decodeURIComponent(part);
  } catch {
    return part;
  }
}

function navigation(views) {
  const current = {};
  function follow() {
    const [wanted, ...details] = location.hash.slice(1).split("/").map(decoded);
    const name = Object.hasOwn(views, wanted) ? wanted : "overview";
    for (const part of document.querySelectorAll("[data-view]")) part.hidden = part.dataset.view !== name;
    for (const link of document.querySelectorAll("header nav a")) {
      link.hidden = !views[link.hash.slice(1)];
      link.ariaCurrent = link.hash === `#${name}` ? "page" : null;
    }
    views[name].open?.(...details);
    document.body.dataset.shown = name;
    current.visit = { view: views[name], trendsAt: -Infinity, moreAt: -Infinity };
  }
  addEventListener("hashchange", follow);
  addEventListener("acted", () => (current.visit.moreAt = -Infinity));
  follow();
  return current;
}

async function refresh(about, current, at) {
  const { visit } = current;
  const { view } = visit;
  const asks = view.asks?.() ?? {};
  const frame = await get("page/frame", { ...asks, at });
  if (frame.started_at !== about.started_at) return location.reload();
  if (view.hasTrends && performance.now() - visit.trendsAt > TREND_MS) {
    visit.trends = await get("page/trends", { cell: asks.cell });
    visit.trendsAt = performance.now();
  }
  if (visit !== current.visit) return;
  const forced = Object.keys(frame.forced).length;
  $("forced-count").hidden = !forced;
  show($("forced-count"), count(forced, "forced tag"));
  showClock(frame);
  showAlarms(frame);
  showDecisions(about, frame);
  view.update?.(frame, visit.trends, at);
  if (performance.now() - visit.moreAt < (view.moreEveryMs ?? 0)) return;
  visit.moreAt = performance.now();
  await view.more?.(at);
}

/** Runs `work` until it succeeds. Meanwhile the page says that what it shows is old. */
async function persist(work) {
  for (const since = new Date(); ; await pause(RETRY_MS)) {
    try {
      const result = await work();
      $("lost").hidden = true;
      return result;
    } catch (error) {
      if (error.status === 401 || (error.status === 403 && signedIn())) return askForToken(error);
      if (error.status === 404) location.reload(); // another plant has taken this address
      const cause = error instanceof Refused ? error.message : "the run has ended, or cannot be reached";
      show($("lost"), `▲ Nothing new since ${since.toLocaleTimeString()}: ${cause}. This picture is old.`);
      $("lost").hidden = false;
    }
  }
}

function askForToken(refusal) {
  $("sign-in-outcome").value = signedIn() ? `Refused: ${refusal.message}.` : "";
  $("lost").hidden = true;
  $("body").hidden = true;
  $("sign-in").hidden = false;
  $("sign-in").onsubmit = (event) => {
    event.preventDefault();
    signIn($("token").value);
    location.reload();
  };
  return new Promise(() => {});
}

const about = await persist(() => get("page/about"));
const dated = chooseClock(about);
const showAlarms = alarmPanel(about);
showHeader(about);
$("body").hidden = false;
const shownTime = about.span ? timeline(about) : () => undefined;
const current = navigation({
  overview: overview(about),
  cell: cellView(about),
  orders: ordersView(about),
  "alarm-log": alarmsView(about),
  ...(!about.span && { links: linksView(), tags: tagsView(about) }),
  ...(!about.span && Object.values(about.cells).some((cell) => cell.protocol === "telegram") && { telegrams: telegramsView() }),
  ...(about.shadow && { shadow: shadowView(about) }),
});
for (;;) {
  const due = pause(current.visit.view.asks ? FRAME_MS : TABLE_MS);
  await persist(() => refresh(about, current, shownTime()));
  await due;
  await new Promise(requestAnimationFrame); // a tab out of sight asks for nothing
}
