// A model without space on the page: each density against time, and the phase portrait.

import { coexistenceStates, parameterVector } from "./analysis.js";
import { Chart } from "./chart.js";
import { describeLosses, describeState, element, formatNumber, part, say, speciesLabel } from "./page.js";
import { SeriesRun } from "./series-run.js";
import { growingRoots } from "./stability.js";

export class SeriesView {
  isLive = true;

  constructor(settings) {
    const { model } = settings;
    Object.assign(this, { settings, model });
    this.canvases = model.species.map((species) =>
      element("canvas", { role: "img", ariaLabel: `Density of ${speciesLabel(species)} against time.` }));
    part("series").replaceChildren(...this.canvases);
    part("series").style.setProperty("--lab-species", model.species.length);
    this.reset();
    say("start", "The filled dot is the present, and a ring is a coexistence state. "
      + `The start, ${describeState(model, this.run.start)}, is ours.`);
  }

  reset() {
    const { model } = this;
    const highest = Object.fromEntries(model.sliders.map(({ name, limits }) => [name, limits[1]]));
    const longestDelay = Math.max(0, ...model.lags(parameterVector(model, highest)));
    this.run = new SeriesRun(model, parameterVector(model, this.settings.values), longestDelay);
    this.valuesChanged();
  }

  valuesChanged() {
    this.run.setParameters(parameterVector(this.model, this.settings.values));
    this.states = coexistenceStates(this.model, this.run.p);
  }

  drawTheory() {
    const { model, states, run } = this;
    const isStable = states.map((state) => growingRoots(model, state, run.p) === 0);
    const balances = states.map((state, i) => `All species are in balance at ${describeState(model, state)}. `
      + (isStable[i] ? "This state is stable: populations that start near it settle there."
        : "This state is unstable: populations that start near it move away."));
    const headline = isStable.some(Boolean) ? "Stable: small disturbances fade." : "Unstable: small disturbances grow.";
    say("headline", states.length ? headline : "No balance of all species.");
    say("verdict", balances.join(" ")
      || "No coexistence: at these values there is no steady state with all species present.");
    say("painted", "");
  }

  drawRun() {
    const { run, model, states } = this;
    const { window: span } = model.series;
    const points = [...run.samples, run];
    const highest = model.species.map((_, i) => Math.max(...points.map(({ x }) => x[i])));
    const axes = model.species.map((species, i) => {
      const top = Math.max(highest[i], 0.1 * species.start, ...states.map((state) => state[i]));
      return { limits: [0, 1.1 * top], label: speciesLabel(species) };
    });
    const end = Math.max(run.time, span);
    model.species.forEach(({ colour }, i) => {
      const isLast = i === model.species.length - 1;
      const timeAxis = { limits: [end - span, end], label: isLast ? "time" : "" };
      const chart = new Chart(this.canvases[i], timeAxis, axes[i], isLast ? {} : { bottom: 22 });
      chart.path([points.map(({ time, x }) => [time, x[i]])], { stroke: colour });
    });

    const inPlane = (state) => [state[0], state.at(-1)];
    const closeUp = axes.map(({ limits, label }, i) => {
      const lowest = Math.min(...points.map(({ x }) => x[i]), ...states.map((state) => state[i]));
      return { limits: [Math.max(lowest - 0.1 * limits[1], 0), limits[1]], label };
    });
    const phase = new Chart(part("phase"), ...inPlane(closeUp));
    const recent = points.filter(({ time }) => time > run.time - span / 4);
    phase.path([points.map(({ x }) => inPlane(x))], { stroke: phase.ink, width: 0.8, alpha: 0.4 });
    phase.path([recent.map(({ x }) => inPlane(x))], { stroke: phase.ink, width: 1.3 });
    for (const state of states) phase.dot(inPlane(state), "transparent", phase.ink);
    phase.dot(inPlane(run.x), phase.ink, "transparent");

    say("events", run.stopped
      ? `The run blew up: a density passed ${run.ceiling} at t = ${formatNumber(run.time)}. `
        + `${model.blow_up ?? ""} Then press Reset.`
      : describeLosses(model, model.species.map((_, i) => Math.max(...recent.map(({ x }) => x[i])))));
  }
}
