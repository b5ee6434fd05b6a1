// A spatial model on the page: the map of density, its colour bar and the brush.

import { analyseWaves, parameterVector } from "./analysis.js";
import { Chart, freshContext } from "./chart.js";
import { BRUSH_RADIUS, FieldRun } from "./field-run.js";
import { CHANNELS, stepperFor } from "./gpu.js";
import { PALETTE } from "./models.js";
import { describeLosses, element, formatNumber, part, say, speciesLabel } from "./page.js";
import { TheoryView } from "./theory-view.js";

const ASSETS = document.currentScript.src;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

/** The range of the field, but at least a tenth of a usual density: rounding noise must never fill the colours. */
function colourLimits({ low, high, mean }, usual) {
  const spare = Math.max(0.1 * Math.max(Math.abs(mean), usual) - (high - low), 0) / 2;
  const bottom = Math.max(low - spare, Math.min(low, 0));
  return [bottom, bottom + high - low + 2 * spare];
}

/** A small canvas with one pixel for each share of the colour map, counted from the bottom left. */
function colourImage(width, height, shareAt) {
  const image = new ImageData(width, height);
  for (let index = 0; index < width * height; index++) {
    const colour = PALETTE[Math.min(Math.max(Math.floor(256 * shareAt(index)), 0), 255)];
    image.data.set(colour, 4 * ((height - 1 - Math.floor(index / width)) * width + (index % width)));
  }
  const canvas = element("canvas", { width, height });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

const COLOUR_BAR = colourImage(256, 1, (index) => index / 256);

export class FieldView {
  constructor(settings, choose) {
    const { model } = settings;
    const { cells, dx } = model.field;
    Object.assign(this, { settings, model, theory: new TheoryView(model, choose), cursor: [cells / 2, cells / 2] });
    this.isLive = Boolean(stepperFor(model.field));
    part("live").hidden = !this.isLive;
    part("fallback").hidden = this.isLive;
    if (!this.isLive) part("recording").src = new URL(`${model.name}.webp`, ASSETS);
    part("show").replaceChildren(...model.species.map(({ role, name }) => new Option(role, name)));
    part("show").value = settings.show;
    part("brush").replaceChildren(...["add", "remove"].flatMap((verb) =>
      model.species.map(({ role }, i) => new Option(`${verb} ${role}`, `${verb} ${i}`))));
    say("grid", `The grid (${cells} × ${cells} cells, ${formatNumber(cells * dx)} units wide) and the 1 % noise at `
      + `the start (seed ${settings.seed}) are ours.`);
    this.#listenToBrush(part("field"));
    this.reset();
  }

  reset() {
    const { model, settings } = this;
    const p = parameterVector(model, settings.values);
    this.waves = analyseWaves(model, p);
    this.run = new FieldRun(model, p, this.waves.state ?? model.species.map(({ start }) => start), settings.seed);
    this.scale = null;
  }

  valuesChanged() {
    this.run.setParameters(parameterVector(this.model, this.settings.values));
    this.waves = analyseWaves(this.model, this.run.p);
  }

  #listenToBrush(canvas) {
    const { cells } = this.model.field;
    const cellAt = (event) =>
      [cells * (event.offsetX / canvas.clientWidth), cells * (1 - event.offsetY / canvas.clientHeight)];
    canvas.onpointerdown = (event) => {
      if (event.button !== 0) return;
      canvas.setPointerCapture(event.pointerId);
      this.cursor = cellAt(event);
      this.#paintTo(this.cursor);
    };
    canvas.onpointermove = (event) => {
      if (canvas.hasPointerCapture(event.pointerId)) this.#paintTo(cellAt(event));
    };
    canvas.onfocus = canvas.onblur = () => this.drawRun();
    canvas.onkeydown = (event) => {
      const arrow = ARROWS[event.key];
      if (!arrow && event.key !== "Enter" && event.key !== " ") return;
      // The theme turns the page on an arrow key.
      event.stopPropagation();
      event.preventDefault();
      if (arrow) this.cursor = this.cursor.map((place, i) => Math.min(Math.max(place + 4 * arrow[i], 0), cells));
      else this.#paintTo(this.cursor);
      this.drawRun();
    };
  }

  #paintTo(end) {
    const [verb, species] = part("brush").value.split(" ");
    const count = 1 + Math.floor(Math.hypot(end[0] - this.cursor[0], end[1] - this.cursor[1]) / 2);
    const stroke = Array.from({ length: count }, (_, k) =>
      end.map((place, i) => place + ((this.cursor[i] - place) * k) / count));
    this.run.paint(stroke, Number(species), verb === "add");
    this.cursor = end;
    this.drawRun();
  }

  /** The scale widens at once and narrows slowly, so that cycles and fading patterns show as changing colours. */
  #updateScale(shown) {
    const { run, model } = this;
    const wanted = colourLimits(run.survey.ranges[shown], run.start[shown]);
    const before = this.scale?.shown === shown ? this.scale : { limits: wanted, time: run.time };
    const kept = Math.exp((before.time - run.time) / model.pace);
    const [low, high] = wanted.map((limit, i) => limit + kept * (before.limits[i] - limit));
    this.scale = { shown, time: run.time, limits: [Math.min(low, wanted[0]), Math.max(high, wanted[1])] };
    return this.scale.limits;
  }

  #events() {
    const { run, model } = this;
    const { ranges } = run.survey;
    const negative = run.negative ? `The ${speciesLabel(run.negative)} became negative, which no density can be. ` : "";
    if (run.stopped === "blow-up") {
      return `${negative}The run blew up at t = ${formatNumber(run.time)}. ${model.blow_up ?? ""} Then press Reset.`;
    }
    if (run.stopped === "no GPU") return "The browser has taken the graphics card away. Reload the page.";
    if (run.stopped === "extinction") return "Both species have died out. Paint some in, or press Reset.";
    if (negative) return negative + (model.blow_up ?? "");
    const losses = describeLosses(model, ranges.map(({ high }) => high));
    const isStuck = this.waves.band && ranges.every(({ low, high }) => high - low < 1e-6 * high);
    return losses || (isStuck ? "The landscape is too even for waves to grow from. Paint on it, or press Reset." : "");
  }

  drawTheory() {
    this.theory.draw(this.settings.values, this.waves);
  }

  drawRun() {
    const { run, model } = this;
    say("events", this.#events());
    if (!this.isLive) return;
    const { cells } = model.field;
    const shown = model.species.findIndex(({ name }) => name === this.settings.show);
    const [low, high] = this.#updateScale(shown);
    const picture = colourImage(cells, cells, (cell) => (run.field[CHANNELS * cell + shown] - low) / (high - low));
    const { context, width, height } = freshContext(part("field"));
    context.drawImage(picture, 0, 0, width, height);
    if (part("field").matches(":focus-visible")) {
      const [x, y, radius] = [...this.cursor, BRUSH_RADIUS].map((length) => (length * width) / cells);
      context.arc(x, height - y, radius, 0, 2 * Math.PI);
      for (const [strokeStyle, lineWidth] of [["black", 4], ["white", 2]]) {
        Object.assign(context, { strokeStyle, lineWidth }).stroke();
      }
    }
    const axis = { limits: [low, high], label: `density of ${speciesLabel(model.species[shown])}` };
    const bar = new Chart(part("bar"), axis, { limits: [0, 1] }, { left: 16, right: 16, top: 2 });
    bar.context.drawImage(COLOUR_BAR, bar.box.left, bar.box.top, bar.box.width, bar.box.height);
    const range = run.survey.ranges[shown];
    const [least, most, mean] = [range.low, range.high, range.mean].map((value) => formatNumber(value));
    const isEven = range.high - range.low < 0.01 * (high - low);
    const spread = isEven ? `Even, at ${mean}` : `From ${least} to ${most}, mean ${mean}`;
    say("range", `${spread}. Time step ${formatNumber(run.dt, 2)}.`);
  }
}
