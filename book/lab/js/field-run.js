// A run of a spatial model: its field, the choice of time step, and what has gone wrong.

import { spectralRadius } from "./analysis.js";
import { CHANNELS, stepperFor } from "./gpu.js";

const NOISE = 0.01;
const RARE = 0.01; // of the prey's density in an even start
const STEPS_BETWEEN_CHECKS = 100;
const RETRIES = 8;
const TINY = 1e-30; // what the shader adds to denominators
const EXTINCT = 1e-12; // below this, products of densities soon leave single precision

/** Repeatable numbers in [0, 1), from a linear congruential generator. */
function randomNumbers(seed) {
  let state = seed;
  return () => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return state / 2 ** 32;
  };
}

/** The field for a kind of start. `state` holds the densities of an even one. */
function firstField({ cells, pattern }, state, { start, seed }) {
  const random = randomNumbers(seed);
  const levels = start === "pattern" ? atob(pattern.levels) : "";
  const density = (cell, species) => {
    if (!levels) return state[species] * (start === "rare" && species === 0 ? RARE : 1);
    const [low, high] = pattern.limits[species];
    return low + ((high - low) * levels.charCodeAt(species * cells ** 2 + cell)) / 255;
  };
  return Float32Array.from({ length: CHANNELS * cells ** 2 }, (_, index) => {
    const [species, noise] = [index % CHANNELS, NOISE * (2 * random() - 1)];
    return species < state.length ? density(Math.floor(index / CHANNELS), species) * (1 + noise) : 0;
  });
}

/** Each species' range and mean, and the fastest rate of the reactions in any cell (NaN after an overflow). */
function survey(model, field, { p, inside, refuge }) {
  const ranges = model.species.map(() => ({ low: Infinity, high: -Infinity, mean: 0 }));
  const x = [0, 0];
  let fastest = 0;
  for (let cell = 0; cell < field.length; cell += CHANNELS) {
    for (let i = 0; i < 2; i++) {
      const [range, density] = [ranges[i], field[cell + i]];
      range.low = Math.min(range.low, density);
      range.high = Math.max(range.high, density);
      range.mean += (density * CHANNELS) / field.length;
      x[i] = density + TINY;
    }
    fastest = Math.max(fastest, spectralRadius(model.jacobian(x, refuge[cell / CHANNELS] ? inside : p)));
  }
  return { ranges, fastest };
}

export class FieldRun {
  time = 0;
  /** Why the run cannot go on: "blow-up", "extinction" or "no GPU". */
  stopped = null;
  /** The first species that has had a negative density. */
  negative = null;

  constructor(settings, habitat, start) {
    const { model } = settings;
    Object.assign(this, { model, start, field: firstField(model.field, start, settings) });
    this.setHabitat(habitat);
  }

  /** A habitat has the parameters `inside` in the cells of its `refuge`, and `p` in the others. */
  setHabitat(habitat) {
    this.habitat = habitat;
    this.shortestWaveRate = (8 / this.model.field.dx ** 2) * spectralRadius(this.model.diffusion(habitat.p));
    this.survey = survey(this.model, this.field, habitat);
  }

  /** The step that keeps a margin to Euler's stability limit, and follows the reactions closely. */
  get dt() {
    const { fastest } = this.survey;
    return 1 / Math.ceil(Math.max((this.shortestWaveRate + fastest) / 1.8, fastest / 0.05));
  }

  /** Make one batch of steps towards the time `target`, and say which steps those were. */
  advance(target) {
    const steps = Math.min(Math.ceil((target - this.time) / this.dt), STEPS_BETWEEN_CHECKS);
    // The reactions may speed up during a batch. It is then thrown away and made again with shorter steps.
    for (let retry = 0, dt = this.dt; retry < RETRIES; retry++, dt /= 4) {
      // Only a negative density can bring a denominator to zero, where the step would shrink for ever.
      if (this.negative && dt * this.shortestWaveRate < 1e-3) break;
      const stepper = stepperFor(this.model.field);
      if (!stepper) return this.#stop("no GPU");
      const field = stepper.advance(this.field, this.habitat, dt, steps);
      const after = survey(this.model, field, this.habitat);
      if (!stepper.isLost() && dt * (this.shortestWaveRate + after.fastest) <= 2 && dt * after.fastest <= 0.5) {
        Object.assign(this, { field, survey: after, time: this.time + steps * dt });
        this.negative ??= this.model.species.find((_, i) => after.ranges[i].low < -1e-6 * after.ranges[i].high);
        if (after.ranges.every((range) => range.high < EXTINCT)) this.#stop("extinction");
        return { dt, steps };
      }
    }
    return this.#stop("blow-up");
  }

  #stop(reason) {
    this.stopped = reason;
    return null;
  }

  /** Add or remove one species in the brush's cells. Their weights spare the grid a sudden jump. */
  paint(weights, species, adds) {
    const usual = Math.max(this.start[species], this.model.species[species].start);
    for (const [cell, weight] of weights) {
      const index = CHANNELS * cell + species;
      const density = this.field[index];
      const wanted = adds ? Math.max(density, 2 * usual) : Math.min(density, 0.05 * usual);
      this.field[index] += weight * (wanted - density);
    }
    if (this.stopped === "extinction") this.stopped = null;
    this.survey = survey(this.model, this.field, this.habitat);
  }
}
