// A spatial model on the page: the picture of density with the refuge on it, and its colour bar.

import { analyseWaves, parameterVector } from "./analysis.js";
import { BRUSH_RADIUS, Brush } from "./brush.js";
import { Chart, freshContext } from "./chart.js";
import { FieldRun } from "./field-run.js";
import { CHANNELS, stepperFor } from "./gpu.js";
import { PALETTE } from "./models.js";
import { describeLosses, element, formatNumber, part, say, speciesLabel } from "./page.js";
import { refugeBorder } from "./refuge.js";
import { TheoryView } from "./theory-view.js";

const ASSETS = document.currentScript.src;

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

/** In white on black, which shows on every colour. */
function strokeBoldly(context) {
  for (const [strokeStyle, lineWidth] of [["black", 3], ["white", 1.5]]) {
    Object.assign(context, { strokeStyle, lineWidth, lineCap: "square" }).stroke();
  }
}

export class FieldView {
  /** `choose` receives the values of a click on the map, and `lift` hears of the end of each brush stroke. */
  constructor(settings, choose, lift) {
    const { model } = settings;
    const { cells, dx } = model.field;
    Object.assign(this, { settings, model, theory: new TheoryView(model, choose) });
    this.isLive = Boolean(stepperFor(model.field));
    part("live").hidden = !this.isLive;
    part("fallback").hidden = this.isLive;
    if (!this.isLive) part("recording").src = new URL(`${model.name}.webp`, ASSETS);
    part("show").replaceChildren(...model.species.map(({ role, name }) => new Option(role, name)));
    part("show").value = settings.show;
    part("brush").replaceChildren(...["refuge", ...model.species.map(({ role }) => role)].flatMap((thing) =>
      ["add", "remove"].map((verb) => new Option(`${verb} ${thing}`))));
    say("grid", `The grid (${cells} × ${cells} cells, ${formatNumber(cells * dx)} units wide), the 1 % noise at `
      + `the start (seed ${settings.seed}) and the painted refuge are ours.`);
    const [paint, draw] = [(weights) => this.#paint(weights), () => this.drawRun()];
    this.brush = new Brush(part("field"), cells, { paint, lift, draw });
    this.reset();
  }

  #readHabitat() {
    const { model, settings: { values, inside, refuge } } = this;
    const habitat = {
      p: parameterVector(model, values),
      inside: parameterVector(model, { ...values, [model.refuge.parameter]: inside }),
      refuge,
    };
    this.waves = analyseWaves(model, habitat.p);
    this.wavesInside = refuge.includes(1) ? analyseWaves(model, habitat.inside) : null;
    this.border = refugeBorder(refuge, model.field.cells);
    return habitat;
  }

  reset() {
    const habitat = this.#readHabitat();
    this.run = new FieldRun(this.settings, habitat, this.waves.state ?? this.model.species.map(({ start }) => start));
    this.scale = null;
  }

  valuesChanged() {
    this.run.setHabitat(this.#readHabitat());
  }

  #paint(weights) {
    const adds = part("brush").value.startsWith("add");
    const species = this.model.species.findIndex(({ role }) => part("brush").value.endsWith(role));
    if (species >= 0) return this.run.paint(weights, species, adds);
    for (const cell of weights.keys()) this.settings.refuge[cell] = Number(adds);
    return this.valuesChanged();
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
    if (losses) return `${losses} The brush can add some.`;
    const isStuck = this.waves.band && !this.wavesInside && ranges.every(({ low, high }) => high - low < 1e-6 * high);
    return isStuck ? "The landscape is too even for waves to grow from. Paint on it, or press Reset." : "";
  }

  drawTheory() {
    this.theory.draw(this.settings, this.waves, this.wavesInside);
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
    const pixels = width / cells;
    for (const [x, y, xEnd, yEnd] of this.border) {
      context.moveTo(pixels * x, height - pixels * y);
      context.lineTo(pixels * xEnd, height - pixels * yEnd);
    }
    strokeBoldly(context);
    if (part("field").matches(":focus-visible")) {
      const [x, y] = this.brush.place;
      context.beginPath();
      context.arc(pixels * x, height - pixels * y, pixels * BRUSH_RADIUS, 0, 2 * Math.PI);
      strokeBoldly(context);
    }
    const axis = { limits: [low, high], label: `density of ${speciesLabel(model.species[shown])}` };
    const bar = new Chart(part("bar"), axis, { limits: [0, 1] }, { left: 16, right: 16, top: 2 });
    bar.context.drawImage(COLOUR_BAR, bar.box.left, bar.box.top, bar.box.width, bar.box.height);
    const range = run.survey.ranges[shown];
    const [least, most, mean] = [range.low, range.high, range.mean].map((value) => formatNumber(value));
    const isEven = range.high - range.low < 0.01 * (high - low);
    const spread = isEven ? `Even, at ${mean}` : `From ${least} to ${most}, mean ${mean}`;
    const share = run.habitat.refuge.reduce((sum, isInside) => sum + isInside) / cells ** 2;
    const area = share ? ` The refuge covers ${formatNumber(100 * share)} %.` : "";
    say("range", `${spread}. Time step ${formatNumber(run.dt, 2)}.${area}`);
  }
}
