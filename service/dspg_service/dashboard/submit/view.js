// A new job: data, model, and submission.

import { Refusal, patiently, reporting } from "../api.js";
import { el, fill } from "../dom.js";
import { DataForm } from "./data.js";
import { ModelForm, Unreadable } from "./model.js";
import { snippets } from "./snippets.js";
import { uploader } from "./upload.js";

const NO_SOURCE = { name: "table.csv", query: {} };

export function showSubmission(main, signal) {
  const upload = uploader(onRead, signal);
  const [data, model, code] = [new DataForm(upload.options, refresh), new ModelForm(), snippets()];
  const [dataError, error] = [el("p.error", { role: "alert", tabIndex: -1 }), el("p.error", { role: "alert" })];
  const send = el("button.primary", {}, "Solve");
  let source = NO_SOURCE;

  function onRead(dataset, from = NO_SOURCE) {
    const label = model.fields.label.control;
    if (["", source.name].includes(label.value)) label.value = dataset ? from.name : "";
    source = from;
    dataError.textContent = "";
    data.take(dataset);
    refresh();
  }

  const plainRequest = () => ({ ...data.request(), ...model.request() });

  function refresh() {
    data.refresh();
    model.refresh(data);
    try {
      code.show(model.extended(plainRequest()), source);
    } catch (fault) {
      if (!(fault instanceof Unreadable)) throw fault;
      code.show(plainRequest(), source);
    }
  }

  /** Each fault goes beside the control that can mend it. */
  function object(faults) {
    const targets = faults.map(({ field: path, detail }) => {
      const own = model.fieldAt(path) ?? (Object.hasOwn(data.fields, path) ? data.fields[path] : null);
      if (!own?.shown && /^(samples|covariance|tasks|variables)\b/.test(path)) {
        return Object.assign(dataError, { textContent: detail });
      }
      const field = own?.shown ? own : model.fields.more;
      field.object(field === own || !path ? detail : `${path}: ${detail}`);
      return field.control;
    });
    targets[0].focus();
  }

  async function submit() {
    for (const field of Object.values({ ...data.fields, ...model.fields })) field.object("");
    dataError.textContent = "";
    if (!data.dataset) return upload.object("Choose a table first, or use the example.");
    send.disabled = true;
    try {
      const body = JSON.stringify(model.extended(plainRequest()));
      // The key makes it safe to send again through an outage.
      const headers = { "Idempotency-Key": crypto.getRandomValues(new Uint32Array(4)).join("-") };
      const job = await patiently("v1/jobs", { method: "POST", body, headers, signal });
      location.hash = `#/jobs/${job.id}`;
    } catch (fault) {
      if (fault instanceof Unreadable) object([{ field: "", detail: fault.message }]);
      else if (fault instanceof Refusal && fault.errors.length) object(fault.errors);
      else throw fault;
    } finally {
      send.disabled = false;
    }
  }

  function onsubmit(event) {
    event.preventDefault();
    reporting(error, submit);
  }

  const form = el(
    "form.stack",
    { oninput: refresh, onsubmit },
    el("section.card", {}, el("h2", {}, "1. Data"), upload.zone, data.nodes, dataError),
    el("section.card", {}, el("h2", {}, "2. Model"), model.nodes),
    el("div.row", {}, send, error),
  );
  fill(main, el("h1", {}, "New job"), el("div.submission", {}, form, code.node));
  refresh();
}
