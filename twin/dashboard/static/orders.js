// Finding an order, tote, tray or SKU, and dealing with held orders.

import { Refused, act, explain, get } from "./api.js";
import { $, badge, html, number, onPress, show, showTable } from "./dom.js";
import { lasting, when } from "./time.js";

const LISTS_MS = 1500;

const status = (name) => (name === "held" ? badge("held", "warning") : name);
const link = (kind, id) => html("a", { class: "mono", href: `#orders/${kind}/${encodeURIComponent(id)}` }, id);

/** A browser takes "." and ".." in a path for steps between folders, unless the slash before them is escaped. */
const under = (route, id) => `${route}${/^\.\.?$/.test(id) ? "%2F" : "/"}${encodeURIComponent(id)}`;
const path = (id) => under("api/orders", id);

export function ordersView(about) {
  let chosen = null, now = 0;

  function buttons(order) {
    if (!about.operable || !about.journalled || !["held", "open"].includes(order.status)) return "";
    const retry = order.status === "held" ? html("button", { "data-retry": order.id }, "Retry") : "";
    return html("span", { class: "buttons" }, retry, html("button", { "data-cancel": order.id }, "Cancel"));
  }

  async function ask(done, ...request) {
    await act($("order-outcome"), done, ...request);
    $("order-outcome").scrollIntoView({ block: "nearest" });
  }
  const retried = (order) => (order.status === "held" ? `Order ${order.id} is held again: ${order.reason}` : `Order ${order.id} was opened again.`);
  onPress($("orders-view"), "retry", (id) => ask(retried, "POST", `${path(id)}/retry`));
  onPress($("orders-view"), "cancel", (id) => {
    if (confirm(`Cancel order ${id}? This cannot be undone.`)) ask(`Order ${id} is cancelled.`, "DELETE", path(id));
  });
  $("find").onsubmit = (event) => {
    event.preventDefault();
    find($("order").value.trim());
  };

  const id = ["Order", (order) => link("order", order.id), "id"];
  const ended = (name) => [name, (order) => when(order.ended_at, order.ended_on), "time"];
  const held = [id, ended("Held"), ["Why", (order) => order.reason, "id"], ["Done", piecesDone, "time"], ["", buttons, "number"]];
  const open = [
    id,
    ["Age", (order) => lasting(now - order.accepted_at), "time"],
    ["At", (order) => order.reason || order.cells.join(", ")],
  ];
  const past = [id, ended("Ended"), ["Status", (order) => status(order.status)]];
  return {
    moreEveryMs: LISTS_MS,
    open(kind, name) {
      chosen = name ? { kind, name } : null;
      $("detail").hidden = true;
    },
    update: (frame) => (now = frame.time),
    async more(at) {
      const lists = await get("page/orders", { at });
      showTable($("held-orders"), held, lists.held, "No order is held.");
      showTable($("open-orders"), open, lists.open, "No order is open.");
      showTable($("ended-orders"), past, lists.ended, "No order has ended yet.");
      const asked = chosen;
      const detail = asked && (await detailOf(asked, at));
      if (detail && asked === chosen) showDetail(asked, detail, buttons);
    },
  };
}

function piecesDone({ lines }) {
  const sum = (key) => lines.reduce((total, line) => total + line[key], 0);
  return lines.length ? `${number(sum("done"))} of ${number(sum("quantity"))}` : "";
}

async function find(text) {
  if (!text) return show($("found"));
  try {
    const { matches, more } = await get("api/search", { text });
    const { places } = await get("api/stock", { sku: text });
    const items = [
      ...matches.map((each) => html("li", {}, `${each.kind} `, link(each.kind, each.id), " ", status(each.status ?? ""))),
      ...places.map((each) => html("li", {}, `SKU ${text} is in ${each.cell}, ${each.place} `, each.tray ? link("tray", String(each.tray)) : "")),
    ];
    if (more) items.push(html("li", { class: "quiet" }, "There are more. Give more of the id."));
    show($("found"), ...(items.length ? items : [html("li", {}, `No order, tote or tray has ${text} in its id.`)]));
    if (matches.length === 1) location.hash = link(matches[0].kind, matches[0].id).hash;
  } catch (error) {
    show($("found"), html("li", {}, explain(error)));
  }
}

/** A refusal here concerns this one thing, and is no reason to call the whole page old. */
async function detailOf({ kind, name }, at) {
  const detail = { steps: [], trouble: "" };
  try {
    if (kind === "order") detail.order = await get("page/order", { id: name, at });
    Object.assign(detail, await get(under("api/trace", name), { kind }));
  } catch (error) {
    if (!(error instanceof Refused) || error.status === 401) throw error;
    detail.trouble = error.message;
  }
  return detail;
}

const LINES = [
  ["SKU", (line) => line.sku, "id mono"],
  ["Done", (line) => `${number(line.done)} of ${number(line.quantity)}`, "time"],
  ["Where", (line) => line.place || html("span", { class: "quiet" }, "not moved")],
];
const STEPS = [
  ["Time", (step) => when(step.time, step.on), "time"],
  ["Cell", (step) => step.cell],
  ["What happened", (step) => step.text, "id"],
  ["Why", (step) => step.reason, "id quiet"],
];

function showDetail({ kind, name }, { order, steps, earlier, trouble }, buttons) {
  const first = $("detail").hidden;
  const state = order ? html("span", {}, status(order.status), order.reason && ` ${order.reason}`) : "";
  show($("detail-head"), html("b", {}, `${kind} `, html("span", { class: "mono" }, name)), state, order ? buttons(order) : "");
  $("lines").hidden = !order?.lines.length;
  showTable($("lines"), LINES, order?.lines ?? [], "");
  showTable($("steps"), STEPS, earlier ? [{ cell: "", text: "Earlier steps are left out." }, ...steps] : steps, trouble);
  $("detail").hidden = false;
  if (first) $("detail").scrollIntoView({ block: "nearest" });
}
