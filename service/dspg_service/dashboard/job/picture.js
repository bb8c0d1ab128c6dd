// A square canvas with a tip, which the pointer and the keyboard both drive.

import { el, whenReshaped } from "../dom.js";

export const FONT = "12px system-ui, sans-serif";

export class Picture {
  /** `paint` gets a context in CSS pixels, and the side. */
  constructor(description, paint, signal) {
    this.canvas = el("canvas", { tabIndex: 0, role: "application", "aria-label": description });
    this.tip = el("p.tip", { role: "status" });
    this.node = el("div.picture", {}, this.canvas, this.tip);
    this.paint = paint;
    whenReshaped(this.node, () => this.draw(), signal);
  }

  draw() {
    const side = this.node.clientWidth;
    if (!side) return;
    this.canvas.width = this.canvas.height = Math.round(side * devicePixelRatio);
    const context = this.canvas.getContext("2d");
    context.scale(this.canvas.width / side, this.canvas.width / side);
    context.font = FONT;
    context.textBaseline = "middle";
    this.paint(context, side);
  }

  /** The tip opens towards the middle, so that it stays on the picture. */
  say(text, x, y) {
    const side = this.node.clientWidth;
    const [left, top] = [x < side / 2, y < side / 2];
    this.tip.textContent = text;
    Object.assign(this.tip.style, {
      left: left ? `${x + 12}px` : "",
      right: left ? "" : `${side - x + 12}px`,
      top: top ? `${y + 12}px` : "",
      bottom: top ? "" : `${side - y + 12}px`,
    });
  }

  /** `point` gets a place or null, `move` an arrow key's step, and `choose` a click or Enter. */
  listen({ point, move, choose }) {
    const steps = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
    Object.assign(this.canvas, {
      onpointermove: (event) => point([event.offsetX, event.offsetY]),
      onpointerleave: (event) => event.pointerType === "mouse" && point(null),
      onblur: () => point(null),
      onclick(event) {
        point([event.offsetX, event.offsetY]);
        choose();
      },
      onkeydown(event) {
        if (event.key === "Enter") choose();
        else if (event.key === "Escape") point(null);
        else if (event.key in steps) move(...steps[event.key].map((step) => step * (event.shiftKey ? 10 : 1)));
        else return;
        event.preventDefault();
      },
    });
  }
}

/** Cut to a width, with an ellipsis. */
export function fitted(context, text, width) {
  let letters = Array.from(text.slice(0, 120));
  if (context.measureText(text).width <= width) return text;
  while (letters.length > 1 && context.measureText(`${letters.join("")}…`).width > width)
    letters = letters.slice(0, -1);
  return `${letters.join("")}…`;
}
