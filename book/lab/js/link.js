// The lab's settings, and their form in an address: #model=chakraborty2017&m=0.15&A=5

import { MODELS } from "./models.js";

export const SPEEDS = { slow: 0.25, normal: 1, fast: 10 };
const LARGEST_SEED = 2 ** 32 - 1;
const NUMBER = /^-?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;

export class Refusal extends Error {}

export function defaultSettings(model = MODELS[0]) {
  const values = Object.fromEntries(model.sliders.map(({ name }) => [name, model.defaults[name]]));
  return { model, values, seed: 0, show: model.species[0].name, speed: "normal" };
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

/** The settings in an address's fragment, or null if it only names a heading. Throws a Refusal if one is bad. */
export function readLink(fragment) {
  if (!fragment.includes("=")) return null;
  const entries = new URLSearchParams(fragment.replace(/^#/, ""));
  const chosen = readChoice("model", entries.get("model") ?? "", MODELS.map(({ name }) => name));
  const settings = defaultSettings(MODELS.find(({ name }) => name === chosen));
  const { sliders, species } = settings.model;
  for (const [key, text] of entries) {
    readChoice("each name", key, ["model", ...sliders.map(({ name }) => name), "seed", "show", "speed"]);
    if (entries.getAll(key).length > 1) throw new Refusal(`${key} must be given only once.`);
    const slider = sliders.find(({ name }) => name === key);
    if (slider) settings.values[key] = readNumber(key, text, slider.limits);
    else if (key === "seed") settings.seed = readNumber(key, text, [0, LARGEST_SEED]);
    else if (key === "show") settings.show = readChoice(key, text, species.map(({ name }) => name));
    else if (key === "speed") settings.speed = readChoice(key, text, Object.keys(SPEEDS));
  }
  if (!Number.isInteger(settings.seed)) throw new Refusal("seed must be a whole number.");
  return settings;
}

export function writeLink(settings) {
  const usual = defaultSettings(settings.model);
  const changed = ["seed", "show", "speed"].filter((key) => settings[key] !== usual[key]);
  const options = Object.fromEntries(changed.map((key) => [key, settings[key]]));
  return `#${new URLSearchParams({ model: settings.model.name, ...settings.values, ...options })}`;
}
