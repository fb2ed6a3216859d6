// Alarms: the panel beside every view, and the view with their history.

import { act, get } from "./api.js";
import { $, badge, count, html, onPress, show, showTable } from "./dom.js";
import { lasting, when } from "./time.js";

const HISTORY_MS = 1000;

/** Each priority has its own mark, colour and word. */
export const priority = (name) => badge(name, `priority ${name}`);

const place = (alarm) => alarm.cell || "plant";

function acknowledgement(about, alarm) {
  if (alarm.acknowledged) return html("span", { class: "quiet" }, `Acknowledged by ${alarm.acknowledged_by}`);
  return about.operable ? html("button", { "data-alarm": alarm.id }, "Acknowledge") : "";
}

const look = (alarm) => `${alarm.priority}${alarm.active ? "" : " cleared"}${alarm.acknowledged ? "" : " new"}`;

export function alarmPanel(about) {
  const acknowledge = (id) => act($("alarm-outcome"), "", "POST", `api/alarms/${encodeURIComponent(id)}/acknowledge`);
  onPress($("body"), "alarm", acknowledge);
  const item = (alarm) =>
    html(
      "li",
      { class: look(alarm) },
      html(
        "div",
        { class: "line" },
        priority(alarm.priority),
        html("b", {}, place(alarm)),
        alarm.active ? "" : badge("cleared"),
        html("time", {}, when(alarm.raised_at, alarm.raised_on)),
      ),
      html("div", { class: "text" }, alarm.text),
      html("div", { class: "remedy" }, alarm.active ? alarm.remedy : ""),
      html("div", { class: "answer" }, acknowledgement(about, alarm)),
    );
  return ({ alarms, alarm_count: standing, unacknowledged }) => {
    const waiting = unacknowledged && about.operable ? `, ${unacknowledged} to acknowledge` : "";
    $("alarm-count").className = standing ? `badge priority ${alarms[0].priority}` : "badge";
    show($("alarm-count"), (standing ? count(standing, "alarm") : "No alarm") + waiting);
    show($("alarms"), ...(alarms.length ? alarms.map(item) : [html("li", { class: "quiet" }, "None")]));
  };
}

export function alarmsView(about) {
  const rank = ["Priority", (alarm) => priority(alarm.priority)];
  const raised = ["Raised", (alarm) => when(alarm.raised_at, alarm.raised_on), "time"];
  const current = [
    rank,
    raised,
    ["Alarm", (alarm) => html("span", {}, html("b", {}, `${place(alarm)}: `), alarm.text, " ", alarm.active ? "" : badge("cleared"))],
    ["Likely cause", (alarm) => alarm.cause],
    ["What to do", (alarm) => alarm.remedy],
    ["", (alarm) => acknowledgement(about, alarm)],
  ];
  const history = [
    rank,
    raised,
    ["Alarm", (alarm) => `${place(alarm)}: ${alarm.text}`],
    ["Active for", (alarm) => (alarm.active ? "still active" : lasting(alarm.cleared_at - alarm.raised_at)), "time"],
    ["Acknowledged", (alarm) => (alarm.acknowledged ? `${alarm.acknowledged_by}, ${when(alarm.acknowledged_at, alarm.acknowledged_on)}` : "")],
  ];
  const actions = [
    ["Time", (each) => when(each.time, each.on), "time"],
    ["Who", (each) => each.actor, "id"],
    ["Cell", (each) => each.cell],
    ["Did", (each) => `${each.action} ${each.subject}${each.detail && ` (${each.detail})`}`, "id"],
  ];
  return {
    moreEveryMs: HISTORY_MS,
    update: (frame) => showTable($("alarm-table"), current, frame.alarms, "No alarm needs attention."),
    async more(at) {
      showTable($("alarm-history"), history, await get("page/alarms", { at }), "There has been no alarm.");
      const done = about.journalled ? (await get("api/actions")).actions : [];
      const none = about.journalled ? "Nobody has done anything yet." : "This run keeps no journal.";
      showTable($("actions"), actions, done.filter((each) => !(each.time > at)), none);
    },
  };
}
