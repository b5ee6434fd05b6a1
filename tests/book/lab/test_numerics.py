"""The lab's solvers and analyses, against Python's."""

import itertools
import re

import numpy as np
import pytest
import sympy as sp
from playwright.sync_api import expect

import refugia as rf
from refugia.space.checks import check
from refugia.space.stiffness import Stiffness

SPATIAL = ["chakraborty2017", "sambath2013", "arancibia2019"]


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
@pytest.mark.parametrize("is_painted", [False, True], ids=["plain", "painted"])
def test_the_field_agrees_with_python(lab, name, values, duration, is_painted):
    lab.open(name, **values)
    if is_painted:
        lab.drag((0.05, 0.35), (0.6, 0.98))
    lab["brush"].select_option(label="add prey")
    lab.page.mouse.click(*lab.place("field", 0.02, 0.3))  # brings in the nonlinear terms and a wall
    start = expected = lab.field()
    for dt, batches in itertools.groupby(lab.advance(duration), lambda batch: batch["dt"]):
        expected = lab.in_python(expected, dt * sum(batch["steps"] for batch in batches), dt=dt, cache=False)
    assert lab.refuge().any() == is_painted
    assert abs(expected - start).max() > 0.05
    assert abs(lab.field() - expected).max() < 1e-5


def folded(shader):
    """The shader as fast math may rewrite it: its sums are inlined, and simplified as if floats were real numbers."""
    before, step, after = re.fullmatch(r"(.*vec2 increment\) \{)(.*?)(\n\}.*)", shader, re.S).groups()
    step = re.sub(r"here\.(xy|zw)", r"\1(here)", step)  # as calls, which SymPy can read
    known = {name: sp.Symbol(name) for name in ("here", "zero")}
    rounded = re.search(r"vec2 rounded\(vec2 value\) \{ return (.*); \}", before)[1]
    known["rounded"] = sp.Lambda(sp.Symbol("value"), sp.sympify(rounded, known))
    to_float, to_bits = sp.Function("uintBitsToFloat"), sp.Function("floatBitsToUint")
    anything = sp.Wild("anything")

    def fold(statement):
        known[statement[1]] = sp.sympify(statement[2], known).replace(to_float(to_bits(anything)), anything)
        return f"vec2 {statement[1]} = vec2({sp.expand(known[statement[1]])});"

    step, count = re.subn(r"vec2 (\w+) = (.*);", fold, step)
    assert count == 3
    return before + re.sub(r"(xy|zw)\(here\)", r"here.\1", step) + after


def share_of_slow_change_lost(lab, rewrite):
    lab.page.add_init_script("""const { shaderSource } = WebGL2RenderingContext.prototype;
      WebGL2RenderingContext.prototype.shaderSource = function (shader, source) {
        const isStep = source.includes("moved(");
        if (isStep) window.written = source;
        shaderSource.call(this, shader, (isStep && sessionStorage.rewritten) || source);
      };""")
    model = lab.open("chakraborty2017", m=0.5)
    lab.advance(0.01)
    lab.page.evaluate("(source) => sessionStorage.rewritten = source", rewrite(lab.page.evaluate("written")))
    lab.page.reload()
    assert lab.read("view.isLive")
    lab.page.evaluate("""() => {
      const { run } = refugiaLab.view;
      run.field = run.field.map((_, i) => (run.start[i % 4] ?? 0) * (1 + 2e-6));
    }""")
    start = lab.field()[:, 0, 0]
    lab.advance(10)
    expected = rf.solve(model, model.named(start), lab.read("view.run.time")).isel(t=-1).to_dataarray().values
    return abs(lab.field()[:, 0, 0] - expected).max() / abs(start - expected).max()


@pytest.mark.parametrize("rewrite", [str, folded], ids=["as written", "folded"])
@pytest.mark.usefixtures("own_tab")
def test_change_too_slow_for_single_precision_is_not_lost(lab, rewrite):
    assert share_of_slow_change_lost(lab, rewrite) < 0.3


@pytest.mark.usefixtures("own_tab")
def test_folding_would_stop_slow_change_without_the_unknown_integer(lab):
    assert share_of_slow_change_lost(lab, lambda shader: folded(shader.replace(" + zero", ""))) == 1


@pytest.mark.parametrize(
    ("name", "threshold", "others"), [("roy2019", "a2", {}), ("sahoo2015", "tau", {"alpha": 6}), ("sahoo2015", "c", {})]
)
def test_stability_without_space_agrees_with_python(lab, name, threshold, others):
    model, random = lab.open(name, **others), np.random.default_rng(0)
    sliders = {each.name: each.slider for each in model.declared if each.slider}
    points = [{key: random.uniform(*limits) for key, limits in sliders.items()} for _ in range(15)]
    hopf = next(each for each in rf.bifurcations(model, threshold, sliders[threshold]) if each.kind == "hopf")
    usual = {key: model.parameters[key] for key in sliders}
    points += [usual | {threshold: hopf.value * factor} for factor in (0.9999, 1.0001)]
    headlines = []
    for point in points:
        case = lab.open(name, **point)
        states = [each for each in rf.equilibria(case) if min(each.state.values()) > 0]
        wanted = "No balance" if not states else "Stable" if any(each.stable for each in states) else "Unstable"
        expect(lab["headline"]).to_contain_text(wanted)
        headlines.append(wanted)
    assert set(headlines[-2:]) == {"Stable", "Unstable"}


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
    axes = lab.read("settings.map")
    plane = rf.region_map(model, {axis: model.parameter(axis).slider for axis in axes}, points=14)
    points = [dict(zip(axes, (x, y))) for y in plane[axes[1]].values for x in plane[axes[0]].values]
    found = lab.page.evaluate(
        """(points) => points.map((point) => {
          const { settings } = refugiaLab;
          const changes = Object.entries(point).map(([name, value]) => [settings.model.indexOf(name), value]);
          const values = settings.model.valuesWith(Object.fromEntries(changes));
          const { region, dispersion } = settings.study(values).analysis;
          return { region, rates: dispersion && [0, 0.1, 3].map(dispersion) };
        })""",
        points,
    )
    assert [each["region"] for each in found] == plane.region.values.ravel().tolist()
    for point, each in [pair for pair in zip(points, found) if pair[1]["rates"]][::25]:
        assert each["rates"] == pytest.approx(rf.dispersion(model.with_parameters(**point), [0, 0.1, 3]), abs=1e-7)


@pytest.mark.parametrize(
    ("name", "values", "axes"),
    [
        ("chakraborty2017", {"K": 4, "A": 5}, ["gamma", "m"]),
        ("sambath2013", {"M": 0.2}, ["d21", "d12"]),
        ("arancibia2019", {"d": 11}, ["Q", "S"]),
        ("roy2019", {}, ["m", "a2"]),
    ],
)
def test_the_map_over_any_two_parameters_agrees_with_python(lab, name, values, axes):
    model = lab.open(name, **values)
    for side, axis in zip(("across", "up"), axes):
        lab[side].select_option(axis)
    ranges = {axis: lab.read(f"settings.limits.get('{axis}')") for axis in axes}
    expected = rf.region_map(model, ranges, points=65).region.values
    assert len(np.unique(expected)) > 2
    # The edges of a range are often degenerate, and a region's thin tip may fall between the coarse points.
    assert (lab.finished_map()[::4, ::4] != expected)[1:-1, 1:-1].mean() < 0.003


@pytest.mark.parametrize("name", SPATIAL)
def test_within_the_sliders_a_paper_keeps_its_cells(lab, name):
    model, random = rf.load(name), np.random.default_rng(0)
    sliders = {each.name: each.slider for each in model.declared if each.slider}
    for values in corners(model) + [{key: random.uniform(*ends) for key, ends in sliders.items()} for _ in range(20)]:
        lab.open(name, **values)
        assert lab.read("view.run.dx") == dict(model.suggested)["dx"], values


@pytest.mark.parametrize("name", SPATIAL)
def test_the_step_is_stable_at_the_ends_of_the_sliders(lab, name):
    model = lab.open(name)
    for index, values in enumerate(corners(model)):
        lab["reset"].dispatch_event("click")
        lab.slide(**values)  # the field still belongs to the corner before
        lab["brush"].select_option(label=["remove prey", "remove predator"][index % 2])
        lab["field"].press("Enter")
        dx, field = dict(model.suggested)["dx"], lab.field()
        dt = lab.read("view.run.dt")
        problem = check(model.with_parameters(**values), field.shape[1:], dx, 1, initial=model.initial)
        assert dt < Stiffness(problem, field, np.zeros(1), dt).euler_limit(), values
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
