// The latest telegrams, raw and decoded.

import { get } from "./api.js";
import { $, badge, html, showTable } from "./dom.js";
import { when } from "./time.js";

const pairs = (values) => Object.entries(values).map(([name, value]) => `${name}=${value}`).join("  ");

function content({ raw, fields, message, remark, fault }) {
  return html(
    "div",
    {},
    fault ? html("div", {}, badge("fault", "warning"), ` ${fault}`) : "",
    html("div", {}, html("b", {}, pairs(message)), remark && ` (${remark})`),
    html("div", {}, pairs(fields)),
    html("div", { class: "mono quiet" }, raw),
  );
}

export function telegramsView() {
  const columns = [
    ["Time", (row) => when(row.time, row.wall)],
    ["Link", (row) => row.link],
    ["From", (row) => (row.sender === "plc" ? "PLC" : row.sender)],
    ["Carries", (row) => row.carries, "mono"],
    ["Decoded, fields and raw", content, "id telegram"],
  ];
  return {
    async more() {
      if ($("telegram-pause").checked) return;
      const [routine, faults] = [$("telegram-routine").checked, $("telegram-faults").checked];
      const { telegrams } = await get("page/telegrams", { text: $("telegram-filter").value, routine, faults });
      showTable($("telegram-table"), columns, telegrams, "No recent telegram matches.");
    },
  };
}
