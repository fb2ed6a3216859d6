// The overview, and the view of one cell.

import { act } from "./api.js";
import { showChart } from "./chart.js";
import { $, badge, clock, count, html, number, show, words } from "./dom.js";
import { Scene } from "./scene.js";

const MOST_DRAWN = 24;

export const PROTOCOLS = { opcua: "OPC UA", modbus: "Modbus", mqtt: "MQTT" };

class Card {
  #scene = new Scene();

  constructor(name, { kind, protocol, feeds }) {
    this.name = name;
    this.description = [kind !== name && kind, PROTOCOLS[protocol], feeds && `feeds ${feeds}`].filter(Boolean).join(" · ");
    this.head = html("a", { href: `#cell/${name}` });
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
    const state = cell.state === "execute" ? "running" : cell.state;
    const unheard = frame.unheard.includes(this.name);
    this.element.classList.toggle("alarm", cell.alarms > 0);
    show(
      this.head,
      html("b", {}, this.name),
      html("span", { class: "quiet" }, this.description),
      drawing ? html("span", {}, `${number(drawing.kpis[drawing.headline])} ${words(drawing.headline)}`) : "",
      cell.alarms ? badge(cell.alarms, "alarm") : "",
      cell.synchronised ? "" : badge("synchronising", "warning"),
      unheard ? badge("no answer", "warning") : badge(state, ["running", "idle"].includes(state) ? "" : "warning"),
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
  return {
    hasTrends: true,
    asks: () => ({ draw: cards.filter((card) => card.inSight).slice(0, MOST_DRAWN).map((card) => card.name) }),
    update(frame, trends, cursor) {
      cards.forEach((card) => card.update(frame));
      show($("figures"), ...figures(about, frame, trends).filter(Boolean).map(tile));
      showChart($("trend-completed"), trends.completed_per_hour, { cursor });
      showChart($("trend-open"), trends.open, { cursor });
    },
  };
}

function figures(about, frame, trends) {
  const { orders, links, shadow } = frame;
  const up = links.filter((link) => !link.trouble).length;
  const late = links.reduce((sum, link) => sum + link.late, 0);
  const rate = trends.completed_per_hour.findLast(([time]) => time <= frame.time)?.[1];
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

  const path = (tail) => `api/cells/${card.name}/${tail}`;
  $("controls").hidden = !about.operable;
  $("faults").hidden = about.mode !== "emulated";
  $("cell-list").hidden = names.length < 2;
  $("hold").onclick = () => act(outcome, `Asked ${card.name} to hold.`, "POST", path("hold"));
  $("resume").onclick = () => {
    if (about.mode === "armed" && !confirm(`Resume ${card.name}? Real equipment will start to move.`)) return;
    act(outcome, `Asked ${card.name} to resume.`, "POST", path("resume"));
  };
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
      const link = (each) => html("a", { href: `#cell/${each}`, ...(each === name && { "aria-current": "page" }) }, each);
      const faults = Object.entries(about.cells[name].faults);
      show($("cell-list"), ...names.map(link));
      show($("fault"), ...faults.map(([fault, meaning]) => html("option", { value: fault }, `${fault}: ${meaning}`)));
      outcome.value = outcome.className = "";
    },
    asks: () => ({ draw: card.name, cell: card.name }),
    update(frame, trends, cursor) {
      const { kpis, headline, drift } = frame.drawings[card.name];
      const rows = [
        ...Object.entries(kpis).map(([name, value]) => [words(name), value]),
        ...Object.entries(drift).map(([device, ratio]) => [`${device}, time over twin's`, ratio]),
      ];
      card.update(frame);
      show($("kpis"), ...rows.map(([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, number(value)))));
      show($("headline-name"), `${words(headline)}, since the start`);
      showChart($("trend-headline"), trends.headline, { cursor });
      showChart($("trend-decisions"), trends.decisions_per_hour, { cursor });
    },
  };
}

export function showAlarmsAndDecisions(about, frame) {
  const troubles = frame.intake_trouble ? [{ cell: "order intake", code: "link", text: frame.intake_trouble }] : [];
  const total = frame.alarm_count + troubles.length;
  const heading = (name, time) => html("div", {}, name, html("time", {}, clock(time)));
  const alarms = [...troubles, ...frame.alarms].map(({ time, cell, code, text }) =>
    html("li", {}, heading(html("b", { class: "alarm" }, `${cell}: ${code}`), time), text),
  );
  const decisions = frame.latest.map(({ time, cell, command, reason }) =>
    html(
      "li",
      {},
      heading(html("b", {}, cell), time),
      html("div", { class: "mono", title: command }, command),
      html("div", { class: "quiet" }, about.shadow ? "" : reason),
    ),
  );
  const none = (text) => [html("li", { class: "quiet" }, text)];
  $("alarm-count").classList.toggle("alarm", total > 0);
  show($("alarm-count"), total ? count(total, "alarm") : "No alarm");
  show($("alarms"), ...(alarms.length ? alarms : none("None")));
  show($("decisions-name"), about.shadow ? "The incumbent's decisions" : "Latest decisions");
  // Under the pointer the list stands still, so that it can be read.
  if (!$("decisions").matches(":hover")) show($("decisions"), ...(decisions.length ? decisions : none("None yet")));
}
