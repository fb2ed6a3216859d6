// The views that are mostly tables: orders, links, tags and a shadow's differences.

import { act, get } from "./api.js";
import { PROTOCOLS } from "./cells.js";
import { showChart } from "./chart.js";
import { $, badge, clock, count, html, number, show, showTable, svg } from "./dom.js";

const status = (order) => (order.status === "held" ? badge("held", "warning") : order.status);

export function ordersView() {
  let sought = "";
  $("find").onsubmit = (event) => {
    event.preventDefault();
    sought = $("order").value.trim();
  };
  const id = ["Order", (order) => order.id, "id mono"];
  const accepted = ["Accepted", (order) => clock(order.accepted_at), "number"];
  return {
    async more(at) {
      const find = sought;
      const { found, open, ended } = await get("page/orders", { find, at });
      show($("found"), ...(found ? describe(found) : [find && `There is no order ${find}.`]));
      showTable($("open-orders"), [id, accepted, ["At", (order) => order.cells.join(", ")]], open, "No order is open.");
      const outcome = (order) => html("span", {}, status(order), ` ${order.reason}`);
      const columns = [id, accepted, ["Ended", (order) => clock(order.ended_at), "number"], ["Status", outcome]];
      showTable($("ended-orders"), columns, ended, "No order has ended yet.");
    },
  };
}

function describe(order) {
  const where = order.status === "open" ? ` at ${order.cells.join(", ")}` : ` at ${clock(order.ended_at)}`;
  const why = order.reason && ` (${order.reason})`;
  const since = order.accepted_at === null ? "" : `; accepted at ${clock(order.accepted_at)}`;
  return [html("b", { class: "mono" }, order.id), ": ", status(order), `${where}${why}${since}`];
}

export function linksView() {
  const lag = (link) =>
    html(
      "span",
      {},
      link.lag_ms > link.deadline_ms ? badge("slow", "warning") : "",
      ` ${number(link.lag_ms)} of ${number(link.deadline_ms)} ms `,
      html("meter", { value: link.lag_ms, max: link.deadline_ms }),
    );
  const state = (link) => (link.trouble ? html("span", {}, badge("down", "alarm"), ` ${link.trouble}`) : "up");
  const tally = (amount) => (amount ? badge(number(amount), "warning") : "0");
  const columns = [
    ["Link", (link) => html("b", {}, link.name)],
    ["Address", (link) => link.url, "mono"],
    ["Cells", (link) => link.cells.join(", ")],
    ["State", state],
    ["Latency and deadline", lag, "number"],
    ["Late", (link) => tally(link.late), "number"],
    ["Missed", (link) => tally(link.missed_reports), "number"],
    ["Reconnections", (link) => number(link.reconnections), "number"],
  ];
  return {
    hasTrends: true,
    update({ links }, trends) {
      showTable($("link-table"), columns, links, "");
      links.forEach((link, place) => {
        const panel = $("link-charts").children[place] ?? $("link-charts").appendChild(chartPanel(link));
        const limit = { value: link.deadline_ms, text: "deadline" };
        showChart(panel.lastChild, trends.lag_ms[link.name] ?? [], { limit });
      });
    },
  };
}

function chartPanel({ name, protocol }) {
  const heading = html("h2", {}, `${name} (${PROTOCOLS[protocol]}): event to command, plant ms`);
  return html("div", { class: "panel" }, heading, svg("svg", { class: "chart" }));
}

export function tagsView(about) {
  const types = new Map();
  const force = (tag, value, done) => act($("force-outcome"), done, "POST", "api/forces", { tag, value });
  $("tag-cell").append(...Object.keys(about.cells).map((name) => html("option", {}, name)));
  $("forcing").hidden = about.mode !== "emulated";
  $("force").onsubmit = (event) => {
    event.preventDefault();
    const [tag, text] = [$("force-tag").value.trim(), $("force-value").value];
    force(tag, typed(text, types.get(tag.replace("*", "0"))), `Forced ${tag}.`);
  };
  $("forces").onclick = ({ target }) => {
    if (target.dataset.tag) force(target.dataset.tag, null, `Released ${target.dataset.tag}.`);
  };
  $("tag-table").onclick = ({ target }) => {
    const name = target.closest("tbody tr")?.firstChild.textContent;
    if (types.has(name)) $("force-tag").value = name;
  };
  const columns = [
    ["Tag", (tag) => tag.name, "id mono"],
    ["Value", (tag) => (tag.value === null ? html("span", { class: "quiet" }, "not seen") : value(tag)), "id mono"],
    ["Type", (tag) => tag.type],
    ["Writer", (tag) => (tag.writer === "plc" ? "PLC" : tag.writer)],
    ["Meaning", (tag) => tag.meaning, "quiet"],
  ];
  return {
    update({ forced }) {
      const chips = Object.entries(forced).flatMap(([tag, value]) => [
        badge(`${tag} = ${JSON.stringify(value)}`, "warning"),
        html("button", { "data-tag": tag }, "Release"),
      ]);
      show($("forces"), ...chips);
    },
    async more() {
      const { found, tags } = await get("page/tags", { cell: $("tag-cell").value, text: $("tag-filter").value });
      tags.forEach((tag) => types.set(tag.name, tag.type));
      show($("tag-count"), found > tags.length ? `The first ${tags.length} of ${number(found)} tags` : count(found, "tag"));
      showTable($("tag-table"), columns, tags, "No tag has such a name.");
    },
  };
}

const value = (tag) => String(tag.type === "REAL" ? Number(tag.value.toPrecision(7)) : tag.value);

/** A barcode of digits stays text. For a tag that has not been listed, quotes say that text is meant. */
function typed(text, type) {
  if (type === "STRING") return text;
  try {
    return JSON.parse(text) ?? text;
  } catch {
    return text;
  }
}

export function shadowView(about) {
  const share = (row) => (row.compared ? `${(100 - (100 * row.differing) / row.compared).toFixed(1)}%` : "–");
  const agreement = [
    ["Cell", (row) => row.cell],
    ["Decision", (row) => row.decision, "mono"],
    ["Compared", (row) => number(row.compared), "number"],
    ["Differing", (row) => number(row.differing), "number"],
    ["Agreement", share, "number"],
  ];
  const differences = [
    ["Time", (row) => clock(row.time)],
    ["Cell", (row) => row.cell],
    ["After", (row) => row.situation, "mono"],
    ["The incumbent", (row) => row.theirs, "mono"],
    ["We would have", (row) => row.ours, "mono"],
    ["Our reason", (row) => row.reason],
  ];
  if (about.span) $("agreement-name").append(", over the whole journal");
  return {
    async more(at) {
      const answer = await get("page/differences", { at });
      showTable($("agreement"), agreement, answer.agreement, "Nothing has been compared yet.");
      showTable($("differences"), differences, answer.differences, "None so far.");
    },
  };
}
