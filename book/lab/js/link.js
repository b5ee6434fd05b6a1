// The lab's settings, and their form in an address: #model=chakraborty2017&m=0.15&A=5

import { MODELS } from "./models.js";
import { noRefuge, readRefuge, writeRefuge } from "./refuge.js";

export const SPEEDS = { slow: 0.25, normal: 1, fast: 10 };
const STARTS = ["even", "pattern", "rare"];
const LARGEST_SEED = 2 ** 32 - 1;
const NUMBER = /^-?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;

export class Refusal extends Error {}

/** What a link means by the settings that it leaves out. */
export function defaultSettings(model) {
  const values = Object.fromEntries(model.sliders.map(({ name }) => [name, model.defaults[name]]));
  const landscape = model.field && { start: "even", refuge: noRefuge(model.field.cells), inside: model.refuge.inside };
  return { model, values, seed: 0, show: model.species[0].name, speed: "normal", ...landscape };
}

/** What a reader sees without a link: the first preset, with its pattern already grown. */
export function openingSettings(model = MODELS[0]) {
  const settings = defaultSettings(model);
  Object.assign(settings.values, model.presets[0].values);
  return model.field ? { ...settings, start: "pattern" } : settings;
}

const quoted = (text) => `"${text.length > 30 ? `${text.slice(0, 30)}…` : text}"`;

export function readNumber(name, text, [low, high]) {
  if (NUMBER.test(text) && Number(text) >= low && Number(text) <= high) return Number(text);
  throw new Refusal(`${name} must be a number from ${low} to ${high}, not ${quoted(text)}.`);
}

function readChoice(name, text, choices) {
  if (choices.includes(text)) return text;
  throw new Refusal(`${name} must be one of ${choices.join(", ")}, not ${quoted(text)}.`);
}

function readRectangles(name, text, cells) {
  const refuge = readRefuge(text, cells);
  if (refuge) return refuge;
  throw new Refusal(`${name} must be rectangles within ${cells} × ${cells} cells, each written as `
    + `left.bottom.width.height and joined by _, not ${quoted(text)}. Was the link cut short?`);
}

/** A reader for each setting of a model, other than its parameters. */
const optionReaders = ({ species, field, refuge }) => ({
  seed: (name, text) => readNumber(name, text, [0, LARGEST_SEED]),
  show: (name, text) => readChoice(name, text, species.map((each) => each.name)),
  speed: (name, text) => readChoice(name, text, Object.keys(SPEEDS)),
  ...field && {
    start: (name, text) => readChoice(name, text, STARTS),
    inside: (name, text) => readNumber(name, text, refuge.limits),
    refuge: (name, text) => readRectangles(name, text, field.cells),
  },
});

/** The settings in an address's fragment, or null if it only names a heading. Throws a Refusal if one is bad. */
export function readLink(fragment) {
  if (!fragment.includes("=")) return null;
  const entries = new URLSearchParams(fragment.replace(/^#/, ""));
  const chosen = readChoice("model", entries.get("model") ?? "", MODELS.map(({ name }) => name));
  const settings = defaultSettings(MODELS.find(({ name }) => name === chosen));
  const [{ sliders }, readers] = [settings.model, optionReaders(settings.model)];
  for (const [key, text] of entries) {
    readChoice("each name", key, ["model", ...sliders.map(({ name }) => name), ...Object.keys(readers)]);
    if (entries.getAll(key).length > 1) throw new Refusal(`${key} must be given only once.`);
    const slider = sliders.find(({ name }) => name === key);
    if (slider) settings.values[key] = readNumber(key, text, slider.limits);
    else if (key !== "model") settings[key] = readers[key](key, text);
  }
  if (!Number.isInteger(settings.seed)) throw new Refusal("seed must be a whole number.");
  return settings;
}

export function writeLink(settings) {
  const { model, values, inside, refuge } = settings;
  const usual = defaultSettings(model);
  const changed = ["seed", "show", "speed", "start", "inside"].filter((key) => settings[key] !== usual[key]);
  const options = Object.fromEntries(changed.map((key) => [key, settings[key]]));
  const painting = refuge?.includes(1) && { inside, refuge: writeRefuge(refuge, model.field.cells) };
  return `#${new URLSearchParams({ model: model.name, ...values, ...options, ...painting })}`;
}
