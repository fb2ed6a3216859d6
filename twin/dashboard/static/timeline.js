// The slider under a journal.

import { $, clock, svg } from "./dom.js";

/** Returns a function that gives the plant time to show. */
export function timeline({ span: [first, last], alarm_times: alarms }) {
  const slider = Object.assign($("slider"), { min: first, max: last });
  let playedAt = null;

  function play(playing) {
    playedAt = playing ? performance.now() : null;
    $("play").textContent = playing ? "Pause" : "Play";
  }

  slider.value = first;
  $("timeline").hidden = false;
  $("first").textContent = clock(first);
  $("last").textContent = clock(last);
  for (const time of last > first ? alarms : []) {
    const x = `${(100 * (time - first)) / (last - first)}%`;
    $("marks").append(svg("text", { x, y: 8 }, "▲", svg("title", {}, `Alarm at ${clock(time)}`)));
    $("marks").lastChild.onclick = () => (slider.value = time + 0.001);
  }
  $("play").onclick = () => {
    if (slider.valueAsNumber > last - 0.001) slider.value = first;
    play(playedAt === null);
  };

  return () => {
    if (playedAt !== null) {
      const time = slider.valueAsNumber + ((performance.now() - playedAt) / 1000) * $("pace").value;
      slider.value = time;
      play(time < last);
    }
    // The slider rounds, and the last entry must not be cut off.
    return slider.valueAsNumber > last - 0.001 ? last : slider.valueAsNumber;
  };
}
