"""Counting cores, limiting them, and stopping work on them."""

import os
import subprocess
import sys
import threading
import time

import pytest
from textbook import BRUSSELATOR

import refugia as rf
from refugia.space import stepping
from refugia.support import workers

V1 = {"cpu,cpuacct/cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("membership", "texts", "expected"),
    [
        ("0::/\n", {"cpu.max": "100000 100000\n"}, 1), ("0::/\n", {"cpu.max": "max 100000\n"}, 64),
        ("0::/\n", {"cpu.max": "250000 100000\n"}, 3), ("0::/\n", {"cpu.max": "9000000 100000\n"}, 64),
        ("0::/a/b\n", {"a/cpu.max": "200000 100000\n", "a/b/cpu.max": "800000 100000\n"}, 2),
        ("2:memory:/\n1:cpu,cpuacct:/host/path\n", V1 | {"cpu,cpuacct/cpu.cfs_quota_us": "50000\n"}, 1),
        ("1:cpu,cpuacct:/\n", V1 | {"cpu,cpuacct/cpu.cfs_quota_us": "-1\n"}, 64), (None, {}, 64),
    ],
)  # fmt: skip
def test_a_cpu_quota_limits_the_cores(membership, texts, expected, tmp_path, monkeypatch):
    for name, text in (texts | ({"membership": membership} if membership else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(workers, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(workers, "_GROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.delenv("REFUGIA_WORKERS", raising=False)
    assert workers.cores() == expected


@pytest.mark.parametrize(("setting", "options", "expected"), [("3", {}, 3), ("3", {"workers": 1}, 1)])
@pytest.mark.parametrize("call", ["simulate_many", "sweep"])
def test_the_number_of_workers_can_be_chosen(call, setting, options, expected, monkeypatch):
    threads, together, real = set(), threading.Barrier(expected, timeout=60), stepping.integrate

    def watched(problem, *arguments):
        if problem.field.shape[1:] == (8, 8):  # a run, and not a small trial of its step
            threads.add(threading.get_ident())
            together.wait()
            time.sleep(0.05)
        return real(problem, *arguments)

    monkeypatch.setattr(stepping, "integrate", watched)
    monkeypatch.setenv("REFUGIA_WORKERS", setting)
    work = [[BRUSSELATOR] * 6] if call == "simulate_many" else [BRUSSELATOR, {"D": range(1, 7)}]
    getattr(rf, call)(*work, shape=(8, 8), dx=1, t_end=0.01, cache=False, **options)
    assert len(threads) == expected and not together.broken


@pytest.mark.parametrize(("setting", "count"), [("all", None), ("0", None), ("1.5", None), ("", 0), ("", "2")])
def test_a_wrong_number_of_workers_is_refused(setting, count, monkeypatch):
    monkeypatch.setenv("REFUGIA_WORKERS", setting)
    with pytest.raises(rf.RefugiaError, match="REFUGIA_WORKERS must" if setting else "workers must"):
        workers.cores(count)


@pytest.mark.parametrize(
    "call", ["simulate(m,", "simulate(m, threads=3,", "simulate_many([m] * 3,", "sweep(m, {'m': [0.1, 0.15, 0.2]},"]
)
def test_a_long_run_stops_on_an_interrupt_without_a_signal(call):
    # This is how Jupyter interrupts on Windows. It wakes no waiting thread, so it asks more than Ctrl-C does.
    script = f"""
import _thread, signal, threading, refugia as rf
from refugia.space import stepping
signal.signal(signal.SIGINT, signal.default_int_handler)
timer, once, real = threading.Timer(0.5, _thread.interrupt_main), threading.Lock(), stepping.integrate
def watched(problem, *arguments):
    if problem.field.shape[1:] == (200, 200) and once.acquire(False):
        timer.start()
    return real(problem, *arguments)
stepping.integrate = watched
m = rf.load('chakraborty2017')
rf.{call} shape=(200, 200), dx=1/3, t_end=1e7, cache=False)
"""
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=120)
    assert b"KeyboardInterrupt" in ended.stderr


def test_a_long_run_shows_progress():
    script = "import refugia as rf; rf.simulate(rf.load('chakraborty2017'), (200, 200), 1/3, 1e7, progress=True)"
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE) as process:
        try:
            assert b"Simulating" in process.stderr.read(20)
        finally:
            process.kill()
