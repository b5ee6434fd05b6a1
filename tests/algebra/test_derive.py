"""`derive` against the numerical answers, and against the formulas that the chapters work out by hand."""

import functools
import itertools
import re

import numpy as np
import pytest
import sympy as sp
from displayed import Formula
from textbook import HAZRA, make

import refugia as rf
from refugia.algebra.derivation import Derivation
from refugia.algebra.elimination import eliminate
from refugia.algebra.parts import Algebra, hurwitz, work_out
from refugia.language.notation import latex
from refugia.support.deadline import yielded_within


def derived(model, totals=0):
    """As `derive`, without the seconds that its processes take to start."""
    algebra = Algebra(model, totals)
    parts = dict(work_out(algebra, "polynomial")) | dict(
        work_out(algebra, "jacobian", "characteristic", "stability", "turing")
    )
    return Derivation(parts, algebra.eigenvalue, algebra.wavenumber)


def at(formula, *values):
    return formula.xreplace({sp.Symbol(name): sp.sympify(value) for each in values for name, value in each.items()})


def roots(formula, variable):
    return np.roots([float(each) for each in sp.Poly(formula, variable).all_coeffs()])


def assert_agrees_with_the_numbers(model, found):
    states = [rest for rest in rf.equilibria(model) if len(rest.present) == len(model.species)]
    if "polynomial" not in found.missing:
        candidates = roots(at(found.polynomial, model.parameters), sp.Symbol(model.species[0]))
        for rest in states:
            assert abs(candidates / rest.state[model.species[0]] - 1).min() < 1e-6
    for rest in states:
        values = (model.parameters, rest.state)
        assert np.allclose(np.array(at(found.jacobian, *values), float), rf.jacobian(model, rest))
        eigenvalues = roots(at(found.characteristic, *values), found.eigenvalue)
        assert np.allclose(np.poly(eigenvalues), np.poly(rest.eigenvalues))
        assert bool(at(found.stability, *values)) == rest.stable
        if "turing" not in found.missing:
            H, condition = found.turing
            H = at(H, *values, {found.wavenumber.name: 0.7})
            assert np.isclose(float(H), rf.turing_polynomial(model, 0.49, rest))
            if rest.stable and not condition.has(found.wavenumber):
                assert bool(at(condition, *values)) == bool(rf.turing_band(model, rest))
    return states


GROWTH = ["r*X*(1 - X/K)", "r*X*(X/(0.1*K) - 1)*(1 - X/K)", "r*X/(1 + w*Y) - X^2/K", "r*X*(1 - (X/K)^w)"]
EATEN = ["X", "X/(h + X)", "X^2/(h^2 + X^2)", "X/(h + X + w*Y)", "X/(X + h*Y)", "(1 - exp(-X/h))", "min(X, 2*h)"]
DEATH = ["d*Y", "d*Y + w*Y^2", "d*Y^2/(X + h)"]
MOVEMENT = [{"X": "0.01", "Y": "1"}, {"X": "0.01", "Y": {"X": "-0.01*Y", "Y": "K"}}, {"Y": "1"}]


def random_model(random):
    growth, eaten, death, diffusion = (each[random.integers(len(each))] for each in (GROWTH, EATEN, DEATH, MOVEMENT))
    reactions = {"X": f"{growth} - a*(1 - m)*Y*{eaten}", "Y": f"e*a*(1 - m)*Y*{eaten} - ({death})"}
    if random.random() < 0.3:
        reactions |= {"Y": reactions["Y"] + " - m*Y*Z", "Z": "Z*(m*Y - 0.01 - h*Z)"}
    spans = {"r": 1, "K": 3, "w": 0.4, "h": 0.6, "a": 1.5, "m": 0.2, "e": 0.7, "d": 0.25}
    return make(reactions, diffusion, **{name: size * random.uniform(0.6, 1.5) for name, size in spans.items()})


@pytest.mark.parametrize("seed", range(6))
def test_random_models(seed):
    models = map(random_model, itertools.repeat(np.random.default_rng(seed)))
    model = next(each for each in models if rf.equilibrium_with(each, *each.species))
    found = derived(model)
    assert set(found.missing) == ({"polynomial"} if re.search(r"exp|min|\^w", model.text) else set())
    assert assert_agrees_with_the_numbers(model, found)


@pytest.mark.parametrize("degree", range(1, 7))
def test_hurwitz_agrees_with_the_roots(degree):
    a = sp.symbols(f"a:{degree}")
    conditions = sp.lambdify(a, hurwitz([1, *a]))
    random = np.random.default_rng(degree)
    for matrix in random.normal(size=(200, degree, degree)) - np.sqrt(degree) * np.eye(degree) * 0.7:
        assert (min(conditions(*np.poly(matrix)[1:])) > 0) == (np.linalg.eigvals(matrix).real.max() < 0)


@pytest.mark.parametrize("moving", ["XYZ", "XY", "X"])
def test_turings_condition_for_three_species_of_which_some_may_sit_still(moving):
    names = [f"a{i}{j}" for i, j in itertools.product("XYZ", repeat=2)]
    reactions = {i: " + ".join(f"a{i}{j}*{j}" for j in "XYZ") for i in "XYZ"}
    spread = {"X": 1, "Y": 20, "Z": 0.1}
    model = make(reactions, {name: spread[name] for name in moving}, **dict.fromkeys(names, 1))
    condition = sp.lambdify(sp.symbols(names), Algebra(model, 0).turing().formula[1])
    waves = np.geomspace(1e-4, 1e5, 2000)[:, None, None] * model.diffusion
    matrices = np.random.default_rng(1).normal(size=(1500, 3, 3))
    matrices = matrices[np.linalg.eigvals(matrices).real.max(axis=1) < 0]
    grows = [np.linalg.det(waves - each).min() < 0 for each in matrices]
    assert [condition(*each.ravel()) for each in matrices] == grows
    assert any(grows) and not all(grows)


BY_HAND = {
    "chakraborty2017": "c*r*(1 - N/K)*(beta*(1 - m)*N + eta*A) - beta*(1 - m)*"
    "(c*eta*A - gamma*(K1 + alpha*eta*A) + (1 - m)*(c*beta - gamma*delta)*N)/theta",
    "sambath2013": "U - 1 + b*(1 - M)*(1 - d/(e*b))",
    "arancibia2019": "u^2 - (1 - A - Q)*u - (A - C*Q)",
    "sahoo2015": "x - (d - xi*(theta - d*alpha*h))/(a*(1 - c)*(theta - d*h))",
}


def by_hand(model, text):
    return sp.sympify(text, {name: sp.Symbol(name) for name in [*model.species, *model.parameters]})


@pytest.mark.parametrize("name", BY_HAND)
def test_the_polynomial_is_that_of_the_chapter(name):
    model = rf.load(name)
    found, first = Algebra(model, 0).polynomial(neat=True).formula, sp.Symbol(model.species[0])
    assert not sp.cancel(found / by_hand(model, BY_HAND[name])).has(first)
    assert sp.gcd_list(sp.Poly(found, first).coeffs()) == 1


def test_the_three_states_of_a_quintic():
    found = derived(HAZRA)
    states = assert_agrees_with_the_numbers(HAZRA, found)
    candidates = roots(at(found.polynomial, HAZRA.parameters), sp.Symbol("x"))
    assert len(candidates) == 5 and len(states) == ((candidates.imag == 0) & (candidates.real > 0)).sum() == 3


@pytest.mark.parametrize(
    "reactions, polynomial",
    [
        ({"x": "x*(a - x)^2/(1 + x)"}, "(a - x)^2"),
        ({"x": "x*(1 - x - a*y)", "y": "y*(1 - y - a*x)"}, "(1 + a)*x - 1"),
        ({"x": "x*(1 - x) - a*x*y/(x + y)", "y": "y*(x/(x + y) - 1/2)"}, "2*x - 2 + a"),
        ({"x": "x*(a - y^2)", "y": "y*(x - y^2)"}, "x - a"),
        ({"x": "x*(1 - x - y^2)", "y": "y*(x - 1 + a*y + x*y^2)"}, "(1 - x)^3 - a^2"),
        (
            {"x": "x*(1 - x - y)", "y": "y*(x - z)", "z": "z*(y - w)", "w": "w*(z - v - a)", "v": "v*(w - v)"},
            "2*x - 1 - a",
        ),
    ],
)
def test_no_root_is_spurious(reactions, polynomial):
    model = make(reactions, a=0.3)
    assert sp.cancel(Algebra(model, 0).polynomial(neat=True).formula / by_hand(model, polynomial)) in (1, -1)


@pytest.mark.parametrize("name", rf.bundled())
def test_the_displayed_formulas_are_true_as_they_are_read(name):
    model = rf.load(name)
    found, rest = derived(model), rf.coexistence(model)
    known = {latex(key): value for key, value in (model.parameters | rest.state).items()}
    known |= {latex(found.eigenvalue.name): rest.eigenvalues[0]}
    known = {"e": np.e, latex(found.wavenumber.name): 0.7} | known
    rows = re.sub(r"\\\\\n&\\quad", "", found.latex).replace(r"\,", " ").splitlines()
    rows = [row.removesuffix(r" \\[4pt]").replace("&", "") for row in rows if "=" in row and "pmatrix" not in row]
    equations = [row.split(" = ") for row in rows if not row.startswith("H(")]
    names = {left for left, right in equations if right != "0" or " " not in left} - {"0"}
    for left, right in equations * 3:  # Shorthand may be used before it is given.
        if left in names and left not in known:
            try:
                known[left] = Formula(right, known | dict.fromkeys(names - set(known), np.nan)).value
            finally:
                known = {key: value for key, value in known.items() if not np.isnan(value)}
    for left, right in equations:
        assert np.isclose(Formula(left, known).value, Formula(right, known).value, rtol=1e-6, atol=1e-7), left
    if not model.delays.any():
        assert assert_agrees_with_the_numbers(model, found)
        for (i, j), slope in np.ndenumerate(rf.jacobian(model)):
            assert np.isclose(known.get(f"J_{{{i + 1}{j + 1}}}", 0), slope)
    for row in (row for row in rows if row.startswith("H(")):
        assert np.isclose(Formula(row.split(" = ")[1], known).value, rf.turing_polynomial(model, 0.49))


def test_two_delays_of_which_one_also_stands_in_a_coefficient():
    reactions = {"x": "x*(1 - x(t - t1)) - x*y", "y": "exp(-s*t2)*2*x(t - t2)*y(t - t2) - y/2"}
    model = make(reactions, {"x": 1, "y": 3}, t1=0.5, t2=0.8, s=0.1)
    found, rest = derived(model), rf.coexistence(model)
    for root in rf.characteristic_roots(make(reactions, **model.parameters), 4):
        assert abs(at(found.characteristic, model.parameters, rest.state, {"lambda": root}).n()) < 1e-7
    assert abs(at(found.polynomial, model.parameters, rest.state)) < 1e-9
    assert list(found.missing) == ["stability"]
    instant = model.with_parameters(t1=0, t2=0)
    assert assert_agrees_with_the_numbers(instant, derived(instant))


def test_a_conserved_total_whose_weights_are_parameters():
    reactions = {"N": "d*Z/e + f*P*Z - u*N*P", "P": "u*N*P - g*P*Z", "Z": "e*P*Z - d*Z"}
    model = make(reactions, {"N": 1, "P": 0.1, "Z": 2}, u=1, d=0.2, e=0.5, g=1.5, f="g - 1")
    assert assert_agrees_with_the_numbers(model, derived(model, totals=1))
    assert "only because of the values" in derived(model.with_parameters(f=0.5), totals=1).missing["polynomial"]


def test_names_that_are_ours_or_sympys_and_a_total():
    reactions = {"S": "k*I - beta*S*I", "E": "beta*S*I - lambda*E", "I": "lambda*E - k*I"}
    model = make(
        reactions, {"S": "H", "E": "J", "I": "a1"}, **dict.fromkeys(["k", "beta", "lambda", "H", "J", "a1"], 0.7)
    )
    found = rf.derive(model, seconds=600)
    assert (found.eigenvalue.name, found.wavenumber.name) == ("sigma", "q")
    assert assert_agrees_with_the_numbers(model, found) and not found.missing
    assert sp.degree(found.characteristic, found.eigenvalue) == 2
    assert "L(q^{2})" in found._repr_markdown_() and "A_{11}" in found.latex


def test_what_is_impossible_says_so_and_the_rest_is_given():
    found = derived(make({"N": "r*(1 + sin(t))*N*(1 - N)"}, r=1))
    assert at(found.jacobian, {"r": 2, "t": 0, "N": 0})[0] == 2
    with pytest.raises(rf.NotAvailable, match="change with time"):
        _ = found.polynomial
    assert "not isolated" in derived(make({"S": "-S*I*(S - 1)", "I": "I*(S - 1)*I"})).missing["polynomial"]
    assert "no equilibrium" in derived(make({"N": "N*(1 - P)", "P": "P*(a - P)"}, a=2)).missing["polynomial"]
    with pytest.raises(rf.RefugiaError, match="seconds"):
        rf.derive(HAZRA, seconds=0)


def test_the_limit_ends_work_that_nothing_else_can_interrupt():
    sums = functools.partial(map, sum, [range(4), range(10**18)])  # In one such call Python looks at no signal.
    assert yielded_within(2, sums) == [6]


@pytest.mark.parametrize("seed", range(4))
def test_every_root_of_the_way_back_is_an_equilibrium(seed):
    """Both rates are quadratics in the predator, which share only one of their roots."""
    f, a, s, k, h, c = (sp.Rational(n, 8) for n in np.random.default_rng(seed).integers(1, 20, 6))
    N, P = sp.symbols("N P")
    per_head = [1 / (1 + f * P) - N - a * P, s * (1 - P / (k + N)) - h / (c + P)]
    found = eliminate([N * per_head[0], P * per_head[1]], [N, P])
    for prey in np.roots(np.array(found[N][::-1], float)):
        for predator in np.roots([complex(each.subs(N, prey)) for each in found[P][::-1]]):
            assert max(abs(complex(rate.subs({N: prey, P: predator}))) for rate in per_head) < 1e-6


@pytest.mark.parametrize("b", [0.5, -0.5])
def test_turings_condition_holds_where_only_one_of_three_species_moves(b):
    rates = {"x": "x*(1 + b*x) - x*z", "y": "x - y", "z": "z*(x - z)"}
    model = make(rates, {"x": "D1", "y": "D2", "z": "D3"}, D1=0, D2=0, D3=1, b=b)
    condition = rf.derive(model, seconds=600).turing[1].subs(model.parameters).subs(rf.coexistence(model).state)
    assert bool(condition) == bool(rf.turing_band(model)) == (b > 0)


@pytest.mark.parametrize("c", [0, 0.1])
def test_formulas_that_degenerate_at_the_models_values_say_so(c):
    model = make({"N": "N*(1/(1 + k*P) - N/5) - N*P", "P": "N*P/2 - P/2 - c*P^2"}, c=c, k=c)
    assert ("vanishes" in rf.derive(model, seconds=600)._repr_markdown_()) == (c == 0)
