"""The live lab, built on its own and driven in Chromium."""

import base64
import itertools
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from browser import browser, serve  # noqa: F401
from playwright.sync_api import expect

import refugia as rf
from refugia.space.stiffness import Stiffness

BOOK = Path(__file__).parents[2] / "book"
SPATIAL = ["chakraborty2017", "sambath2013", "arancibia2019"]
CONFIGURATION = f"""
import sys
sys.path.insert(0, {str(BOOK / "_ext")!r})
extensions = ["myst_parser", "refugia_lab"]
myst_enable_extensions = ["dollarmath"]
mathjax_path = "absent.js"  # typesetting would only slow each test
"""
ADVANCE = """(duration) => {
  const { run } = refugiaLab.view, target = run.time + duration, batches = [];
  while (run.time < target && !run.stopped) batches.push(run.advance(target));
  refugiaLab.view.drawRun();
  return batches;
}"""
READ_FIELD = """() => new Promise((resolve) => {
  const { field, model } = refugiaLab.view.run, reader = new FileReader();
  reader.onload = () => resolve([model.field.cells, reader.result.split(",")[1]]);
  reader.readAsDataURL(new Blob([field]));
})"""


@pytest.fixture(scope="module")
def built(browser, tmp_path_factory):  # noqa: F811
    source = tmp_path_factory.mktemp("lab")
    shutil.copy(BOOK / "lab.md", source)
    (source / "index.md").write_text("# Home\n\n```{toctree}\nlab\n```\n")
    (source / "conf.py").write_text(CONFIGURATION)
    subprocess.run([sys.executable, "-m", "sphinx", "-W", "-q", source, source / "html"], check=True)
    return source / "html"


@pytest.fixture(scope="module")
def address(built):
    with serve(built) as base:
        yield base + "lab.html"


class Lab:
    """The lab as a reader meets it. It starts paused, as it does for those who ask for reduced motion."""

    def __init__(self, page, address):
        self.page, self.address = page, address

    def open(self, name=None, **values):
        self.follow("&".join(f"{key}={value}" for key, value in {"model": name, **values}.items()))
        return rf.load(name).with_parameters(**values)

    def follow(self, fragment):
        self.page.goto(f"{self.address}#{fragment}")
        # Changing only the fragment does not load a page: the lab hears of it a moment later.
        self.page.evaluate("new Promise(requestAnimationFrame)")

    def __getitem__(self, name):
        return self.page.locator(f"#lab-{name}")

    def read(self, expression):
        return self.page.evaluate(f"refugiaLab.{expression}")

    def advance(self, duration):
        return self.page.evaluate(ADVANCE, duration)

    def slide(self, **values):
        self.page.evaluate(
            """(values) => Object.entries(values).forEach(([name, value]) => {
              const slider = Object.assign(document.getElementById(`lab-slider-${name}`), { value });
              for (const kind of ["input", "change"]) slider.dispatchEvent(new Event(kind, { bubbles: true }));
            })""",
            values,
        )

    def field(self):
        """As [species, y, x]."""
        cells, encoded = self.page.evaluate(READ_FIELD)
        values = np.frombuffer(base64.b64decode(encoded), np.float32).astype(float)
        return np.moveaxis(values.reshape(cells, cells, -1)[..., :2], -1, 0)

    def colour_range(self):
        """How much the green of the picture varies, which rises steadily along the colour map."""
        return self["field"].evaluate("""(canvas) => {
          const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
          const green = data.filter((_, i) => i % 4 === 1).sort();
          return green.at(-1) - green[0];
        }""")

    def place(self, name, right, up):
        self[name].scroll_into_view_if_needed()
        box = self[name].bounding_box()
        return box["x"] + right * box["width"], box["y"] + (1 - up) * box["height"]


@pytest.fixture
def lab(browser, address):  # noqa: F811
    context = browser.new_context(reduced_motion="reduce", has_touch=True, viewport={"width": 1000, "height": 1000})
    page, faults = context.new_page(), []
    page.on("pageerror", lambda error: faults.append(error))
    site = (address.removesuffix("lab.html"), "file:")
    page.on("request", lambda request: request.url.startswith(site) or faults.append(request.url))
    yield Lab(page, address)
    context.close()
    assert not faults


def corners(model):
    sliders = {each.name: each.slider for each in model.declared if each.slider}
    return [dict(zip(sliders, values)) for values in itertools.product(*sliders.values())]


@pytest.mark.parametrize(
    ("name", "values", "duration"),
    [
        ("chakraborty2017", {"m": 0, "A": 14}, 20),
        ("sambath2013", {"d12": 2, "M": 0.2}, 20),
        ("arancibia2019", {"d": 9}, 80),
    ],
)
def test_the_field_agrees_with_python(lab, name, values, duration):
    model = lab.open(name, **values)
    lab.page.mouse.click(*lab.place("field", 0.02, 0.3))  # brings in the nonlinear terms and a wall
    start = expected = lab.field()
    for dt, batches in itertools.groupby(lab.advance(duration), lambda batch: batch["dt"]):
        t_end, initial = dt * sum(batch["steps"] for batch in batches), dict(zip(model.species, expected))
        dx = dict(model.suggested)["dx"]
        run = rf.simulate(model, start.shape[1:], dx, t_end, dt=dt, initial=initial, frames=2, cache=False)
        expected = run.isel(t=-1).to_dataarray().values
    assert abs(expected - start).max() > 0.05
    assert abs(lab.field() - expected).max() < 1e-5


def test_change_too_slow_for_single_precision_is_not_lost(lab):
    model = lab.open("chakraborty2017", m=0.5)
    lab.page.evaluate("""() => {
      const { run } = refugiaLab.view;
      run.field = run.field.map((_, i) => (run.start[i % 4] ?? 0) * (1 + 2e-6));
    }""")
    start = lab.field()[:, 0, 0]
    lab.advance(10)
    expected = rf.solve(model, model.named(start), lab.read("view.run.time")).isel(t=-1).to_dataarray().values
    assert abs(lab.field()[:, 0, 0] - expected).max() < 0.3 * abs(start - expected).max()


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("roy2019", {}),
        ("roy2019", {"a2": 0.56, "m": 0.1}),
        ("sahoo2015", {"tau": 0}),
        ("sahoo2015", {"tau": 0.007}),  # shorter than a step
        ("sahoo2015", {"tau": 0.5}),
        ("sahoo2015", {"tau": 3, "c": 0.3}),
    ],
)
def test_the_series_agrees_with_python(lab, name, values):
    model = lab.open(name, **values)
    lab.advance(30)
    samples = lab.read("view.run.samples.filter((_, i) => i % 20 === 0)")
    times = [sample["time"] for sample in samples]
    assert times[-1] > 29
    expected = rf.solve(model, model.initial, times[-1], times=times, tolerance=1e-10).to_dataarray().values.T
    error = abs([sample["x"] for sample in samples] - expected) / expected.max(axis=0)
    assert error.max() < 1e-4


@pytest.mark.parametrize("name", SPATIAL)
def test_the_verdict_and_the_curve_agree_with_python(lab, name):
    model = lab.open(name)
    axes = lab.read("settings.model.field.map")
    plane = rf.region_map(model, {axis: model.parameter(axis).slider for axis in axes}, points=14)
    points = [dict(zip(axes, (x, y))) for y in plane[axes[1]].values for x in plane[axes[0]].values]
    found = lab.page.evaluate(
        """(points) => points.map((point) => {
          Object.assign(refugiaLab.settings.values, point);
          refugiaLab.view.valuesChanged();
          const { region, dispersion } = refugiaLab.view.waves;
          return { region, rates: dispersion && [0, 0.1, 3].map(dispersion) };
        })""",
        points,
    )
    assert [each["region"] for each in found] == plane.region.values.ravel().tolist()
    for point, each in [pair for pair in zip(points, found) if pair[1]["rates"]][::25]:
        assert each["rates"] == pytest.approx(rf.dispersion(model.with_parameters(**point), [0, 0.1, 3]), abs=1e-7)


@pytest.mark.parametrize("name", SPATIAL)
def test_the_step_is_stable_at_the_ends_of_the_sliders(lab, name):
    model = lab.open(name)
    for index, values in enumerate(corners(model)):
        lab["reset"].dispatch_event("click")
        lab.slide(**values)  # the field still belongs to the corner before
        lab["brush"].select_option(index=2 + index % 2)
        lab["field"].press("Enter")
        dx, field = dict(model.suggested)["dx"], lab.field()
        dt = lab.read("view.run.dt")
        assert dt < Stiffness.of(model.with_parameters(**values), field, dx).euler_limit(), values
        lab.advance(40 * dt)
        assert lab.read("view.run.stopped") is None, values
        # An unstable step would have grown a chequerboard out of the noise.
        assert abs(np.diff(lab.field()[1], 4)).mean() < abs(np.diff(field[1], 4)).mean(), values


def test_the_step_shortens_when_the_reactions_speed_up(lab):
    lab.open("arancibia2019", C=0.35, Q=0.65, d=1)
    first = lab.read("view.run.dt")
    lab.advance(35)
    expect(lab["events"]).to_contain_text("prey u has all but died out")
    lab.slide(C=0)  # the predators are left with nothing, and their death rate is all but infinite
    assert min(batch["dt"] for batch in lab.advance(0.001)) < 1e-6 * first
    assert lab.read("view.run.stopped") is None
    assert 0 <= lab.field().min() <= lab.field().max() < 0.01


@pytest.mark.parametrize("name", ["roy2019", "sahoo2015"])
def test_a_series_stays_positive_at_the_ends_of_the_sliders(lab, name):
    for values in corners(lab.open(name)):
        lab.slide(**values)
        lab["reset"].dispatch_event("click")
        lab.advance(10)
        assert lab.read("view.run.samples.every(({ x }) => x.every((density) => density >= 0))"), values
        # Only predators that can live on additional food alone may grow without limit.
        assert not lab.read("view.run.stopped") or (values["xi"] > 0 and values["alpha"] == 0), values


def test_a_slider_changes_the_result(lab):
    lab.open("sahoo2015")
    swings = []
    for tau in (0, 0.6):
        lab.slide(tau=tau)
        lab["reset"].click()
        lab.advance(150)
        swings.append(np.ptp(lab.read("view.run.samples.slice(-500).map(({ x }) => x[0])")))
    assert swings[0] < 1 < 100 < swings[1]


def test_a_slider_acts_on_the_running_field(lab):
    lab.open("chakraborty2017")
    before = lab.field()[0].mean()
    lab["slider-m"].press("End")
    lab.advance(5)
    assert lab.field()[0].mean() > 2 * before
    expect(lab["value-m"]).to_have_value("0.9")
    expect(lab["preset"].locator("option:checked")).to_have_text("Your own values")


def test_a_uniform_field_looks_uniform(lab):
    lab.open("arancibia2019", Q=0.45, d=1)
    assert lab.colour_range() > 20
    lab.advance(60)
    assert np.ptp(lab.field()[0]) > 0
    assert lab.colour_range() <= 2
    expect(lab["range"]).to_contain_text("Even")


def test_a_click_on_the_map_chooses_values(lab):
    lab.open("sambath2013")
    for d12, refuge, region in [(2, 0.22, "Turing:"), (6, 0.35, "Stable:"), (4, 0.11, "No coexistence:")]:
        x, y = lab.read(f"view.theory.map.toPixels([{d12}, {refuge}])")
        lab["map"].click(position={"x": x, "y": y})
        assert lab.read("settings.values") == pytest.approx({"d12": d12, "M": refuge}, rel=0.03)
        expect(lab["verdict"]).to_contain_text(region)
        # The colour under the pointer, just beside the marker, is that of the same region.
        colour = lab["map"].evaluate(f"(map) => [...map.getContext('2d').getImageData({x + 9}, {y}, 1, 1).data]")
        fills = {name.lower(): fill for name, fill in rf.plot.REGIONS.items()}
        assert "#{:02X}{:02X}{:02X}".format(*colour) == fills[region[:-1].lower()]


def test_the_map_says_when_it_does_not_apply(lab):
    lab.open("arancibia2019", S=0.1)
    expect(lab["stale"]).to_be_hidden()
    lab["preset"].select_option(label="Figure 7, bottom")
    assert lab.read("settings.values") == {"C": 0.28, "Q": 0.575, "S": 0.26, "d": 55}
    expect(lab["stale"]).to_contain_text("made for d = 5,")


def test_painting_with_mouse_finger_and_keyboard(lab):
    lab.open("chakraborty2017")
    before = lab.field()
    lab.page.mouse.move(*lab.place("field", 0.125, 0.25))
    lab.page.mouse.down()
    lab.page.mouse.move(*lab.place("field", 0.5, 0.25))
    lab.page.mouse.up()
    lab["brush"].select_option(label="remove predator")
    lab.page.touchscreen.tap(*lab.place("field", 0.75, 0.75))
    for key in ["ArrowUp"] * 4 + ["Enter"]:
        lab["field"].press(key)
    prey, predator = lab.field() / before
    assert prey[32, 16:64].min() > 2
    assert predator[[96, 112], 96].max() < 0.2
    assert (prey[48:] == 1).all() and (predator[:80] == 1).all()


def test_pause_and_reset(lab):
    lab.open("arancibia2019")
    start = lab.field()
    lab.page.get_by_role("button", name="Run").click()
    lab.page.wait_for_function("refugiaLab.view.run.time > 5")
    lab.page.get_by_role("button", name="Pause").click()
    paused = lab.field()
    lab.page.wait_for_timeout(200)
    assert (lab.field() == paused).all() and (paused != start).any()
    lab["reset"].click()
    assert (lab.field() == start).all()
    expect(lab["time"]).to_have_text("t = 0")


def test_the_link_restores_the_settings(lab):
    lab.open("roy2019")
    lab["model"].select_option("arancibia2019")
    lab.slide(S=0.123)
    lab["value-d"].fill("12.345")
    lab["show"].select_option("v")
    lab["speed"].select_option("fast")
    lab["reset"].click()
    lab["share"].click()
    link, field = lab.page.url, lab.field()
    lab.page.goto("about:blank")
    lab.page.goto(link)
    shown = [lab[name].input_value() for name in ("model", "value-S", "value-d", "show", "speed")]
    assert shown == ["arancibia2019", "0.123", "12.345", "v", "fast"]
    assert (lab.field() == field).all()
    lab.follow(link.partition("#")[2] + "&seed=1")
    assert (lab.field() != field).any()


def test_bad_links_and_values_are_refused(lab):
    for fragment, reason in {
        "model=nobody": "model must be one of",
        "m=0.2": "model must be one of",
        "model=roy2019&m=2": "m must be a number from 0 to 1",
        "model=roy2019&m=": "m must be a number",
        "model=roy2019&m=NaN": "m must be a number",
        "model=roy2019&m=1/2": "m must be a number",
        "model=roy2019&m=<b>0</b>": 'not "<b>0</b>"',
        "model=roy2019&m=0.1&m=0.2": "only once",
        "model=roy2019&tau=1": 'not "tau"',
        "model=sambath2013&seed=0.5": "whole number",
        "model=sambath2013&show=N": "show must be one of U, V",
    }.items():
        lab.follow(fragment)
        expect(lab["refusal"]).to_contain_text(reason)
        expect(lab["model"]).to_have_value("chakraborty2017")
    lab["value-m"].fill("-1")
    lab["value-m"].press("Enter")
    expect(lab["refusal"]).to_contain_text("m must be a number from 0 to 0.9")
    expect(lab["value-m"]).to_have_value("0.1")


def test_the_links_on_the_page_work(lab):
    lab.follow("things-to-try")
    expect(lab["refusal"]).to_be_hidden()
    links = lab.page.locator('a[href^="#model="]').all()
    assert links
    for link in links:
        link.click()
        expect(lab["model"]).to_have_value(re.match(r"#model=(\w+)", link.get_attribute("href"))[1])
        expect(lab["refusal"]).to_be_hidden()


def test_a_blow_up_is_told_in_words(lab):
    model = lab.open("sambath2013", d12=7, M=0.17)
    # Python makes the long, quiet part of the run much faster than a browser without a graphics card.
    start, dx = lab.field(), dict(model.suggested)["dx"]
    late = rf.simulate(model, start.shape[1:], dx, 330, dt=0.02, initial=dict(zip(model.species, start)), frames=2)
    cells = np.pad(late.isel(t=-1).to_dataarray().values.reshape(2, -1).T, [(0, 0), (0, 2)])
    lab.page.evaluate("(text) => refugiaLab.view.run.field.set(JSON.parse(text))", str(cells.ravel().tolist()))
    lab.advance(150)
    expect(lab["events"]).to_contain_text(re.compile("V became negative.*blew up.*cross-diffusion"))
    assert np.isfinite(lab.field()).all()
    lab["reset"].click()
    expect(lab["events"]).to_be_hidden()
    lab.open("sahoo2015", xi=6, alpha=0, tau=0)
    lab.advance(100)
    expect(lab["events"]).to_contain_text("blew up")
    expect(lab["verdict"]).to_contain_text("No coexistence")
    expect(lab["notice"]).to_contain_text("our reconstruction")


def test_the_run_survives_the_loss_of_its_graphics_context(lab):
    lab.page.add_init_script("""const { drawArrays } = WebGL2RenderingContext.prototype;
      WebGL2RenderingContext.prototype.drawArrays = function (...given) {
        if (window.failOnce) this.getExtension("WEBGL_lose_context").loseContext();
        window.failOnce = false;
        drawArrays.apply(this, given);
      };""")
    lab.open("arancibia2019")
    before = lab.field()
    lab.page.evaluate("window.failOnce = true")
    lab.advance(2)
    assert lab.read("view.run.time") >= 2
    assert lab.field() == pytest.approx(before, rel=0.02)


@pytest.mark.parametrize(
    "missing",
    [
        """const { getContext } = HTMLCanvasElement.prototype;
        HTMLCanvasElement.prototype.getContext = function (kind) {
          return kind === "webgl2" ? null : getContext.call(this, kind);
        };""",
        "WebGL2RenderingContext.prototype.getExtension = () => null;",
    ],
    ids=["WebGL2", "float textures"],
)
def test_without_webgl_a_recording_shows(lab, missing):
    lab.page.add_init_script(missing)
    for name in SPATIAL:
        lab.open(name)
        expect(lab["fallback"]).to_be_visible()
        expect(lab["field"]).to_be_hidden()
        assert lab["recording"].evaluate("(image) => image.decode().then(() => image.src)").endswith(f"{name}.webp")
    lab.open("roy2019")
    lab["pause"].click()
    lab.page.wait_for_function("refugiaLab.view.run.time > 0.5")


def test_the_lab_runs_from_disk_at_phone_width(lab, built):
    lab.page.set_viewport_size({"width": 340, "height": 700})
    lab.page.goto((built / "lab.html").as_uri() + "#model=sambath2013")
    lab["pause"].click()
    lab.page.wait_for_function("refugiaLab.view.run.time > 0.5")
    assert lab.page.locator("#lab").evaluate("(panel) => panel.scrollWidth <= panel.clientWidth")


def test_only_the_lab_page_loads_the_lab(built):
    assert "lab/lab.js" in (built / "lab.html").read_text()
    assert "lab/lab." not in (built / "index.html").read_text()
