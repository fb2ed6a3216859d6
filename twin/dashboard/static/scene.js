// Draws the shapes of twin/core/scene.py. Elements are kept from frame to frame, so that boxes can glide.

import { svg } from "./dom.js";

const LONGEST_GLIDE = 260; // a box that has come further has been put there, and did not travel
const LARGE_AREA = 1500; // dark paint on anything bigger would shout

export class Scene {
  element = svg("svg", { class: "scene", viewBox: "0 0 1000 400", role: "img" });
  #shown = new Map();
  #time = null;
  #movedAt = performance.now();

  draw({ time, shapes }) {
    this.#pace(time);
    const before = this.#shown;
    const placed = new Map();
    this.#shown = new Map();
    for (const shape of shapes) {
      // A box is known by its id; any other shape by its kind and where it is.
      const name = shape[0] === "box" && shape[7] ? `#${shape[7]}` : shape.slice(0, 3).join();
      placed.set(name, (placed.get(name) ?? 0) + 1);
      const key = `${placed.get(name)}:${name}`;
      const look = shape.join("\n");
      const entry = before.get(key) ?? { element: MAKE[shape[0]]() };
      if (entry.look !== look) UPDATE[shape[0]](entry, shape);
      entry.look = look;
      this.#shown.set(key, entry);
      before.delete(key);
    }
    for (const { element } of before.values()) element.remove();
    this.#arrange();
  }

  #pace(time) {
    if (time === this.#time) return;
    const now = performance.now();
    this.element.style.setProperty("--glide", `${Math.min(now - this.#movedAt, 700)}ms`);
    [this.#time, this.#movedAt] = [time, now];
  }

  /** Only new elements are placed: moving an old one would cut its glide short. */
  #arrange() {
    let previous = null;
    for (const { element } of this.#shown.values()) {
      if (!element.parentNode) previous ? previous.after(element) : this.element.prepend(element);
      previous = element;
    }
  }
}

const MAKE = {
  box: () => svg("g", {}, svg("rect"), svg("text"), svg("title")),
  track: () => svg("polyline"),
  caption: () => svg("text"),
};

const UPDATE = {
  box(entry, [, x, y, width, height, tone, text, id, hint, round]) {
    const { element } = entry;
    const [rect, label, title] = element.children;
    const glides = id && Math.hypot(x - (entry.x ?? x), y - (entry.y ?? y)) < LONGEST_GLIDE;
    Object.assign(entry, { x, y });
    set(element, { class: `${tone}${glides ? " moving" : ""}${width * height > LARGE_AREA ? " large" : ""}`, "data-id": id });
    element.style.transform = `translate(${x}px, ${y}px)`;
    [width, height] = [Math.max(width, 0), Math.max(height, 0)];
    const rx = round ? Math.min(width, height) / 2 : 1.5;
    set(rect, { x: -width / 2, y: -height / 2, width, height, rx });
    label.textContent = tone === "alarm" && Math.min(width, height) >= 10 ? `!${text && " "}${text}` : text;
    title.textContent = hint;
  },
  track({ element }, [, points, width, tone]) {
    set(element, { points, "stroke-width": width, class: tone });
  },
  caption({ element }, [, x, y, text, anchor]) {
    set(element, { x, y, class: `caption ${anchor}` });
    element.textContent = text;
  },
};

function set(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (element.getAttribute(name) !== String(value)) element.setAttribute(name, value);
  }
}
