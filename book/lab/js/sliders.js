// Sliders, each with a box for typing.

import { Refusal, readNumber } from "./link.js";
import { element, part, say } from "./page.js";

/** Enough decimals for between 100 and 1000 positions. */
const decimals = ({ limits: [low, high] }) => Math.max(0, 2 - Math.floor(Math.log10(high - low)));

/** The value at a share of the way along a slider. */
export function sliderValue(slider, share) {
  const [low, high] = slider.limits;
  return Math.min(Math.max(Number((low + share * (high - low)).toFixed(decimals(slider))), low), high);
}

/** `change` receives the slider's name and its new value. */
export function buildSlider(slider, change) {
  const { name, symbol = name, description, limits: [min, max] } = slider;
  const step = `1e-${decimals(slider)}`;
  const range = element("input", { type: "range", id: `lab-slider-${name}`, min, max, step });
  const box = element("input", { type: "number", id: `lab-value-${name}`, min, max, step });
  box.setAttribute("aria-label", `Value of ${symbol}, ${description}`);
  range.oninput = () => change(name, range.valueAsNumber);
  box.onchange = () => {
    try {
      change(name, readNumber(name, box.value, slider.limits));
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      box.value = box.defaultValue;
      say("refusal", error.message);
    }
  };
  const label = element("label", { htmlFor: range.id }, element("b", {}, symbol), ` ${description}`);
  return element("div", { className: "lab-slider" }, label, range, box);
}

export function showValues(values) {
  for (const [name, value] of Object.entries(values)) {
    const box = part(`value-${name}`);
    part(`slider-${name}`).value = box.value = box.defaultValue = value;
  }
}
