// The views that are mostly tables: links, tags and a shadow's differences.

import { act, get } from "./api.js";
import { PROTOCOLS } from "./cells.js";
import { showChart } from "./chart.js";
import { $, badge, count, html, number, onPress, show, showTable, svg } from "./dom.js";
import { trendClock, when } from "./time.js";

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
        showChart(panel.lastChild, trends.lag_ms[link.name] ?? [], { limit, clock: trendClock(trends) });
      });
    },
  };
}

function chartPanel({ name, protocol }) {
  const heading = html("h2", {}, `${name} (${PROTOCOLS[protocol] ?? protocol}): event to command, plant ms`);
  return html("div", { class: "panel" }, heading, svg("svg", { class: "chart" }));
}

export function tagsView(about) {
  const types = new Map();
  const force = (tag, value, done) => act($("force-outcome"), done, "POST", "api/forces", { tag, value });
  $("tag-cell").append(...Object.keys(about.cells).map((name) => html("option", {}, name)));
  $("forcing").hidden = about.mode !== "emulated" || !about.operable;
  $("force").onsubmit = (event) => {
    event.preventDefault();
    const [tag, text] = [$("force-tag").value.trim(), $("force-value").value];
    force(tag, typed(text, types.get(tag.replace("*", "0"))), `Forced ${tag}.`);
  };
  onPress($("forces"), "tag", (tag) => force(tag, null, `Released ${tag}.`));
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
  const share = (row) => (row.percent == null ? "–" : `${row.percent.toFixed(1)}%`);
  const agreement = [
    ["Cell", (row) => row.cell],
    ["Decision", (row) => row.decision, "mono"],
    ["Compared", (row) => number(row.compared), "number"],
    ["Differing", (row) => number(row.differing), "number"],
    ["Agreement", share, "number"],
  ];
  const differences = [
    ["Time", (row) => row.clock || when(row.time), "time"],
    ["Cell", (row) => row.cell],
    ["After", (row) => row.situation_text || row.situation, "id"],
    ["The incumbent", (row) => row.theirs_text || row.theirs, "id"],
    ["We would have", (row) => row.ours_text || row.ours, "id"],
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
