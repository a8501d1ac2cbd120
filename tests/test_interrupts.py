"""Signals, forks and damaged caches, each in a process of its own so that a crash shows."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from pytest import approx

import secondbest as sb
from secondbest.solvers import engine


def run(script, *arguments, **environment):
    command = [sys.executable, "-c", script, *map(str, arguments)]
    # The limit is only there to end a broken test.
    ran = subprocess.run(
        command, capture_output=True, text=True, env=os.environ | environment, timeout=900
    )
    assert ran.returncode == 0, ran.stderr
    return json.loads(ran.stdout)


INTERRUPTED_LOOP = """
import json, os, random, signal, sys, threading, time
import secondbest as sb

problem, keywords, count, name = sys.argv[1], *map(json.loads, sys.argv[2:])
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
drivers, rng, ends = sb.evaluator(problem, **keywords), random.Random(0), []
drivers(drivers.lower + 1)


def send(ready, delay):
    ready.wait()
    time.sleep(delay)
    os.kill(os.getpid(), getattr(signal, name))


for _ in range(count):
    ready = threading.Event()
    (sender := threading.Thread(target=send, args=(ready, rng.uniform(0, 0.02)))).start()
    try:
        ready.set()
        while sender.is_alive():
            drivers([rng.uniform(0, 5) for _ in drivers.names])
        time.sleep(0.1)
        ends.append("lost")
    except BaseException as error:
        ends.append(type(error).__name__)
    sender.join()
restored = signal.getsignal(signal.SIGINT) is signal.default_int_handler
print(json.dumps([ends, drivers(drivers.lower + 1).objective, restored]))
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keywords", "count", "name", "error"),
    [
        ({}, 200, "SIGINT", "KeyboardInterrupt"),
        ({"elastic_seed": 1}, 50, "SIGINT", "KeyboardInterrupt"),
        ({}, 50, "SIGTERM", "SystemExit"),
    ],
)
@pytest.mark.posix
def test_every_interrupt_of_an_evaluator_raises(public, keywords, count, name, error):
    problem, keywords = public / "SiouxFalls", keywords | {"tollable": "12,15,53,58"}
    ends, after, restored = run(
        INTERRUPTED_LOOP, problem, *map(json.dumps, (keywords, count, name))
    )
    assert ends == [error] * count and restored
    assert after == approx(sb.evaluator(problem, **keywords)([1] * 4).objective, rel=1e-9)


HANDLER_RAISES_IN_A_KERNEL = """
import signal
from secondbest.solvers.engine.segments import allocate

def ring(*_):
    raise TimeoutError

signal.signal(signal.SIGALRM, ring)
allocate(5, 5)
raised = 0
for n in range(2000):
    try:
        signal.setitimer(signal.ITIMER_REAL, 1e-5 * (1 + n % 37))
        while True:
            allocate(5, 5)
    except TimeoutError:
        raised += 1
print(raised)
"""


@pytest.mark.posix
def test_a_handler_may_raise_while_a_kernel_returns_its_arrays():
    assert run(HANDLER_RAISES_IN_A_KERNEL) == 2000


SCIP_BEFORE_AND_AFTER_A_FORK = """
import multiprocessing
import secondbest as sb

def optimum(case):
    return sb.solve_model(sb.build(case, "system-optimum"), "scip").objective

optimum("two-arc")
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(pool.map(optimum, ["two-arc"] * 2))
"""


@pytest.mark.slow
@pytest.mark.linux
def test_scip_runs_in_a_process_that_was_forked_after_it_ran():
    assert run(SCIP_BEFORE_AND_AFTER_A_FORK) == approx([31, 31], rel=1e-6)


ONE_KERNEL = """
import json, sys
from numba.core import event
from secondbest.solvers import engine

engine.__path__[:] = sys.argv[1:]
from secondbest.solvers.engine.caller import answer

with event.install_recorder("numba:compile") as compiling:
    print(json.dumps([answer(), bool(compiling.buffer)]))
"""
KERNEL = """
from secondbest.solvers.engine.compiled import kernel
{imports}

@kernel
def {name}():
    return {value}
"""


@pytest.mark.slow
def test_a_stale_or_damaged_kernel_is_compiled_again(tmp_path):
    copy, cache = tmp_path / "engine", tmp_path / "cache"
    shutil.copytree(Path(engine.__file__).parent, copy, ignore=lambda *_: ["__pycache__"])
    imports = "from secondbest.solvers.engine.called import part"
    (copy / "caller.py").write_text(KERNEL.format(imports=imports, name="answer", value="part()"))

    def answer_and_whether_compiled(value):
        (copy / "called.py").write_text(KERNEL.format(imports="", name="part", value=value))
        return run(ONE_KERNEL, copy, NUMBA_CACHE_DIR=str(cache), PYTHONDONTWRITEBYTECODE="1")

    assert answer_and_whether_compiled(1) == [1, True]
    assert answer_and_whether_compiled(1) == [1, False]
    assert answer_and_whether_compiled(2) == [2, True]
    for damage in (lambda whole: whole[:100], lambda whole: whole[:999] + b"?" + whole[1000:]):
        for file in cache.rglob("*.nb?"):
            file.write_bytes(damage(file.read_bytes()))
        assert answer_and_whether_compiled(2) == [2, True]
    assert answer_and_whether_compiled(2) == [2, False]
