// The queue and the workers, from the service's metrics.

import { patiently, rest } from "../api.js";
import { el, setText } from "../dom.js";
import { whole } from "../format.js";

/** The sum of a metric's samples that start with this text. */
function total(exposition, start) {
  const samples = exposition.split("\n").filter((line) => line.startsWith(start));
  return samples.reduce((sum, line) => sum + Number(line.split(" ").at(-1)), 0);
}

export function serviceFigures() {
  const values = ["Queued", "Slots solving", "Workers", "Jobs stored"].map((name) => [name, el("dd", {}, "–")]);
  const warning = el("p.note", { hidden: true }, "No worker is ready. Jobs are accepted, and wait for one.");
  const list = el(
    "dl.figures",
    {},
    values.map(([name, value]) => el("div", {}, el("dt", {}, name), value)),
  );

  async function follow(signal) {
    for (;;) {
      const metrics = await patiently("metrics", { read: "text", signal });
      const count = (start) => whole(total(metrics, start));
      const solving = `${count('dspg_slots{state="busy"')} of ${count("dspg_slots{")}`;
      const texts = [count('dspg_jobs{status="queued"'), solving, count("dspg_workers "), count("dspg_jobs{")];
      values.forEach(([, value], place) => setText(value, texts[place]));
      warning.hidden = total(metrics, "dspg_workers ") > 0;
      await rest(1000, signal);
    }
  }

  return { nodes: [list, warning], follow };
}
