// Axes and lines on a canvas, in the colours of the page.

import { formatNumber } from "./page.js";

const MARGINS = { left: 60, right: 12, top: 8, bottom: 36 };

function ticks([low, high], count) {
  const rough = (high - low) / count;
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((digit) => digit * unit >= 0.8 * rough);
  const first = Math.ceil(low / step - 1e-9);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, i) => (first + i) * step);
}

/** A cleared context that draws in CSS pixels and is sharp on any screen. */
export function freshContext(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const style = getComputedStyle(canvas);
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  context.font = `12px ${style.fontFamily}`;
  context.fillStyle = context.strokeStyle = style.color;
  context.lineJoin = "round";
  return { context, width, height, ink: style.color };
}

export class Chart {
  /** `x` and `y` are axes: { limits, label }. An axis without a label is not drawn. */
  constructor(canvas, x, y, margins = {}) {
    const { left, right, top, bottom } = { ...MARGINS, ...margins };
    const { context, width, height, ink } = freshContext(canvas);
    Object.assign(this, { context, ink, x, y });
    this.box = { left, top, width: width - left - right, height: height - top - bottom };
    this.#drawAxes();
  }

  toPixels([x, y]) {
    const share = (value, [low, high]) => (value - low) / (high - low);
    const { left, top, width, height } = this.box;
    return [left + width * share(x, this.x.limits), top + height * (1 - share(y, this.y.limits))];
  }

  /** Where a pixel lies on the unit square of the axes. */
  toShares([x, y]) {
    const { left, top, width, height } = this.box;
    return [(x - left) / width, 1 - (y - top) / height];
  }

  #drawAxes() {
    const { context } = this;
    const { left, top, width, height } = this.box;
    Object.assign(context, { textAlign: "center", textBaseline: "top" });
    context.fillRect(left, top + height, width, 1);
    for (const value of ticks(this.x.limits, Math.max(2, width / 60))) {
      const [x] = this.toPixels([value, 0]);
      context.fillRect(x - 0.5, top + height, 1, 4);
      context.fillText(formatNumber(value, 6), x, top + height + 6);
    }
    context.fillText(this.x.label, left + width / 2, top + height + 21);
    if (!this.y.label) return;
    context.save();
    context.rotate(-Math.PI / 2);
    context.fillText(this.y.label, -top - height / 2, 1);
    context.restore();
    Object.assign(context, { textAlign: "right", textBaseline: "middle" });
    context.fillRect(left - 1, top, 1, height + 1);
    for (const value of ticks(this.y.limits, Math.max(3, height / 30))) {
      const [, y] = this.toPixels([0, value]);
      context.fillRect(left - 4, y - 0.5, 4, 1);
      context.fillText(formatNumber(value, 6), left - 6, y);
    }
  }

  /** Stroke and fill lines of points, within the axes. */
  path(lines, { stroke, fill, width = 1.6, alpha = 1 }) {
    const { context, box } = this;
    context.save();
    context.beginPath();
    context.rect(box.left, box.top, box.width, box.height);
    context.clip();
    context.beginPath();
    for (const line of lines) {
      line.forEach((point, i) => context[i ? "lineTo" : "moveTo"](...this.toPixels(point)));
    }
    Object.assign(context, { strokeStyle: stroke, fillStyle: fill, lineWidth: width, globalAlpha: alpha });
    if (fill) context.fill("evenodd");
    if (stroke) context.stroke();
    context.restore();
  }

  dot(point, fill, stroke) {
    const { context } = this;
    context.beginPath();
    context.arc(...this.toPixels(point), 4.5, 0, 2 * Math.PI);
    Object.assign(context, { fillStyle: fill, strokeStyle: stroke, lineWidth: 1.5 });
    context.fill();
    context.stroke();
  }

  text(words, point, colour = this.ink) {
    Object.assign(this.context, { fillStyle: colour, textAlign: "center", textBaseline: "middle" });
    this.context.fillText(words, ...this.toPixels(point));
  }
}
