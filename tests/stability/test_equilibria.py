import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq
from textbook import BRUSSELATOR, LOGISTIC, REACTOR, ROSENZWEIG, make

import refugia as rf
from refugia.stability.equilibria import roots_from


def states(model):
    return np.array([list(each.state.values()) for each in rf.equilibria(model)])


def test_reference_state(chakraborty):
    assert states(chakraborty) == pytest.approx(np.array([[0, 0], [3, 0], [0.634054, 1.001260]]), abs=1e-6)
    assert [each.stable for each in rf.equilibria(chakraborty)] == [False, False, True]


def test_a_species_with_a_supply_is_never_absent():
    assert states(BRUSSELATOR) == pytest.approx(np.array([[2, 1.5]]))


def test_singular_origin():
    origin, _, both = rf.equilibria(rf.load("sambath2013"))
    assert (origin.state, origin.stable, origin.kind) == ({"U": 0, "V": 0}, None, "singular")
    assert both.state == pytest.approx({"U": 1 / 7, "V": 1 / 7})


@pytest.mark.parametrize(
    ("reaction", "roots"),
    [
        ("u*log(5/u)", [0, 5]), ("u*(3*exp(-u) - 1)", [0, np.log(3)]), ("sqrt(u) - u/2", [0, 4]),
        ("u*(u - 1)*(1.001 - u)", [0, 1, 1.001]), ("-u*(u - 1)^2", [0, 1]), ("1 + u", []), ("-u^2", [0]),
    ],
)  # fmt: skip
def test_one_species(reaction, roots):
    assert states(make({"u": reaction})).ravel() == pytest.approx(roots, rel=1e-6)


@given(st.floats(-10, 12))
def test_units_do_not_matter(exponent):
    assert states(LOGISTIC.with_parameters(K=10**exponent)).ravel() == pytest.approx([0, 10**exponent], rel=1e-9, abs=0)


def test_no_phantom_state_at_the_threshold_of_existence():
    assert len(rf.equilibria(ROSENZWEIG.with_parameters(K=1))) == 2
    assert len(rf.equilibria(rf.load("sambath2013").with_parameters(M=0.125))) == 2


@given(st.integers(0, 10**6))
def test_four_competitors_against_linear_algebra(seed):
    matrix = np.random.default_rng(seed).uniform(0.1, 1.2, (4, 4)) + np.eye(4) / 2
    reactions = {f"n{i}": f"n{i}*(1" + "".join(f" - a{i}{j}*n{j}" for j in range(4)) + ")" for i in range(4)}
    values = {f"a{i}{j}": matrix[i, j] for i in range(4) for j in range(4)}
    expected = []
    for face in (list(face) for size in range(5) for face in itertools.combinations(range(4), size)):
        x = np.zeros(4)
        x[face] = np.linalg.solve(matrix[np.ix_(face, face)], np.ones(len(face)))
        expected += [x] * bool((x[face] > 0).all())
    model = make(reactions, **dict.fromkeys(values, 1)).with_parameters(**values)
    assert states(model) == pytest.approx(np.array(expected))


def test_coexistence_prefers_the_stable_state():
    assert rf.coexistence(make({"u": "u*(1 - u)*(2 - u)"})).state == pytest.approx({"u": 1})


def test_missing_and_endless_equilibria_are_explained():
    with pytest.raises(rf.NotAvailable, match="no coexistence"):
        rf.coexistence(ROSENZWEIG.with_parameters(K=0.5))
    with pytest.raises(rf.NotAvailable, match="not isolated"):
        rf.equilibria(make({"S": "-2*S*I", "I": "2*S*I - I"}))


def test_many_equilibria_are_listed_up_to_the_limit():
    model = make({"u": "sin(u) + 1 - u/K"}, K=50)
    u = np.linspace(0, 101, 10_000)
    assert len(rf.equilibria(model)) == np.count_nonzero(np.diff(np.sign(np.sin(u) + 1 - u / 50))) == 31
    with pytest.raises(rf.NotAvailable, match="more than 64 equilibria with u present"):
        rf.equilibria(model.with_parameters(K=150))


def test_a_stable_state_on_a_steep_switch():
    _, rest = rf.equilibria(make({"N": "0.5*N*(1 - N/1000) - 0.8*N/(1 + exp(-10*(N - 400)))"}))
    assert rest.stable and rest.state["N"] == pytest.approx(399.94893, abs=1e-5)


@pytest.mark.parametrize(("power", "half"), [("n", 400), ("80", 400), ("20", 4e11)])
def test_a_hill_function_whose_square_would_overflow(power, half):
    model = make({"N": f"0.5*N*(1 - 0.4*N/h) - 0.8*N*N^{power}/(h^{power} + N^{power})"}, h=half, n=200)
    n = 200 if power == "n" else int(power)
    expected = brentq(lambda x: 0.5 - 0.2 * x - 0.8 / (1 + x**-n), 0.5, 2)
    _, rest = rf.equilibria(model)
    assert rest.stable and rest.state["N"] == pytest.approx(expected * half)


def test_a_nested_ratio_has_its_boundary_state_and_threshold():
    eaten = "P*0.5*(N/P)/(1 + 0.5*N/P)"
    model = make({"N": f"N*(1 - N/10) - {eaten}", "P": f"0.8*{eaten} - d*P"}, d=0.9)
    assert states(model) == pytest.approx(np.array([[0, 0], [10, 0]]))
    assert rf.threshold(model, "d", (0.1, 1.5), "transcritical") == pytest.approx(0.8)


def test_a_double_root_is_not_called_stable():
    (state,) = rf.equilibria(make({"u": "u*(1 - u) - 0.25"}))
    assert (state.kind, state.stable) == ("degenerate", False)


@pytest.mark.parametrize(("third", "kind"), [(-1, "saddle-focus"), (0.05, "unstable focus"), (5, "unstable focus")])
def test_a_spiral_with_a_third_direction(third, kind):
    model = make({"u": "0.1*(u - 1) - (v - 1)", "v": "u - 1", "w": "c*(w - 1)"}, c=third)
    assert rf.coexistence(model).kind == kind


@given(st.floats(0.01, 0.4), st.floats(2, 25))
def test_a_steep_exponential_makes_no_false_root(Da, B):
    x = np.append(0, 1 / (1 + np.exp(np.linspace(12, -20, 100_001))))
    gap = x - Da * (1 - x) * np.exp(B * x / 1.74)  # y = B x / (1 + b) at any equilibrium
    expected = x[1:][gap[:-1] * gap[1:] < 0]
    found = states(REACTOR.with_parameters(Da=Da, B=B))
    assert found == pytest.approx(np.c_[expected, B * expected / 1.74], rel=1e-3)


def test_a_map_counts_only_true_roots():
    assert states(REACTOR.with_parameters(Da=0.16)) == pytest.approx(np.array([[0.811609, 3.29308]]), rel=1e-5)
    assert (rf.region_map(REACTOR, {"Da": (0.15, 0.2), "B": (7, 7.1)}, 30).states == 1).all()


@pytest.mark.parametrize(
    ("reactions", "expected"),
    [
        ({"N": "2*N*(1 - (N/7)^q) - 0.5*N"}, [1.5]),
        ({"N": "2*N*(1 - (N(t - 1)/7)^q)"}, [2]),
        ({"N": "2*N*(1 - (N/7)^q) - P*N^n/(1 + N^n)", "P": "P*N^n/(1 + N^n) - 0.3*P"}, [2, -0.3]),
        ({"N": "2*N*(1 - (N + P/2)^q)", "P": "P*(1 - (P + N/3)^q)"}, [2, 1]),
    ],
)
def test_a_power_that_is_a_parameter_has_a_slope_at_zero(reactions, expected):
    assert rf.equilibria(make(reactions, q=0.5, n=2))[0].eigenvalues == pytest.approx(expected)


@pytest.mark.parametrize("eaten", ["sqrt(N)*P", "N^q*P/(1 + N^q)"])
def test_the_origin_is_singular_if_predators_eat_a_root_of_the_prey(eaten):
    model = make({"N": f"N*(1 - N/5) - {eaten}", "P": f"0.5*{eaten} - 0.8*P"}, q=0.7)
    assert [each.kind for each in rf.equilibria(model) if not each.present] == ["singular"]


def test_a_root_of_a_sum_leaves_the_origin_its_slopes():
    model = make({"L": "4*A*(1 - sqrt(L + A)) - L", "A": "L - A"})
    assert rf.equilibria(model)[0].eigenvalues == pytest.approx([1, -3])


def test_short_steps_away_from_a_steep_wall_are_no_sign_of_a_root():
    """Beside x = 1 the steps are tiny. They grow where a run walks backwards, as rounding makes them at a root."""
    starts = np.repeat([[1 - gap, y] for gap in (1e-8, 3e-8, 1e-7) for y in (34, 36, 38)], 3, axis=0)
    x, y = roots_from(REACTOR, (0, 1), starts).T
    assert y == pytest.approx(7.06 * x / 1.74)
