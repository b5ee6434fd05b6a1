// Small helpers for the panel's elements and words.

export const part = (name) => document.getElementById(`lab-${name}`);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Unchanged text is left alone, or a screen reader would repeat it at every frame. */
export function say(name, text) {
  if (part(name).textContent !== text) part(name).textContent = text;
}

export function formatNumber(value, digits = 3) {
  const rounded = Number(value.toPrecision(digits));
  return (rounded && Math.abs(rounded) < 1e-4 ? rounded.toExponential() : String(rounded)).replaceAll("-", "−");
}

export const speciesLabel = ({ role, name }) => `${role} ${name}`;

export const describeState = (model, state) =>
  model.species.map(({ name }, i) => `${name}\u00a0=\u00a0${formatNumber(state[i])}`).join(", ");

/** Words for the species whose highest density has become negligible. */
export function describeLosses(model, highest) {
  const lost = model.species.filter(({ start }, i) => highest[i] < 1e-6 * start);
  return lost.map((species) => `The ${speciesLabel(species)} has all but died out.`).join(" ");
}
