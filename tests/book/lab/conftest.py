"""The live lab, built on its own and driven in Chromium."""

import base64
import contextlib
import os
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from browser import PATIENCE, SLOW_THE_MAP, serve
from playwright.sync_api import expect

import refugia as rf
from refugia.lab.page import CELLS

BOOK = Path(__file__).parents[3] / "book"
CONFIGURATION = f"""
import sys
sys.path.insert(0, {str(BOOK / "_ext")!r})
extensions = ["myst_parser", "refugia_lab"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 2
suppress_warnings = ["myst.xref_missing"]  # the other pages are not here
mathjax_path = "absent.js"  # typesetting would only slow each test
"""
ADVANCE = """(duration) => {
  const { run } = refugiaLab.view, target = run.time + duration, batches = [];
  while (run.time < target && !run.stopped) batches.push(run.advance(target));
  refugiaLab.view.drawRun();
  return batches;
}"""
READ_FIELD = """() => new Promise((resolve) => {
  const { field, units } = refugiaLab.view.run, reader = new FileReader();
  reader.onload = () => resolve([units, reader.result.split(",")[1]]);
  reader.readAsDataURL(new Blob([field]));
})"""

# Changing only the fragment does not load a page: the lab hears of it a moment later.
CHANGE_FRAGMENT = """(fragment) => new Promise((resolve) => {
  addEventListener("hashchange", () => resolve(), { once: true });
  history.replaceState(null, "", "#elsewhere");
  location.hash = fragment;
})"""
# What a link does not set anew.
TIDY = """() => {
  window.wantsMap = false;
  document.getElementById("lab-brush").selectedIndex = -1;
  for (const fold of document.querySelectorAll("details")) fold.open = false;
}"""
WRITE_FIELD = """([encoded, duration]) => {
  const { view } = refugiaLab;
  view.run.field = new Float32Array(Uint8Array.from(atob(encoded), (letter) => letter.charCodeAt(0)).buffer);
  view.run.time += duration;
  refugiaLab.follow();
}"""


@pytest.fixture(scope="session")
def built(tmp_path_factory):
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
        self.faults = []

    @property
    def url(self):
        """From the page itself: Playwright hears of a new address only some time later."""
        return self.page.evaluate("location.href")

    def open(self, name=None, **values):
        self.follow("&".join(f"{key}={value}" for key, value in {"model": name, **values}.items()))
        return rf.load(name).with_parameters(**values)

    def follow(self, fragment):
        if self.url.partition("#")[0] == self.address:
            self.page.evaluate(CHANGE_FRAGMENT, fragment)
        else:
            self.page.goto(f"{self.address}#{fragment}")

    def come_back(self):
        """Follow the link that the lab has written, from another model."""
        written = self.url.partition("#")[2]
        self.follow("model=blank&seed=1")
        self.follow(written)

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
        units, encoded = self.page.evaluate(READ_FIELD)
        textures = np.frombuffer(base64.b64decode(encoded), np.float32).astype(float).reshape(-1, CELLS, CELLS, 4)
        return np.array([unit * textures[i // 2, ..., i % 2] for i, unit in enumerate(units)])

    def refuge(self):
        """As [y, x]."""
        return np.array(list(self.read("settings.refuge.join('')")), int).reshape(CELLS, CELLS) == 1

    def saved(self, button):
        """The content of the file that a button saves."""
        with self.page.expect_download() as saving:
            self[button].dispatch_event("click")
        return saving.value.path().read_bytes()

    def model(self):
        """The running model, as Python reads the file that the lab offers."""
        return rf.loads(self.saved("download").decode())

    def visit(self, model):
        self.follow(rf.lab_link(model, site=self.address).partition("#")[2])
        expect(self["refusal"]).to_be_hidden()

    def type(self, **entries):
        """Fill the editor's boxes, such as `species_0_formula`, and wait until the lab has read them."""
        self["editor"].evaluate("(fold) => fold.open = true")
        for name, text in entries.items():
            self[name.replace("_", "-")].fill(text)
        expect(self["forms"]).not_to_have_attribute("aria-busy", "true")

    def add(self, table, **entries):
        """Add a row to a table of the editor."""
        self["editor"].evaluate("(fold) => fold.open = true")
        self[f"add-{table}"].click()
        row = self.read(f"editor.draft.{table}.length") - 1
        self.type(**{f"{table}_{row}_{key}": text for key, text in entries.items()})

    def finished_map(self):
        """The regions as [up, across]."""
        self.page.evaluate("window.wantsMap = true")
        self.page.wait_for_function("refugiaLab.mapView.map.isDone")
        return np.array(self.read("mapView.map.regions.join()").split(",")).reshape(257, 257)

    def in_python(self, field, duration, **options):
        """What `simulate` makes of a field, with the lab's present sliders and refuge."""
        model = self.model()
        if (refuge := self.refuge()).any():
            name = self.read("settings.paint")
            options["habitat"] = {name: np.where(refuge, self.read("settings.inside"), model.parameters[name])}
        dx, initial = self.read("view.run.dx"), dict(zip(model.species, field))
        options |= {"initial": initial, "frames": 2, "method": "euler"}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The grid is too coarse")  # The lab's grid is fixed.
            run = rf.simulate(model, field.shape[1:], dx, duration, **options)
        return run.isel(t=-1).to_dataarray().values

    def leap(self, duration, **options):
        """Like `advance`, but by Python, which is much faster than a browser without a graphics card.

        With REFUGIA_LAB_ALONE set, the browser does the work after all.
        """
        if os.environ.get("REFUGIA_LAB_ALONE"):
            self.advance(duration)
        else:
            cells = np.pad(self.in_python(self.field(), duration, **options).reshape(2, -1).T, [(0, 0), (0, 2)])
            self.page.evaluate(WRITE_FIELD, [base64.b64encode(cells.astype(np.float32).tobytes()).decode(), duration])
        return self.field()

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

    def drag(self, start, end):
        self.page.mouse.move(*self.place("field", *start))
        self.page.mouse.down()
        self.page.mouse.move(*self.place("field", *end))
        self.page.mouse.up()


@contextlib.contextmanager
def opened(browser, address):
    """A lab in a new tab, which notes its errors and any request that leaves the site."""
    context = browser.new_context(reduced_motion="reduce", has_touch=True, viewport={"width": 1000, "height": 1000})
    context.set_default_timeout(1000 * PATIENCE)
    context.add_init_script(SLOW_THE_MAP)
    lab = Lab(context.new_page(), address)
    lab.page.on("pageerror", lambda error: lab.faults.append(error))
    site = (address.removesuffix("lab.html"), "file:", "blob:")
    lab.page.on("request", lambda request: request.url.startswith(site) or lab.faults.append(request.url))
    yield lab
    context.close()


@pytest.fixture(scope="module")
def shared_lab(browser, address):
    with opened(browser, address) as lab:
        lab.follow("")
        yield lab


@pytest.fixture
def own_tab():
    """For a test that needs the page to load, or that changes the browser."""


@pytest.fixture
def lab(request, browser, address):
    """Loading the page costs ten times as much as following a link in it, so most tests share one tab."""
    with contextlib.ExitStack() as stack:
        if "own_tab" in request.fixturenames:
            lab = stack.enter_context(opened(browser, address))
        else:
            lab = request.getfixturevalue("shared_lab")
            lab.faults.clear()
            lab.page.evaluate(TIDY)
        yield lab
    assert not lab.faults
