// Choosing a file, and settling how it is read.

import { Refusal, call, latestOnly, reporting } from "../api.js";
import { button, el, select } from "../dom.js";
import { Field, numberInput, textInput } from "./field.js";

const detected = (...options) =>
  select([["", "detect"], ...options.map((each) => [each].flat()).map(([a, b]) => [a, b ?? a])]);
const yesOrNo = () => detected(["true", "yes"], ["false", "no"]);
const EXAMPLE = "dashboard/example.csv";
const LISTS = ["columns", "labels", "numeric", "missing_values", "levels"];
const COLUMNS = ["columns", "labels", "numeric"];
const SETTLED_BY_OPTIONS = ["variables_in_rows", "answers_in_words"];
const COLUMNS_HINT = "Names, indices from 0, or ranges";

/** The service splits a list of columns itself, since only it knows which names hold a comma. */
function entries(name, text) {
  if (COLUMNS.includes(name) && !text.includes('"')) return [text];
  const pieces = text.match(/\s*"[^"]*"\s*|[^,]+/g) ?? [];
  return pieces.map((piece) => piece.trim().replace(/^"(.*)"$/, "$1")).filter(Boolean);
}

/** `onRead` gets the dataset and its source, or null while there is none. */
export function uploader(onRead, signal) {
  const fields = {
    columns: new Field("Read only these columns", textInput({ placeholder: "Q1:Q20, age" }), COLUMNS_HINT),
    levels: new Field(
      "Answers in words, lowest first",
      textInput({ placeholder: "Never, Sometimes, Often" }),
      "Put quotes around an answer with a comma",
    ),
    transpose: new Field("Variables are in rows", yesOrNo()),
    diagonal: new Field("Triangle has its diagonal", yesOrNo()),
    header: new Field("First row holds names", yesOrNo()),
    header_rows: new Field("Rows in the header", numberInput()),
    row_names: new Field("First column holds names", yesOrNo()),
    delimiter: new Field("Delimiter", detected("comma", "semicolon", "tab", "space", "pipe")),
    decimal: new Field("Decimal mark", detected("point", "comma")),
    encoding: new Field("Encoding", textInput({ placeholder: "detect" })),
    sheet: new Field("Sheet, file or object", textInput({ placeholder: "detect" })),
    skip_rows: new Field("Rows to skip at the top", numberInput()),
    skip_footer: new Field("Rows to skip at the end", numberInput()),
    missing_values: new Field("Also missing", textInput({ placeholder: "-999, 99" })),
    labels: new Field("Columns that are labels", textInput({ placeholder: "site, visit" }), COLUMNS_HINT),
    numeric: new Field("Id-like columns to keep", textInput()),
  };
  const error = el("p.error", { role: "alert" });
  const state = el("p", { role: "status" }, "Drop a table here");
  const picker = el("input", { type: "file", hidden: true, onchange: () => take(picker.files[0]) });
  const choose = button("Choose a file", () => picker.click());
  const example = button("Use the example", () => reporting(error, takeExample));
  const formats = el("p.hint", {}, "CSV, text, a spreadsheet, Parquet, SPSS, Stata, SAS, R, MATLAB or .npy");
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
      query[name] = field.value && LISTS.includes(name) ? entries(name, field.value) : field.value;
    }
    discard();
    onRead(null);
    state.textContent = `Reading ${file.name}…`;
    reporting(error, async () => {
      try {
        dataset = await call("v1/datasets", { method: "POST", body: file, query, signal: nextSignal() });
        if (dataset.warnings.some(({ code }) => SETTLED_BY_OPTIONS.includes(code))) options.open = true;
        onRead(dataset, { name: file.name, origin: file.origin, query });
      } catch (refusal) {
        if (!(refusal instanceof Refusal)) throw refusal;
        const mentioned = [...refusal.message.matchAll(/`(\w+)`/g)].map(([, name]) => name);
        const named = refusal.errors[0]?.field ?? mentioned.find((name) => Object.hasOwn(fields, name));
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
