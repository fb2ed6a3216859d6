// The overview, and the view of one cell.

import { act } from "./api.js";
import { showChart } from "./chart.js";
import { $, badge, count, html, number, onPress, show, showTable, words } from "./dom.js";
import { flowChart, recentRate } from "./flows.js";
import { Scene } from "./scene.js";
import { trendClock, when } from "./time.js";

const MOST_DRAWN = 24;

export const PROTOCOLS = { opcua: "OPC UA", modbus: "Modbus", mqtt: "MQTT", s7: "S7", telegram: "TCP telegrams" };

const STATES = {
  working: "It has work, and is doing it",
  starved: "It waits for orders or goods",
  blocked: "It waits for room downstream",
  faulted: "It is stopped, or gets nothing done",
};

class Card {
  #scene = new Scene();

  constructor(name, { kind, protocol }) {
    this.name = name;
    this.description = [kind !== name && kind, PROTOCOLS[protocol] ?? protocol].filter(Boolean).join(" · ");
    this.head = html("a", { href: `#cell/${encodeURIComponent(name)}` });
    this.element = html("div", { class: "card", "data-cell": name }, this.head, this.#scene.element);
    this.#scene.element.setAttribute("aria-label", `Plan of ${name}`);
  }

  get inSight() {
    const { top, bottom } = this.element.getBoundingClientRect();
    return bottom > 0 && top < innerHeight;
  }

  update(frame) {
    const cell = frame.cells[this.name];
    const drawing = frame.drawings[this.name];
    this.#scene.element.style.visibility = cell ? "" : "hidden";
    if (!cell) return show(this.head, html("b", {}, this.name), "is not in the plant at this time");
    const unheard = frame.unheard.includes(this.name);
    const state = unheard ? "no answer" : cell.state;
    const tone = state === "no answer" || state === "faulted" ? (cell.priority === "low" ? "warning" : "alarm") : "";
    this.element.className = `card ${cell.priority ?? ""}`;
    show(
      this.head,
      html("b", {}, this.name),
      html("span", { class: cell.trouble ? "note" : "note quiet", title: cell.trouble ?? "" }, cell.trouble ?? this.description),
      html("span", { class: "rate", title: "Over the last minutes" }, recentRate(cell, unheard)),
      cell.out_of_service ? badge(`${cell.out_of_service} out of service`, "warning") : "",
      cell.draining ? badge(cell.drained ? "drained" : "draining", "warning") : "",
      cell.synchronised ? "" : badge("synchronising", "warning"),
      cell.machine === "held" ? badge("held", "warning") : "",
      html("span", { class: `badge state ${tone}`, title: STATES[state] ?? "" }, state),
    );
    if (drawing) this.#scene.draw(drawing);
  }
}

export function overview(about) {
  const cards = Object.entries(about.cells).map(([name, cell]) => new Card(name, cell));
  $("cards").append(...cards.map((card) => card.element));
  $("cards").style.setProperty("--columns", Math.min(cards.length, 2));
  $("cards").style.setProperty("--rows", Math.min(Math.ceil(cards.length / 2), 3));
  $("cards").classList.toggle("several", cards.length > 1);
  // The trends go where there is room: below one cell, beside several.
  if (cards.length > 2) $("decision-panel").before($("plant-trends"));
  const showFlows = about.flows.length ? flowChart($("flows"), about.flows) : null;
  $("flow-panel").hidden = !showFlows;
  return {
    hasTrends: true,
    asks: () => ({ draw: cards.filter((card) => card.inSight).slice(0, MOST_DRAWN).map((card) => card.name) }),
    update(frame, trends, cursor) {
      cards.forEach((card) => card.update(frame));
      const clock = trendClock(trends);
      showFlows?.(frame);
      show($("figures"), ...figures(about, frame, trends).filter(Boolean).map(tile));
      showChart($("trend-completed"), trends.completed_per_hour, { clock, cursor });
      showChart($("trend-open"), trends.open, { clock, cursor });
    },
  };
}

function figures(about, frame, trends) {
  const { orders, links, shadow } = frame;
  const up = links.filter((link) => !link.trouble).length;
  const late = links.reduce((sum, link) => sum + link.late, 0);
  const silent = frame.unheard.length === Object.keys(about.cells).length; // then the plant's clock stands still
  const rate = silent ? null : trends.completed_per_hour.findLast(([time]) => time <= frame.time)?.[1];
  return [
    ["Completed", number(orders.completed)],
    ["Per hour, lately", number(rate && Math.round(rate))],
    ["Open orders", number(orders.open)],
    ["Held orders", number(orders.held), orders.held && "warning"],
    shadow
      ? [`Differ, of ${number(shadow.compared)}`, number(shadow.differing)]
      : ["Decisions", number(frame.decisions)],
    links.length && ["Late decisions", number(late), late && "warning"],
    links.length && ["Links up", `${up} of ${links.length}`, up < links.length && "alarm"],
    Object.keys(about.cells).length > 1 && ["Bottleneck", frame.bottleneck ?? "–"],
  ];
}

function tile([name, value, tone]) {
  return html("div", { class: `figure ${tone || ""}` }, html("span", {}, name), html("b", {}, value));
}

export function cellView(about) {
  const names = Object.keys(about.cells);
  const outcome = $("cell-outcome");
  let card;

  const path = (tail) => `api/cells/${encodeURIComponent(card.name)}/${tail}`;
  $("controls").hidden = !about.operable;
  $("faults").hidden = about.mode !== "emulated";
  $("cell-list").hidden = names.length < 2;
  $("hold").onclick = () => act(outcome, `Asked ${card.name} to hold.`, "POST", path("hold"));
  $("resume").onclick = () => {
    if (about.mode === "armed" && !confirm(`Resume ${card.name}? Real equipment will start to move.`)) return;
    act(outcome, `Asked ${card.name} to resume.`, "POST", path("resume"));
  };
  $("drain").onclick = () => act(outcome, `${card.name} starts nothing new until it is resumed.`, "POST", path("drain"));
  const setService = (device, action, done) => act($("device-outcome"), done, "POST", path(`devices/${encodeURIComponent(device)}/${action}`));
  $("disable").onclick = () => {
    const device = $("device").value;
    if (device) setService(device, "disable", `${device} is out of service.`);
  };
  onPress($("out-of-service"), "device", (device) => {
    if (about.mode === "armed" && !confirm(`Put ${device} back in service? Real equipment will start to use it.`)) return;
    setService(device, "enable", `${device} is back in service.`);
  });
  $("service-tools").hidden = !about.operable;
  $("inject").onclick = () => {
    const fault = $("fault").value;
    act(outcome, `Injected ${fault}.`, "POST", path("faults"), { fault, seconds: 3600 });
  };
  $("clear").onclick = () => act(outcome, "Cleared the faults.", "DELETE", path("faults"));

  return {
    hasTrends: true,
    open(chosen) {
      const name = names.includes(chosen) ? chosen : (card?.name ?? names[0]);
      card = new Card(name, about.cells[name]);
      $("cell-card").replaceChildren(card.element);
      const link = (each) => html("a", { href: `#cell/${encodeURIComponent(each)}`, ...(each === name && { "aria-current": "page" }) }, each);
      const faults = Object.entries(about.cells[name].faults);
      show($("cell-list"), ...names.map(link));
      show($("fault"), ...faults.map(([fault, meaning]) => html("option", { value: fault }, `${fault}: ${meaning}`)));
      for (const each of [outcome, $("device-outcome")]) each.value = each.className = "";
    },
    asks: () => ({ draw: card.name, cell: card.name }),
    update(frame, trends, cursor) {
      card.update(frame);
      if (!frame.drawings[card.name]) return show($("kpis"));
      const { kpis, drift } = frame.drawings[card.name];
      const cell = frame.cells[card.name];
      const clock = trendClock(trends);
      const rows = [
        ...Object.entries(kpis).map(([name, value]) => [words(name), value]),
        ...Object.entries(drift).map(([device, ratio]) => [`${device}, time measured / modelled`, ratio]),
      ];
      show($("kpis"), ...rows.map(([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, number(value)))));
      showDevices(about, frame.devices);
      showTimes(cell);
      show($("output-name"), `${cell.unit} per hour`);
      showChart($("trend-output"), trends.output_per_hour, { clock, cursor });
      showChart($("trend-decisions"), trends.decisions_per_hour, { clock, cursor });
    },
  };
}

function showDevices(about, devices) {
  const names = Object.keys(devices);
  const out = names.filter((device) => !devices[device]);
  const back = (device) => (about.operable ? html("button", { "data-device": device }, "Put back in service") : "");
  $("service").hidden = !names.length;
  show($("service-name"), `${count(names.length, "device")}, ${out.length ? `${out.length} out of service` : "all in service"}`);
  // A choice is never made for the operator: the list changes under it.
  const options = names.map((device) => html("option", devices[device] ? {} : { disabled: "" }, device));
  show($("device"), html("option", { value: "" }, "Choose a device"), ...options);
  show($("out-of-service"), ...out.map((device) => html("span", { class: "buttons" }, badge(device, "warning"), back(device))));
}

function showTimes(cell) {
  const share = (key) => (state) => html("span", {}, `${Math.round(100 * cell[key][state])}% `, html("meter", { value: cell[key][state].toFixed(2) }));
  const columns = [
    ["State", (state) => html("span", { title: STATES[state] }, state)],
    ["Lately", share("recent_shares"), "number"],
    ["Since the start", share("shares"), "number"],
  ];
  showTable($("times"), columns, Object.keys(STATES), "");
}

export function showDecisions(about, frame) {
  const decisions = frame.latest.map(({ time, wall, cell, text, reason }) =>
    html(
      "li",
      {},
      html("div", { class: "line" }, html("b", {}, cell), html("time", {}, when(time, wall))),
      html("div", {}, text),
      html("div", { class: "quiet" }, about.shadow ? "" : reason),
    ),
  );
  show($("decisions-name"), about.shadow ? "The incumbent's decisions" : "Latest decisions");
  // Under a mouse the list stands still, so that it can be read. A finger never leaves, so it does not count.
  if (matchMedia("(hover: hover)").matches && $("decisions").matches(":hover")) return;
  show($("decisions"), ...(decisions.length ? decisions : [html("li", { class: "quiet" }, "None yet")]));
}
