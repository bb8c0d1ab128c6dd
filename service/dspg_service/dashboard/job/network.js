// The strongest edges as a network, laid out by d3-force.

import { latestOnly, patiently, pause, reporting } from "../api.js";
import { colour, el, labelled, select } from "../dom.js";
import { plural, whole } from "../format.js";
import { Picture, fitted } from "./picture.js";

const LIMITS = [30, 100, 300, 1000, 3000];
// Up to this many variables, those without an edge are drawn too.
const FEW = 60;
const REACH = 18;

export class Network {
  #nodes = [];
  #links = [];
  #focus = null;

  /** `onChoose` gets the name of a variable that was clicked. */
  constructor(id, names, onChoose, signal) {
    Object.assign(this, { id, names, nextSignal: latestOnly(signal) });
    const description = "The network. Arrow keys go through its variables, and Enter lists a variable's edges.";
    this.picture = new Picture(description, (context, side) => this.#paint(context, side), signal);
    this.picture.listen({
      point: (place) => this.#setFocus(place && this.#nearest(...place)),
      move: (across, down) => this.#step(across + down),
      choose: () => this.#focus && onChoose(this.#focus.name),
    });
    // More than a thousand edges are a tangle, so they come only on request.
    const usual = LIMITS.find((limit) => limit >= Math.min(Math.max(100, 2 * names.length), 1000));
    this.limit = select(
      LIMITS.map((each) => [each, whole(each)]),
      { value: usual, onchange: () => this.show(this.task) },
    );
    [this.error, this.hint, this.tools] = [
      el("p.error", { role: "alert" }),
      el("p.hint"),
      labelled("Strongest edges", this.limit),
    ];
    this.node = el(
      "section.card",
      {},
      el("div.row.apart.tools", {}, el("h2", {}, "Network"), this.tools),
      this.error,
      this.picture.node,
      el("div.key", {}, el("span.stroke"), "positive", el("span.stroke.negative"), "negative"),
      this.hint,
    );
  }

  show(task) {
    this.task = task;
    const signal = this.nextSignal();
    reporting(this.error, async () => {
      const { total, edges } = await patiently(`v1/jobs/${this.id}/edges`, {
        query: { task, limit: this.limit.value },
        signal,
      });
      this.#build(edges);
      this.tools.hidden = total <= LIMITS[0];
      const extent =
        edges.length < total ? `The strongest ${whole(edges.length)} of ${whole(total)} edges` : plural(total, "edge");
      const among =
        this.#nodes.length < this.names.length ? `, among ${whole(this.#nodes.length)} of the variables` : "";
      this.hint.textContent = total ? `${extent}${among}. Click a variable to list its edges.` : "There are no edges.";
      await this.#layOut(signal);
    });
  }

  /** A variable starts from where it stood, so that one task's network can be compared with the next. */
  #build(edges) {
    const before = new Map(this.#nodes.map(({ name, x, y }) => [name, { x, y }]));
    const nodes = new Map();
    const nodeOf = (name) =>
      nodes.get(name) ?? nodes.set(name, { name, degree: 0, weight: 0, ...before.get(name) }).get(name);
    if (this.names.length <= FEW) this.names.forEach((name) => nodeOf(name));
    const largest = Math.abs(edges[0]?.partial_correlation);
    this.#links = edges.map(({ source, target, partial_correlation: value }) => {
      const link = {
        source: nodeOf(String(source)),
        target: nodeOf(String(target)),
        value,
        share: Math.abs(value) / largest,
      };
      for (const end of [link.source, link.target])
        Object.assign(end, { degree: end.degree + 1, weight: end.weight + link.share });
      return link;
    });
    this.#links.reverse();
    this.#nodes = [...nodes.values()].sort((a, b) => b.weight - a.weight);
    this.#setFocus(null);
  }

  /** A slice of work at a time, so that the page stays responsive. */
  async #layOut(signal) {
    const pull = ({ share, source, target }) => share / Math.max(1, Math.min(source.weight, target.weight));
    const gravity = (node) => (node.degree ? 0.07 : 0.12);
    const simulation = d3
      .forceSimulation(this.#nodes)
      .force(
        "links",
        d3
          .forceLink(this.#links)
          .distance(this.#nodes.length <= FEW ? 40 : 15)
          .strength(pull),
      )
      .force("apart", d3.forceManyBody().strength(this.#nodes.length <= FEW ? -130 : -25))
      .force("x", d3.forceX().strength(gravity))
      .force("y", d3.forceY().strength(gravity))
      .alphaDecay(this.#nodes.length > 1000 ? 0.08 : 0.0228)
      .stop();
    this.node.ariaBusy = "true";
    for (let slice = 0; simulation.alpha() > simulation.alphaMin(); slice++) {
      const until = performance.now() + 40;
      while (performance.now() < until && simulation.alpha() > simulation.alphaMin()) simulation.tick();
      if (slice % 4 === 0) this.picture.draw();
      await pause(0, signal);
    }
    this.picture.draw();
    this.node.ariaBusy = "false";
  }

  #nearest(x, y) {
    const distance = (node) => Math.hypot(node.left - x, node.top - y);
    return this.#nodes.reduce((best, node) => (distance(node) < (best ? distance(best) : REACH) ? node : best), null);
  }

  #step(by) {
    const place = this.#focus ? this.#nodes.indexOf(this.#focus) + by : 0;
    this.#setFocus(this.#nodes.at(place % this.#nodes.length) ?? null);
  }

  #setFocus(node) {
    if (node === this.#focus) return;
    this.#focus = node;
    this.picture.draw();
    this.picture.say(node ? `${node.name}: ${plural(node.degree, "edge")} shown` : "", node?.left, node?.top);
  }

  #paint(context, side) {
    const [nodes, focus] = [this.#nodes, this.#focus];
    const radius = nodes.length <= FEW ? 6 : nodes.length <= 600 ? 2.8 : 1.6;
    for (const [axis, place, margin] of [
      ["x", "left", nodes.length <= FEW ? 45 : 14],
      ["y", "top", 24],
    ]) {
      const [low, high] = [Math.min, Math.max].map((end) => end(...nodes.map((node) => node[axis])));
      for (const node of nodes)
        node[place] = margin + (side - 2 * margin) * (high > low ? (node[axis] - low) / (high - low) : 0.5);
    }
    const near = new Set([focus]);
    const tones = [colour("negative"), colour("positive")];
    for (const { source, target, value, share } of this.#links) {
      const isNear = source === focus || target === focus;
      if (isNear) near.add(source).add(target);
      context.globalAlpha = isNear ? 1 : (0.15 + 0.85 * Math.sqrt(share)) * (focus ? 0.2 : 1);
      context.strokeStyle = tones[Number(value > 0)];
      context.lineWidth = 0.5 + 0.75 * radius * share;
      context.setLineDash(value > 0 ? [] : [6, 3]);
      context.beginPath();
      context.moveTo(source.left, source.top);
      context.lineTo(target.left, target.top);
      context.stroke();
    }
    context.setLineDash([]);
    context.fillStyle = colour("muted");
    for (const node of nodes) {
      context.globalAlpha = focus && !near.has(node) ? 0.25 : 1;
      context.beginPath();
      context.arc(node.left, node.top, node === focus ? radius + 2 : radius, 0, 2 * Math.PI);
      context.fill();
    }
    context.globalAlpha = 1;
    this.#paintNames(context, side, focus ? nodes.filter((node) => near.has(node)) : nodes, radius);
  }

  /** The best-connected come first, and a name with no room above or below its variable is left to the tip. */
  #paintNames(context, side, nodes, radius) {
    const taken = [];
    const spacing = nodes.length <= FEW ? 1 : 16;
    Object.assign(context, {
      fillStyle: colour("text"),
      strokeStyle: colour("card"),
      lineWidth: 3.5,
      lineJoin: "round",
    });
    for (const node of nodes.slice(0, 250)) {
      const text = fitted(context, node.name, 0.22 * side);
      const width = context.measureText(text).width;
      const x = Math.min(Math.max(node.left - width / 2, 0), side - width);
      const isFree = (y) =>
        !taken.some(
          (box) => x < box.x + box.width + spacing && box.x < x + width + spacing && Math.abs(box.y - y) < 12 + spacing,
        );
      const y = [node.top - radius - 8, node.top + radius + 9].find(isFree);
      if (y === undefined) continue;
      taken.push({ x, y, width });
      context.strokeText(text, x, y);
      context.fillText(text, x, y);
    }
  }
}
