// The emulator's page. It draws with the dashboard's own renderer.

import { Refused, act, get, signIn } from "./api.js";
import { $, clock, html, show } from "./dom.js";
import { Scene } from "./scene.js";

const POLL_MS = 200;
const HELP = "Square: the PLC's outputs. Round: its inputs; click one to force it, and again to let it go.";
const floors = new Map();

class Floor {
  #scene = new Scene();
  #heading = html("h2");
  #signals = new Map();
  #state;

  constructor(name, state) {
    this.name = name;
    const devices = new Map();
    for (const [tags, isInput] of [[state.outputs, false], [state.inputs, true]]) {
      for (const tag of Object.keys(tags)) {
        const device = tag.split(".")[1];
        if (!devices.has(device)) devices.set(device, html("div", { class: "device" }, html("b", { title: device }, device)));
        const signal = html(isInput ? "button" : "span", { "data-tag": tag });
        if (isInput) signal.addEventListener("click", () => this.#force(tag));
        this.#signals.set(tag, signal);
        devices.get(device).append(signal);
      }
    }
    const list = html("div", { class: "devices" }, ...devices.values());
    $("floors").append(html("section", {}, this.#heading, this.#scene.element, html("div", { class: "quiet" }, HELP), list));
  }

  show(state) {
    this.#state = state;
    show(this.#heading, `${this.name}: ${state.plc_heard ? "the PLC is driving" : "no PLC is heard, so the motors are off"}`);
    this.#scene.draw(state.scene);
    for (const [tag, value] of Object.entries({ ...state.outputs, ...state.inputs })) {
      const [signal, field, forced] = [this.#signals.get(tag), tag.split(".")[2], state.forced.includes(tag)];
      signal.className = `signal${value === true ? " on" : ""}${forced ? " forced" : ""}`;
      show(signal, `${field}${typeof value === "boolean" ? ` ${Number(value)}` : ` ${value}`}${forced ? " forced" : ""}`);
    }
  }

  #force(tag) {
    const now = this.#state.inputs[tag];
    let value = null;
    if (!this.#state.forced.includes(tag)) {
      value = typeof now === "boolean" ? !now : prompt(`Force ${tag} to`, now);
      if (value === null) return;
      if (typeof now === "number") value = Number(value) >= 0 ? Number(value) : value;
    }
    act($("outcome"), "", "POST", "api/io/force", { tag, value });
  }
}

async function poll() {
  try {
    const { title, time, cells, violations } = await get("api/io");
    $("lost").hidden = $("sign-in").hidden = true;
    show($("title"), title);
    show($("time"), clock(time));
    show($("violations"), ...violations.slice(0, 5).map((each) => html("li", {}, `${clock(each.time)} ${each.check}: ${each.detail}`)));
    for (const [name, state] of Object.entries(cells)) {
      if (!floors.has(name)) floors.set(name, new Floor(name, state));
      floors.get(name).show(state);
    }
  } catch (error) {
    const needsToken = error instanceof Refused && error.status === 401;
    [$("sign-in").hidden, $("lost").hidden] = [!needsToken, needsToken];
    show($("lost"), "The emulator does not answer. What you see is old.");
  }
  setTimeout(poll, POLL_MS);
}

$("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  signIn($("token").value);
});
poll();
