// How the table was read, and what to make of it.

import { button, el, fill, notes, select, setOptions } from "../dom.js";
import { digits, plural, whole } from "../format.js";
import { Field, numberInput } from "./field.js";

function previewTable({ preview, variables, columns }) {
  const shown = preview[0].map((_, column) => variables?.[column] ?? String(column));
  const headings = shown.map((name) => el("th.number.name", { scope: "col", title: name }, name));
  if (columns > shown.length) headings.push(el("th", { scope: "col" }, `and ${whole(columns - shown.length)} more`));
  const cell = (value) =>
    value === null ? el("td.number.muted", {}, "missing") : el("td.number", {}, digits(value, 5));
  const rows = preview.map((row) => el("tr", {}, row.map(cell)));
  const table = el("table.preview", {}, el("thead", {}, el("tr", {}, headings)), el("tbody", {}, rows));
  return el("div.scroll", { tabIndex: 0, role: "group", "aria-label": "The first rows" }, table);
}

function summaryOf({ rows, columns, missing }) {
  const gaps = missing ? `${plural(missing, "value")} missing` : "nothing missing";
  return el("p", {}, el("strong", {}, `${plural(rows, "row")} of ${plural(columns, "variable")}`), `, with ${gaps}.`);
}

export class DataForm {
  fields = {
    kind: new Field(
      "The table holds",
      select([
        ["samples", "observations"],
        ["covariance", "a covariance or correlation matrix"],
      ]),
    ),
    n_samples: new Field("Observations behind it", numberInput(), "Needed to choose λ."),
    standardize: new Field(
      "Scale",
      select([
        ["true", "standardise"],
        ["", "keep the units"],
      ]),
      "One λ treats variables alike only on one scale.",
    ),
    correlation: new Field(
      "Correlation",
      select([
        ["", "Pearson"],
        ["spearman", "Spearman"],
        ["kendall", "Kendall"],
        ["nonparanormal", "nonparanormal"],
        ["polychoric", "polychoric"],
        ["spearman_raw", "Spearman's ρ itself"],
      ]),
      "Ranks suit skewed data, and polychoric suits answers on a scale.",
    ),
    transform: new Field(
      "Transform",
      select([
        ["", "none"],
        ["log_returns", "prices to log returns"],
        ["clr", "counts to centred log ratios"],
      ]),
    ),
    missing: new Field(
      "Missing values",
      select([
        ["pairwise", "pair by pair"],
        ["drop", "drop incomplete rows"],
      ]),
    ),
    indefinite: new Field(
      "If the matrix is indefinite",
      select([
        ["", "repair it only for EBIC"],
        ["repair", "repair it"],
        ["keep", "keep it"],
      ]),
    ),
    task_column: new Field("One network for each", select([]), "A label column splits the rows into tasks."),
  };
  #reading = el("div.stack");
  #choice = el("summary");
  #list = el("div.columns");
  #boxes = [];
  dataset = null;

  constructor(readingOptions, onChange) {
    const setAll = (checked) => () => {
      for (const box of this.#boxes) box.checked = checked;
      onChange();
    };
    const shortcuts = el("div.row", {}, button("All", setAll(true), ".quiet"), button("None", setAll(false), ".quiet"));
    const grid = el(
      "div.fields",
      {},
      Object.values(this.fields).map((field) => field.node),
    );
    this.rest = el("div.stack", { hidden: true }, el("details", {}, this.#choice, shortcuts, this.#list), grid);
    this.nodes = [this.#reading, readingOptions, this.rest];
  }

  take(dataset) {
    this.dataset = dataset;
    this.rest.hidden = !dataset;
    fill(this.#reading, dataset && [summaryOf(dataset), previewTable(dataset), ...notes(dataset.warnings)]);
    if (!dataset) return;
    const names = dataset.variables ?? Array.from({ length: dataset.columns }, (_, column) => String(column));
    this.#boxes = names.map(() => el("input", { type: "checkbox", checked: true }));
    fill(
      this.#list,
      names.map((name, column) => el("label", { title: name }, this.#boxes[column], ` ${name}`)),
    );
    this.fields.kind.control.value = dataset.symmetric ? "covariance" : "samples";
    setOptions(this.fields.task_column.control, [
      ["", "table (no split)"],
      ...dataset.labels.map((name) => [name, name]),
    ]);
  }

  get hasRows() {
    return this.fields.kind.value !== "covariance";
  }

  get hasTasks() {
    return this.fields.task_column.value !== undefined;
  }

  refresh() {
    const { fields, dataset } = this;
    if (!dataset) return;
    fields.kind.shown = dataset.rows === dataset.columns;
    fields.n_samples.shown = !this.hasRows;
    fields.correlation.shown = this.hasRows;
    fields.transform.shown = this.hasRows;
    fields.missing.shown = this.hasRows && dataset.missing > 0;
    fields.indefinite.shown = !this.hasRows || Boolean(fields.correlation.value) || fields.missing.value === "pairwise";
    fields.task_column.shown = this.hasRows && dataset.labels.length > 0;
    fields.standardize.shown = !fields.correlation.value;
    const used = this.#boxes.filter((box) => box.checked).length;
    this.#choice.textContent = `Choose variables (${used === dataset.columns ? "all" : whole(used)} in use)`;
  }

  request() {
    const { fields, dataset } = this;
    const columns = this.#boxes.flatMap((box, column) => (box.checked ? [dataset?.variables?.[column] ?? column] : []));
    const isPart = dataset && columns.length < dataset.columns;
    return {
      [this.hasRows ? "samples" : "covariance"]: { dataset: dataset?.id, columns: isPart ? columns : undefined },
      n_samples: fields.n_samples.number,
      task_column: fields.task_column.value && fields.task_column.control.value,
      standardize: !dataset || fields.standardize.value ? true : undefined,
      correlation: fields.correlation.value,
      transform: fields.transform.value,
      missing: fields.missing.value,
      indefinite: fields.indefinite.value,
    };
  }
}
