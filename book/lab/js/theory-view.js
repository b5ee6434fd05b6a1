// What linear theory expects of a spatial model: the dispersion curve, the region map and a verdict in words.

import { Chart } from "./chart.js";
import { describeState, element, formatNumber, part, say } from "./page.js";
import { sliderValue } from "./sliders.js";

const HEADLINES = {
  stable: "Stable: small disturbances fade",
  Turing: "Unstable: patterns grow",
  Hopf: "Unstable: cycles grow",
  "Turing-Hopf": "Unstable: cycles and patterns grow",
  saddle: "Unstable: the populations drift away",
  "no coexistence": "No even balance of both species",
};
const VERDICTS = {
  stable: "Every small wave dies away, so a nearly even landscape becomes even.",
  Turing: "It would be stable without movement, but with movement some waves grow.",
  Hopf: "The populations swing away from it in growing cycles, even without movement.",
  "Turing-Hopf": "The populations swing away from it even without movement, and some standing waves grow as well.",
  saddle: "The populations move away from it even without movement.",
};

const PATIENCE = 10; // seconds
const FOLDINGS = 7; // the growth, in powers of e, that turns the noise of a start into a pattern

const evenly = ([low, high]) => Array.from({ length: 401 }, (_, i) => low + ((high - low) * i) / 400);

/** The length of the fastest wave in the Turing band, and the time that it needs to become a pattern. */
function fastestWave({ band, dispersion }) {
  const fastest = evenly(band).reduce((best, k2) => (dispersion(k2) > dispersion(best) ? k2 : best));
  return { length: (2 * Math.PI) / Math.sqrt(fastest), wait: FOLDINGS / dispersion(fastest) };
}

function headline(model, waves, isPainted) {
  if (isPainted) return `${HEADLINES[waves.region]} (outside the refuge).`;
  const isSlow = waves.region === "Turing" && fastestWave(waves).wait > PATIENCE * model.pace;
  return `${HEADLINES[waves.region]}${isSlow ? ", but slowly. Try the fast speed" : ""}.`;
}

function verdict(model, waves) {
  const { region, state } = waves;
  if (!state) {
    return "No coexistence: at these values there is no even, steady state with both species. An even start uses "
      + `our choice of densities, ${describeState(model, model.species.map(({ start }) => start))}.`;
  }
  const words = `${region[0].toUpperCase()}${region.slice(1)}: the coexistence state is `
    + `${describeState(model, state)}. ${VERDICTS[region]}`;
  if (region !== "Turing") return words;
  const { length, wait } = fastestWave(waves);
  return `${words} The fastest has a wavelength of about ${formatNumber(length, 2)}, and takes roughly `
    + `${formatNumber(wait, 1)} units of time to grow out of an even start.`;
}

function drawDispersion(model, { dispersion, band }) {
  const limits = [0, Math.max(model.field.k2, 1.1 * (band?.[1] ?? 0))];
  const curve = dispersion ? evenly(limits).map((k2) => [k2, dispersion(k2)]) : [];
  const peak = Math.max(...curve.map(([, rate]) => rate));
  const size = dispersion ? Math.max(Math.abs(peak), Math.abs(dispersion(0)), 0.01) : 0.1;
  // The dip before the peak stays in view. The long fall after it need not.
  const dip = Math.min(...curve.filter((point, i) => point[1] < curve[i + 1]?.[1]).map(([, rate]) => rate));
  const bottom = Math.min(-2 * size, 1.1 * dip);
  const chart = new Chart(part("dispersion"), { limits, label: "squared wavenumber k²" },
    { limits: [bottom, Math.max(1.2 * peak, -bottom / 3)], label: "growth rate" });
  if (!dispersion) return chart.text("no coexistence state", [limits[1] / 2, 0]);
  const growing = curve.map(([k2, rate]) => [k2, Math.max(rate, 0)]);
  const fill = model.regions.find(({ name }) => name === "Turing")?.colour;
  chart.path([[[0, 0], ...growing, [limits[1], 0]]], { fill, alpha: 0.6 });
  chart.path([limits.map((k2) => [k2, 0])], { stroke: chart.ink, width: 1, alpha: 0.5 });
  return chart.path([curve], { stroke: chart.ink });
}

export class TheoryView {
  /** `choose` receives the values that a click on the map stands for. */
  constructor(model, choose) {
    this.model = model;
    this.axes = model.field.map.map((name) => model.sliders.find((slider) => slider.name === name));
    part("legend").replaceChildren(...model.regions.map(({ name, colour }) =>
      element("span", {}, element("i", { style: `background: ${colour}` }), name)));
    part("map").onclick = (event) => {
      const shares = this.map.toShares([event.offsetX, event.offsetY]);
      if (shares.some((share) => share < -0.03 || share > 1.03)) return;
      choose(Object.fromEntries(this.axes.map((slider, i) => [slider.name, sliderValue(slider, shares[i])])));
    };
  }

  /** The map is computed with the book, for one value of each slider that is not on its axes. */
  #qualifyMap(values) {
    const { model, axes } = this;
    const others = model.sliders.filter((slider) => !axes.includes(slider)).map(({ name }) => name);
    const isStale = others.some((name) => values[name] !== model.defaults[name]);
    const madeFor = others.map((name) => `${name}\u00a0=\u00a0${model.defaults[name]}`).join(" and ");
    const remark = isStale ? "so its borders do not hold for your values. The curve and the verdict do."
      : `and does not follow ${others.length > 1 ? "those sliders" : "that slider"}.`;
    say("stale", madeFor && `This map was made for ${madeFor}, ${remark}`);
    part("stale").className = isStale ? "lab-warning" : "lab-note";
    part("map").classList.toggle("lab-faded", isStale);
  }

  /** `wavesInside` is null unless a refuge is painted. */
  draw({ values, inside }, waves, wavesInside) {
    const { model, axes } = this;
    this.#qualifyMap(values);
    say("headline", headline(model, waves, Boolean(wavesInside)));
    say("verdict", verdict(model, waves));
    say("painted", wavesInside ? "These words, the curve and the map are for a landscape without the painted refuge. "
      + `With ${model.refuge.parameter} = ${inside} everywhere, the verdict would be: ${wavesInside.region}.` : "");
    drawDispersion(model, waves);

    const map = (this.map = new Chart(part("map"), ...axes.map(({ name, limits }) => ({ limits, label: name }))));
    const placed = (shares) => axes.map(({ limits: [low, high] }, i) => low + shares[i] * (high - low));
    for (const { rings, colour } of model.regions) {
      const outlines = rings.map((ring) => ring.map(placed));
      map.path(outlines, { fill: colour, stroke: "#666", width: 0.6 });
    }
    for (const { name, label } of model.regions) {
      const fits = map.context.measureText(name).width < 2 * label.room * map.box.width;
      if (fits) map.text(name, placed(label.at), "black");
    }
    map.dot(axes.map(({ name }) => values[name]), "black", "white");
  }
}
