// One job in the list. It is updated in place, so that the focus stays where the user put it.

import { button, el, setText } from "../dom.js";
import * as format from "../format.js";
import { cancel, hasEnded, progressText, remove, showStatus, titleOf } from "../status.js";

/** `act` runs an action and refreshes the list. */
export function jobRow(job, act) {
  const title = titleOf(job);
  const [badge, bar, progress] = [el("span"), el("progress", { "aria-label": "Progress" }), el("span.muted")];
  const [gap, age] = [el("td.gap"), el("td.muted", { title: new Date(job.created_at).toLocaleString() })];
  const stop = button("Cancel", () => act(() => cancel(job)), ".quiet");
  const drop = button("Delete", () => act(() => remove(job)), ".quiet");
  stop.ariaLabel = `Cancel ${title}`;
  drop.ariaLabel = `Delete ${title}`;
  const node = el(
    "tr",
    {},
    el("td.name", {}, el("a", { href: `#/jobs/${job.id}`, title }, title)),
    el("td.muted", {}, format.size(job.size)),
    el("td", {}, badge),
    el("td", {}, bar, progress),
    gap,
    age,
    el("td", {}, stop, drop),
  );

  function update(now) {
    const isDone = now.termination === "optimal";
    showStatus(badge, now);
    bar.hidden = now.status !== "running";
    bar.value = now.progress?.fraction ?? 0;
    setText(progress, isDone ? `took ${format.duration(now.progress.seconds)}` : progressText(now));
    setText(gap, format.gap(now.progress?.gap));
    setText(age, format.age(now.created_at));
    if (hasEnded(now) && document.activeElement === stop) drop.focus();
    stop.hidden = hasEnded(now);
  }

  return { node, update };
}
