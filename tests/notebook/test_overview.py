"""What an analysis says and draws."""

import numpy as np
import pytest
from textbook import ROSENZWEIG, make

import refugia as rf
from refugia.notebook import overview, thresholds

RIVALS = make({"x": "x*(1 - x - 1.5*y)", "y": "y*(1 - y - 1.5*x)"})


def test_described_parameters_are_varied_first_and_the_rest_are_named():
    last = {"m": {"value": 1, "description": "refuge"}, "s": {"value": 1, "slider": [0, 3]}}
    model = make({"u": "a + b + c + d + m + s - u"}, a=1, b=1, c=1, d=1, **last)
    ranges = thresholds.automatic_ranges(model)
    assert list(ranges) == ["s", "m", "a", "b"] and ranges["s"] == (0, 3)
    assert "Left out: $c$, $d$." in thresholds.choice(model, ranges)


def test_the_default_start_is_uneven_and_the_other_end_is_named():
    start = overview.default_start(RIVALS)
    assert start["x"] > start["y"] and rf.explore(RIVALS).model.initial == start
    text = overview.long_run(RIVALS, start)
    assert text.index("only x left") < text.index("depends on the start") < text.index("only y left")
    assert "depends" not in overview.long_run(ROSENZWEIG.with_parameters(K=4), start)


def test_the_phase_plane_has_nullclines_and_the_flow():
    prey, predator, arrows = overview.figure(ROSENZWEIG, {"x": 2, "y": 1}, 50).axes[1].collections
    x, y = prey.get_paths()[0].vertices.T
    assert y == pytest.approx((1 - x / 2) * (1 + x), abs=5e-3)
    assert predator.get_paths()[0].vertices[:, 0] == pytest.approx(1, abs=1e-3)
    assert (np.sign(arrows.V) == np.sign(arrows.X - 1)).all()


@pytest.mark.parametrize(
    ("model", "name", "style", "expected"),
    [
        (ROSENZWEIG, "K", "-", lambda model: rf.limit_cycle(model.with_parameters(K=4)).maximum["x"]),
        (make({"x": "x*(1 - x(t - tau))"}, tau=1), "tau", "None", lambda model: rf.peaks(model, "tau", [4]).max()),
    ],
    ids=["followed", "delay"],
)
def test_a_diagram_shows_the_cycles(monkeypatch, model, name, style, expected):
    figures = []
    monkeypatch.setattr(rf.plot, "show", lambda figure, *_: figures.append(figure))
    thresholds.show(model, name, (1, 4), quick=True)
    heights = [line.get_ydata() for line in figures[0].axes[0].lines if line.get_ls() == style]
    assert np.nanmax(np.concatenate(heights)) == pytest.approx(float(expected(model)), rel=0.1)


def test_a_stiff_model_is_drawn_on_the_scale_of_its_slow_rates():
    model = make({"u": "1 - u", "v": "1e6*(u - v)"})
    assert overview.time_scale(model, model.initial) == pytest.approx(1)
    assert overview.figure(model, {"u": 2, "v": 1}).axes[2].lines[0].get_xdata() == pytest.approx([-1])


def test_the_files_start_is_kept_where_a_run_from_it_tells_something():
    """From (1, 1) the second species wins, and from the uneven start beside it the first would."""
    unequal = make({"x": "x*(1 - x - 1.52*y)", "y": "y*(1 - y - 1.5*x)"})
    start = overview.default_start(unequal)
    assert start == unequal.initial and "from that start: **only y left**" in overview.long_run(unequal, start)


def test_a_closed_system_names_its_total_and_starts_at_it():
    closed = make({"S": "I - 2*S*I", "I": "2*S*I - I"})
    start = overview.default_start(closed)
    assert "S + I = 2" in rf.typeset.plain(overview.conserved(closed)) and not overview.conserved(RIVALS)
    assert start == closed.initial


def scent(order, chase):
    """Predators that follow a scent which the prey leaves behind, with the species in any order."""
    reactions = {"N": "N*(1 - N) - N*P", "P": "P*(N - 0.5)", "W": "N - W"}
    movement = f'[diffusion]\nN = 0.01\nP = {{ W = "-{chase}*P", P = 0.01 }}\nW = 0.01'
    return rf.loads("[reactions]\n" + "".join(f'{name} = "{reactions[name]}"\n' for name in order) + movement)


@pytest.mark.parametrize(("order", "chase"), [("NPW", 1), ("WPN", 3)])
def test_travelling_waves_are_named_and_drawn(order, chase):
    k2 = np.geomspace(0.01, 200, 4000)
    jacobian = np.array([[-0.5, -0.5, 0], [0.5, 0, 0], [1, 0, -1]])
    diffusion = np.array([[0.01, 0, 0], [0, 0.01, -chase / 2], [0, 0, 0.01]])
    growth = np.linalg.eigvals(jacobian - k2[:, None, None] * diffusion).real.max(axis=1)
    text = overview.describe(scent(order, chase))
    assert "travelling waves" in text and "stationary" not in text and f"growth rate {growth.max():.3g}" in text
    assert overview.wave_range(scent(order, chase)) > k2[growth.argmax()]


def test_a_delayed_model_is_studied_with_its_diffusion():
    rates = {"x": "x*(10.5 - 4.5*x) - 12*x*y/(1 + x)", "y": "y*(0.3 - y(t - tau)) + 1.4*x*y/(1 + x)"}
    model = make(rates, {"x": 1, "y": 0.001}, tau=1.8)
    assert "**travelling waves** with $k^2$ from 8.23 to 182 grow" in overview.describe(model)
    assert overview.default_start(model) != model.initial  # which is the equilibrium, but for rounding


def test_the_report_names_the_survivors_of_a_cycle():
    """The top predator needs a density of 10 consumers, which they never reach."""
    chain = make({"R": "R*(1 - R/4) - R*C/(1 + R)", "C": "C*(R/(1 + R) - 0.5) - C*P", "P": "P*(0.1*C - 1)"})
    assert "**cycles of R and C; P has died out**" in overview.long_run(chain, overview.default_start(chain))


def test_a_grid_that_we_chose_is_refined_until_the_pattern_has_its_true_kind():
    """Fear, a refuge and an Allee effect. Ten cells to a wavelength give square holes that join."""
    model = rf.loads("""
    species = { u = 0.6, v = 0.3 }
    definitions.F = "1.5*u/((1 + u)*(1 + 2*v))"
    reactions = { u = "u*(1 - u)*(u - 0.05)/(1 + 0.5*v) - F*v", v = "0.8*F*v - 0.25*v" }
    diffusion = { u = 0.01, v = 1 }
    """)
    run = overview.pattern_run(model, model.initial, 60, 0)
    assert run.attrs["dx"] < rf.turing_band(model).wavelength / 12 and not run.attrs["warnings"]
    assert rf.classify(run["u"][-1]).kind == "holes"
