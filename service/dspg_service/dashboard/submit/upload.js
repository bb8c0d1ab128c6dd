// Choosing a file, and settling how it is read.

import { Refusal, call, latestOnly, reporting } from "../api.js";
import { button, el, select } from "../dom.js";
import { Field, numberInput, textInput } from "./field.js";

const detected = (...options) =>
  select([["", "detect"], ...options.map((each) => [each].flat()).map(([a, b]) => [a, b ?? a])]);
const yesOrNo = () => detected(["true", "yes"], ["false", "no"]);
const EXAMPLE = "dashboard/example.csv";
const LISTS = ["labels", "numeric", "missing_values"];

/** `onRead` gets the dataset and its source, or null while there is none. */
export function uploader(onRead, signal) {
  const fields = {
    header: new Field("First row holds names", yesOrNo()),
    row_names: new Field("First column holds names", yesOrNo()),
    delimiter: new Field("Delimiter", detected("comma", "semicolon", "tab", "space", "pipe")),
    decimal: new Field("Decimal mark", detected("point", "comma")),
    encoding: new Field("Encoding", textInput({ placeholder: "detect" })),
    sheet: new Field("Sheet", textInput({ placeholder: "detect" })),
    skip_rows: new Field("Rows to skip at the top", numberInput()),
    skip_footer: new Field("Rows to skip at the end", numberInput()),
    missing_values: new Field("Also missing", textInput({ placeholder: "-999, 99" })),
    labels: new Field("Columns that are labels", textInput({ placeholder: "site, visit" })),
    numeric: new Field("Id-like columns to keep", textInput()),
  };
  const error = el("p.error", { role: "alert" });
  const state = el("p", { role: "status" }, "Drop a table here");
  const picker = el("input", { type: "file", hidden: true, onchange: () => take(picker.files[0]) });
  const choose = button("Choose a file", () => picker.click());
  const example = button("Use the example", () => reporting(error, takeExample));
  const formats = el("p.hint", {}, "CSV, text, xlsx, Parquet, .npy or Matrix Market, with a column for each variable");
  const zone = el("div.drop", {}, state, el("div.row", {}, choose, example), formats, picker);
  const grid = el(
    "div.fields",
    { onchange: read },
    Object.values(fields).map((field) => field.node),
  );
  const options = el("details", { hidden: true }, el("summary", {}, "Read the file differently"), grid);
  const nextSignal = latestOnly(signal);
  let [file, dataset] = [null, null];

  async function takeExample() {
    const content = await call(EXAMPLE, { read: "blob", signal });
    take(new File([content], "example.csv"), EXAMPLE);
  }

  function take(chosen, origin = null) {
    if (!chosen) return;
    file = Object.assign(chosen, { origin });
    picker.value = "";
    options.hidden = false;
    for (const field of Object.values(fields)) field.control.value = "";
    read();
  }

  /** A job keeps its own copy, and a dataset that cannot be deleted now expires later. */
  function discard() {
    if (dataset) call(`v1/datasets/${dataset.id}`, { method: "DELETE" }).catch(() => {});
    dataset = null;
  }

  function read() {
    const query = {};
    for (const [name, field] of Object.entries(fields)) {
      field.object("");
      query[name] = LISTS.includes(name) ? field.value?.split(",").map((each) => each.trim()) : field.value;
    }
    discard();
    onRead(null);
    state.textContent = `Reading ${file.name}…`;
    reporting(error, async () => {
      try {
        dataset = await call("v1/datasets", { method: "POST", body: file, query, signal: nextSignal() });
        onRead(dataset, { name: file.name, origin: file.origin, query });
      } catch (refusal) {
        if (!(refusal instanceof Refusal)) throw refusal;
        const named =
          refusal.errors[0]?.field ?? Object.keys(fields).find((name) => refusal.message.includes(`\`${name}`));
        if (Object.hasOwn(fields, named)) fields[named].object(refusal.errors[0]?.detail ?? refusal.message);
        else error.textContent = refusal.message;
      }
      state.textContent = file.origin ? `${file.name}: a simulated survey of habits and mood` : file.name;
    });
  }

  // The whole page takes the drop: one that missed the zone would make the browser leave for the file.
  for (const type of ["dragover", "dragleave", "drop"]) {
    const onDrag = (event) => {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      zone.classList.toggle("over", type === "dragover");
      if (type === "drop") take(event.dataTransfer.files[0]);
    };
    document.addEventListener(type, onDrag, { signal });
  }
  signal.addEventListener("abort", discard);

  function object(detail) {
    error.textContent = detail;
    choose.focus();
  }

  return { zone: [zone, error], options, object };
}
