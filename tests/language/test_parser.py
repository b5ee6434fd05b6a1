import functools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special
from textbook import make

import refugia as rf
from refugia.language.parser import parse


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2^3^2", 512), ("-2^2", -4), ("2^-1", 0.5), ("8/4/2", 1), ("1 - 2 - 3", -4), ("2**3", 8), (".5e1", 5),
        ("−3 × 2²", -12), ("exp(1)", math.e), ("max(1, min(2, 3))", 2), ("sin(pi/2)", 1), ("1e-99999999", 0),
    ],
)  # fmt: skip
def test_arithmetic(text, value):
    assert float(parse(text, {})) == pytest.approx(value)


@pytest.mark.parametrize("name", ["E", "I", "N", "S", "beta", "gamma", "lambda", "β", "pi", "exp", "np", "x0", "p0"])
def test_any_declared_name_works(name):
    model = make({"u": f"u*({name} - u)"}, **{name: 3})
    assert rf.coexistence(model).state["u"] == pytest.approx(3)
    assert rf.coexistence(model.with_parameters(**{name: 4})).state["u"] == pytest.approx(4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gama*u", "Did you mean 'gamma'"), ("2u", r"write 2\*u"), ("0,5*u", "point"), ("(u", "brackets"),
        ("u +", "ends too early"), ("u.real", "not understood"), ("u[0]", "not understood"), ("1/0", "no real value"),
        ("__import__('os')", "Unknown function"), ("u or 1", "sign is missing"), ("sqrt(-1)", "no real value"),
        ("9^9^9^9", "limit of 100"), ("(u^99)^99", "limit of 100"), ("((9^99)^99)^99", "too large"),
        ("exp(exp(exp(9)))", "too large"), ("1e999", "too large"), ("(" * 99 + "u" + ")" * 99, "nested"),
        ("-" * 999 + "u", "nested"), ("u+" * 5000 + "u", "more than 2000"),
        ("(-2)^u", "no real value"),
    ],
    ids=lambda text: text[:20],
)  # fmt: skip
def test_refusals_name_the_cause(text, message):
    with pytest.raises(rf.RefugiaError, match=message):
        make({"u": text}, gamma=1)


@given(st.lists(st.sampled_from([*"uat029+-*/^(),", ".5", "1e300", "exp(", "log(", "min(", "sqrt("]), max_size=14))
def test_any_text_gives_a_model_or_a_clear_error(tokens):
    try:
        model = make({"u": " ".join(tokens)}, a=1)
    except rf.RefugiaError as error:
        assert "reactions.u" in str(error) or "delay" in str(error)
    else:
        assert model.equations.frozen.rates([1.0], model.at_time(0).values).shape == (1,)


formulas = st.recursive(
    st.sampled_from(["u", "a", "2", "0.25"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*"), inner)
        | st.builds("{} / (1 + ({})**2)".format, inner, inner)
        | st.builds("max({}, tanh({}))".format, inner, inner)
    ),
    max_leaves=8,
)


@given(formulas, st.floats(0.1, 3))
def test_generated_code_agrees_with_python(text, u):
    expected = eval(text, {"u": u, "a": 0.7, "tanh": math.tanh})
    assert make({"u": 0}, a=0.7).evaluate(text, {"u": u}) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(
    ("text", "feature"),
    [
        ("u + 0.1*randn()", "no noise"), ("u*dW", "no noise"), ("-grad(u)", "no advection"), ("du/dx", "no advection"),
        ("∇²u", "no advection"), ("u_xx", "no advection"), ("u*(1 - mean(u))", "no nonlocal"),
        ("integral(u, x)", "no nonlocal"), ("u*(u > 1)", "no conditions"), ("Heaviside(u - 1)", "no conditions"),
    ],
)  # fmt: skip
def test_a_feature_that_we_lack_is_named(text, feature):
    with pytest.raises(rf.RefugiaError, match=feature):
        make({"u": text})


def test_the_word_for_such_a_feature_can_be_declared():
    assert make({"u": "noise*flow - u"}, noise=2, flow=3).evaluate("noise*flow") == 6


@pytest.mark.parametrize("switch", ["1/(1 + exp(-2.5*(u - 400.5)))", "exp(2.5*(u - 400.5))/(1 + exp(2.5*(u - 400.5)))"])
def test_a_steep_switch_has_values_and_slopes_far_from_its_threshold(switch):
    model = make({"u": switch})
    u = np.array([[0], [399], [400.5], [2000]])
    on = special.expit(2.5 * (u[:, 0] - 400.5))
    assert model.equations.rates(u, model.values).ravel() == pytest.approx(on)
    assert model.equations.jacobian(u, model.values).ravel() == pytest.approx(2.5 * on * (1 - on))
    second = model.equations.derivatives(2)(u, model.values).ravel()
    assert second == pytest.approx(2.5**2 * on * (1 - on) * (1 - 2 * on))


def test_deeply_nested_ratios_keep_their_value():
    formula = functools.reduce(lambda inner, i: f"(u**{i}/v + {i})/(1 + v/({inner}))", range(1, 19), "u/v")
    model = make({"u": formula, "v": "-v"})
    assert model.equations.rates([1.1, 0.7], model.values)[0] == pytest.approx(eval(formula, {"u": 1.1, "v": 0.7}))


def test_a_switch_between_two_levels_has_a_value_far_from_its_threshold():
    model = make({"u": "(2 + 5*exp(k*(u - 400)))/(1 + exp(k*(u - 400)))"}, k=2.5)
    assert model.equations.rates([[0], [400], [2000]], model.values).ravel().tolist() == [2, 3.5, 5]


def test_a_death_rate_without_its_sign_is_no_derivative():
    with pytest.raises(rf.RefugiaError, match=r"product write d\*y"):
        make({"y": "y - dy"}, d=1)
    with pytest.raises(rf.RefugiaError, match="no advection"):
        make({"y": "-du/dy", "u": 0}, d=1)
