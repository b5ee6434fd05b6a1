// A run without space: the classical Runge-Kutta scheme, with cubic interpolation of the past for a delay.

const LONGEST_STEP = 0.02;
const STEPS_PER_BATCH = 500;
const SAMPLES_IN_VIEW = 3000;
const RUNAWAY = 100; // times the largest starting density

const moved = (x, slope, dt) => x.map((value, i) => value + dt * slope[i]);

function hermite(before, after, time) {
  const dt = after.time - before.time;
  const s = (time - before.time) / dt;
  return before.x.map((value, i) => {
    const rise = after.x[i] - value;
    const bend = (1 - s) * (dt * before.slope[i] - rise) - s * (dt * after.slope[i] - rise);
    return value + s * rise + s * (1 - s) * bend;
  });
}

export class SeriesRun {
  time = 0;
  /** Why the run cannot go on: "blow-up". */
  stopped = null;

  /** `memory` is the longest delay that the sliders can ask for. Before time 0 the densities are constant. */
  constructor(model, p, memory) {
    Object.assign(this, { model, p, memory });
    this.start = this.x = model.species.map((species) => species.start);
    this.ceiling = RUNAWAY * Math.max(...this.start);
    this.past = [{ time: 0, x: this.x, slope: null }];
    this.samples = [this.past[0]];
  }

  setParameters(p) {
    this.p = p;
  }

  #remembered(time) {
    if (time <= 0) return this.start;
    let [low, high] = [0, this.past.length - 1];
    while (high - low > 1) {
      const middle = (low + high) >> 1;
      if (this.past[middle].time <= time) low = middle;
      else high = middle;
    }
    return hermite(this.past[low], this.past[high], time);
  }

  /** The rates at the state `x`, which lies `ahead` of the present time. */
  #slope(x, ahead) {
    const delayed = this.model.lags(this.p).flatMap((lag) => {
      if (lag === 0) return x;
      if (lag >= ahead) return this.#remembered(this.time + ahead - lag);
      // A delay shorter than the step points into the step itself: follow a parabola from the present to `x`.
      const { slope } = this.past.at(-1);
      const straight = moved(this.x, slope, ahead);
      return moved(this.x, slope, ahead - lag).map((value, i) => value + (x[i] - straight[i]) * (1 - lag / ahead) ** 2);
    });
    return this.model.rates([...x, ...delayed], this.p);
  }

  #step(target) {
    const fastest = Math.hypot(...this.model.jacobian(this.x, this.p));
    // The solution has a kink one delay after the start, which a step must not straddle.
    const kinks = this.model.lags(this.p).filter((lag) => lag > this.time);
    const time = Math.min(this.time + Math.min(LONGEST_STEP, 0.2 / fastest), target, ...kinks);
    const dt = time - this.time;
    const k1 = (this.past.at(-1).slope = this.#slope(this.x, 0));
    const k2 = this.#slope(moved(this.x, k1, dt / 2), dt / 2);
    const k3 = this.#slope(moved(this.x, k2, dt / 2), dt / 2);
    const k4 = this.#slope(moved(this.x, k3, dt), dt);
    const x = this.x.map((value, i) => value + (dt / 6) * (k1[i] + 2 * k2[i] + 2 * k3[i] + k4[i]));
    if (!x.every((value) => Math.abs(value) < this.ceiling)) {
      this.stopped = "blow-up";
      return;
    }
    Object.assign(this, { time, x });
    this.past.push({ time, x, slope: k4 });
    if (time - this.samples.at(-1).time >= this.model.series.window / SAMPLES_IN_VIEW) this.samples.push({ time, x });
  }

  /** Make one batch of steps towards the time `target`. */
  advance(target) {
    for (let step = 0; step < STEPS_PER_BATCH && this.time < target && !this.stopped; step++) this.#step(target);
    for (const [points, span] of [[this.past, this.memory], [this.samples, this.model.series.window]]) {
      points.splice(0, points.findIndex((point) => point.time >= this.time - span) - 1);
    }
  }
}
