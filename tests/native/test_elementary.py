"""The vector functions against NumPy's."""

import ctypes
import functools
import itertools

import llvmlite.binding as llvm
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from textbook import make

import refugia as rf
from refugia.native import assembly, compiler
from refugia.native.elementary import FUNCTIONS
from refugia.native.instructions import Body

LANES = 8
SPECIAL = [
    0,
    5e-324,
    1e-310,
    2.3e-308,
    1e-200,
    1e-17,
    0.5,
    1,
    1.7,
    2,
    3,
    19,
    64,
    708,
    709.7,
    710,
    745,
    746,
    1e300,
    np.inf,
]
SPECIAL = [*SPECIAL, *(-float(value) for value in SPECIAL), np.nan]
numbers = st.floats() | st.floats(-50, 50) | st.sampled_from(SPECIAL)


@functools.cache
def compiled(name):
    body = Body(LANES, "contract")
    inputs = [body.load("%x", LANES * i) for i in range(getattr(np, name).nin)]
    body.store(FUNCTIONS[name](body, *inputs), "%x")
    return ctypes.CFUNCTYPE(None, ctypes.c_void_p)(compiler._compile(body.module("ptr %x")))


def ours(name, *arguments):
    padded = [np.resize(np.array(values, float), (-(-len(values) // LANES), LANES)) for values in arguments]
    vectors = np.stack(padded, axis=1)
    for vector in vectors:
        compiled(name)(vector.ctypes.data)
    return vectors[:, 0].ravel()[: len(arguments[0])]


def assert_like_numpy(name, *arguments):
    with np.errstate(all="ignore"):
        expected, found = getattr(np, name)(*np.array(arguments, float)), ours(name, *arguments)
    exact = ~np.isfinite(expected) | (expected == 0)
    np.testing.assert_array_equal(found[exact], expected[exact])
    np.testing.assert_array_max_ulp(found[~exact], expected[~exact], 4)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_special_arguments(name):
    assert_like_numpy(name, *zip(*itertools.product(SPECIAL, repeat=getattr(np, name).nin)))


@pytest.mark.parametrize("name", FUNCTIONS)
@given(st.lists(st.tuples(numbers, numbers), min_size=1, max_size=40))
def test_any_arguments(name, pairs):
    assert_like_numpy(name, *list(zip(*pairs))[: getattr(np, name).nin])


@pytest.mark.parametrize("size", [1e-9, 0.4, 3, 60, 700])
def test_the_last_digits(size):
    random = np.random.default_rng(0)
    z = random.uniform(-size, size, 40_000)
    for name, x in (("exp", z), ("tanh", z), ("log", np.exp(z))):
        assert_like_numpy(name, x)
    for largest in (3, 64, 3000):
        assert_like_numpy("power", np.exp(z), random.uniform(-largest, largest, len(z)))


def test_a_rare_lane_leaves_the_others_as_they_are():
    x = np.random.default_rng(0).uniform(0, 9, 800)
    mixed = np.where(np.arange(800) % LANES, x, np.nan)
    assert (ours("exp", mixed) == ours("exp", x))[mixed > 0].all()


def test_a_step_compiles_to_vectors_on_arm():
    model = make({"u": "exp(-u) + log(u) + tanh(u) + u^a"}, {"u": 1}, a=1.7)
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    try:
        machine = llvm.Target.from_triple("aarch64-unknown-linux-gnu").create_target_machine()
    except RuntimeError:
        pytest.skip("This build of LLVM has no ARM target.")
    code = machine.emit_assembly(
        llvm.parse_assembly(assembly.euler_step(model.equations, 4, (), assembly.Terrain()).row)
    )
    assert code.count("fmla") > 40 and ".2d" in code


@pytest.mark.skipif(not llvm.get_process_triple().startswith("x86_64"), reason="Only x86 needs the flushing.")
@pytest.mark.parametrize("options", [{"dt": 0.1}, {"dt": 0.1, "method": "rkc"}])
def test_a_dying_species_does_not_linger_among_subnormal_numbers(options):
    run = rf.simulate(make({"u": "-u"}, {"u": 1}), 8, 1, 800, initial={"u": 1}, cache=False, **options)
    sizes = abs(run.u.values)
    assert sizes[-1].max() < 1e-300 and not ((sizes > 0) & (sizes < np.finfo(float).tiny)).any()
    assert np.float64(1e-300) * 1e-10 > 0  # the caller's arithmetic is as it was
