// The lab: connects the controls, the address and the clock to the view of the chosen model.

import { FieldView } from "./field-view.js";
import { Refusal, SPEEDS, defaultSettings, openingSettings, readLink, writeLink } from "./link.js";
import { MODELS } from "./models.js";
import { part, say } from "./page.js";
import { SeriesView } from "./series-view.js";
import { buildSlider, showValues } from "./sliders.js";

const WORK_PER_FRAME = 20; // milliseconds
const LONGEST_FRAME = 100; // milliseconds; a longer gap is not made up for

const panel = document.getElementById("lab");
const lab = { settings: null, view: null, isPaused: false, isInView: true };

const presetValues = ({ values }) => ({ ...defaultSettings(lab.settings.model).values, ...values });

function drawRun() {
  lab.view.drawRun();
  say("time", lab.view.isLive ? `t = ${lab.view.run.time.toFixed(lab.settings.model.field ? 0 : 1)}` : "");
}

function draw() {
  lab.view.drawTheory();
  drawRun();
}

function showSettings() {
  const { model, values, speed, start, inside, refuge } = lab.settings;
  const isPainted = refuge?.includes(1);
  const isCurrent = (preset) => Object.entries(presetValues(preset)).every(([name, value]) => values[name] === value);
  part("preset").value = isPainted ? -1 : model.presets.findIndex(isCurrent);
  part("speed").value = speed;
  part("from").value = start;
  part("clear").disabled = !isPainted;
  showValues(model.field ? { ...values, inside } : values);
  say("refusal", "");
  say("shared", "");
  draw();
}

function updateAddress() {
  history.replaceState(null, "", writeLink(lab.settings));
}

function slide(name, value) {
  (name === "inside" ? lab.settings : lab.settings.values)[name] = value;
  lab.view.valuesChanged();
  showSettings();
}

function showAndRecord() {
  showSettings();
  updateAddress();
}

function restart() {
  lab.view.reset();
  showAndRecord();
}

function restartWith(values) {
  Object.assign(lab.settings.values, values);
  if (lab.settings.model.field) lab.settings.start = "even";
  restart();
}

function choosePreset(preset) {
  lab.settings.refuge?.fill(0);
  restartWith(presetValues(preset));
}

function clearRefuge() {
  lab.settings.refuge.fill(0);
  lab.view.valuesChanged();
  showAndRecord();
}

function open(settings) {
  const { model } = (lab.settings = settings);
  part("model").value = model.name;
  part("preset").replaceChildren(
    ...model.presets.map(({ label }, index) => new Option(label, index)),
    Object.assign(new Option("Your own values", -1), { disabled: true }));
  part("spatial").hidden = !model.field;
  part("temporal").hidden = Boolean(model.field);
  for (const block of document.querySelectorAll(".lab-equations")) block.hidden = block.dataset.model !== model.name;
  // Below the picture, where its coming and going cannot move the picture under the brush.
  part(model.field ? "bar" : "series").after(part("events"));
  say("notice", model.notice ?? "");
  part("sliders").replaceChildren(...model.sliders.map((slider) => buildSlider(slider, slide)));
  if (model.field) {
    const { parameter: symbol, limits } = model.refuge;
    const description = "inside the painted refuge";
    part("inside").replaceChildren(buildSlider({ name: "inside", symbol, description, limits }, slide));
  }
  lab.view = model.field ? new FieldView(settings, restartWith, showAndRecord) : new SeriesView(settings);
  part("from").parentElement.hidden = !model.field;
  part("help").hidden = !model.field || !lab.view.isLive;
  for (const name of ["from", "pause", "reset", "speed"]) part(name).disabled = !lab.view.isLive;
  showSettings();
}

function followLink() {
  try {
    const settings = readLink(location.hash);
    if (!settings) return;
    open(settings);
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    if (!lab.view) open(openingSettings());
    say("refusal", `This link was refused, and none of its values are in use: ${error.message}`);
  }
  panel.scrollIntoView();
}

async function share() {
  updateAddress();
  const meaning = lab.settings.model.field
    ? "It starts a new run with these settings and any painted refuge, but without animals that you added or removed."
    : "It starts a new run with these settings.";
  try {
    await navigator.clipboard.writeText(location.href);
    say("shared", `The link is copied. ${meaning}`);
  } catch {
    say("shared", `Copy this link. ${meaning} ${location.href}`);
  }
}

function setPaused(isPaused) {
  lab.isPaused = isPaused;
  say("pause", isPaused ? "Run" : "Pause");
}

function animate(before, now) {
  requestAnimationFrame((next) => animate(now, next));
  const { run, isLive } = lab.view;
  if (lab.isPaused || !lab.isInView || !isLive || run.stopped) return;
  const { model, speed } = lab.settings;
  const target = run.time + (model.pace * SPEEDS[speed] * Math.min(now - before, LONGEST_FRAME)) / 1000;
  const deadline = performance.now() + WORK_PER_FRAME;
  while (run.time < target && !run.stopped && performance.now() < deadline) run.advance(target);
  drawRun();
}

function listen() {
  part("model").onchange = ({ target }) => open(openingSettings(MODELS[target.selectedIndex]));
  part("preset").onchange = ({ target }) => choosePreset(lab.settings.model.presets[target.value]);
  part("from").onchange = ({ target }) => {
    lab.settings.start = target.value;
    restart();
  };
  for (const name of ["speed", "show"]) {
    part(name).onchange = ({ target }) => {
      lab.settings[name] = target.value;
      drawRun();
    };
  }
  // Not on every movement of a slider: browsers limit how often the address may change.
  panel.onchange = updateAddress;
  part("pause").onclick = () => setPaused(!lab.isPaused);
  part("reset").onclick = restart;
  part("clear").onclick = clearRefuge;
  part("share").onclick = share;
  addEventListener("hashchange", followLink);
  document.addEventListener("click", ({ target }) => {
    // A link to the present address changes nothing, so no other event tells of it.
    if (target.closest("a")?.href === location.href) followLink();
  });
  new ResizeObserver(draw).observe(part("sliders"));
  new MutationObserver(draw).observe(document.documentElement, { attributeFilter: ["data-theme"] });
  new IntersectionObserver((entries) => (lab.isInView = entries.at(-1).isIntersecting)).observe(panel);
}

part("waiting").remove();
panel.hidden = false;
part("model").append(...MODELS.map(({ title, name }) => new Option(title, name)));
setPaused(matchMedia("(prefers-reduced-motion: reduce)").matches);
followLink();
if (!lab.view) open(openingSettings());
listen();
requestAnimationFrame((now) => animate(now, now));

// For the browser's console and the tests.
window.refugiaLab = lab;
