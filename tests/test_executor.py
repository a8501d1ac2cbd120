"""Processes, a cluster, kills and interrupts all give the serial answer, or the best so far."""

import itertools
import json
import os
import signal
import subprocess
import sys
from contextlib import suppress
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from pytest import approx

import secondbest as sb
from secondbest.solvers.runtime import executor, memory

SAA = {"method": "saa", "replications": 4, "sample_size": 3, "evaluation_size": 60}
COMMAND = [sys.executable, "-m", "secondbest", "solve"]


@pytest.fixture(scope="module")
def serial():
    return answer(sb.solve("seven-eleven", **SAA))


def answer(result):
    return result.model_dump(exclude={"seconds", "notes"})


@pytest.mark.slow
def test_jobs_do_not_change_the_starts():
    one, two = (sb.solve("nine-node", starts=6, jobs=jobs) for jobs in (1, 2))
    assert answer(one) == answer(two)


@pytest.mark.slow
def test_jobs_do_not_change_the_replications(serial):
    assert answer(sb.solve("seven-eleven", jobs=2, **SAA)) == serial


@pytest.fixture
def dask(tmp_path, wait_for):
    """A scheduler on loopback, and a way to start workers. Each is a process that can be killed."""
    started = []

    def start(program, *flags):
        command = [sys.executable, "-m", f"distributed.cli.dask_{program}", "--host=127.0.0.1"]
        started.append(subprocess.Popen([*command, "--no-dashboard", *flags]))
        return started[-1]

    file = tmp_path / "scheduler.json"
    flags = ["--port=0", "--dashboard-address=127.0.0.1:0", f"--scheduler-file={file}"]
    scheduler = start("scheduler", *flags)
    wait_for(lambda: file.exists() and file.read_text().endswith("}"))
    address = json.loads(file.read_text())["address"]

    def add_workers(count):
        import distributed

        for _ in range(count):
            start("worker", address, "--nthreads=1", "--no-nanny")
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(count, timeout=300)

    yield SimpleNamespace(address=address, scheduler=scheduler, add_workers=add_workers)
    for process in started:
        process.kill()
        process.wait()


def two_arc_that_kills(folder, victim):
    """The first worker to use its costs kills the process `victim`, or else itself."""
    owner, done = os.getpid(), folder / "killed"

    class Deadly(sb.Cost):
        def time(self, flow, link=slice(None)):
            if os.getpid() != owner:
                with suppress(FileExistsError):
                    done.touch(exist_ok=False)
                    psutil.Process(victim or os.getpid()).kill()
            return np.array([0, 2])[link] + flow

    problem = sb.load("two-arc")
    return replace(problem, network=replace(problem.network, cost=Deadly()))


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker(dask, tmp_path):
    dask.add_workers(2)
    problem = two_arc_that_kills(tmp_path, None)
    assert answer(sb.solve(problem, scheduler=dask.address)) == answer(sb.solve(problem))
    assert (tmp_path / "killed").exists()


@pytest.mark.slow
def test_a_cluster_proves_what_one_process_does(dask):
    dask.add_workers(1)
    keywords = {"max_toll": 10, "proof_gap": 0.01}
    here, there = (sb.solve("nine-node", **keywords, scheduler=s) for s in (None, dask.address))
    assert there.method == "global" and there.proof_gap <= 0.01
    assert (there.objective, there.bound) == pytest.approx((here.objective, here.bound))


@pytest.mark.slow
def test_a_cluster_that_loses_its_scheduler(dask, tmp_path):
    dask.add_workers(1)
    problem = two_arc_that_kills(tmp_path, dask.scheduler.pid)
    with pytest.warns(sb.InputWarning, match="was lost; tasks run here"):
        assert answer(sb.solve(problem, scheduler=dask.address)) == answer(sb.solve(problem))


@pytest.mark.slow
def test_a_cluster_without_workers(dask):
    with pytest.warns(sb.InputWarning, match="has no workers"):
        assert sb.solve("two-arc", scheduler=dask.address).total_time == approx(31)


def killed_run(folder, monkeypatch, case, **options):
    """Leaves what a kill does: the progress of the first eight tasks, and no result."""
    save, saves = executor.write_atomically, itertools.count()

    def save_or_die(*arguments):
        if next(saves) == 8:
            raise SystemExit
        save(*arguments)

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(executor, "write_atomically", save_or_die)
        sb.solve(case, out=folder, **options)
    return sorted(folder.glob("progress/*/*.json"))


@pytest.mark.slow
def test_a_killed_run_resumes(serial, tmp_path, monkeypatch):
    assert len(killed_run(tmp_path, monkeypatch, "seven-eleven", **SAA)) == 8
    resumed = sb.solve("seven-eleven", out=tmp_path, **SAA)
    assert answer(resumed) == serial and "8 tasks were resumed" in " ".join(resumed.notes)
    assert not (tmp_path / "progress").exists()


@pytest.mark.slow
def test_damaged_progress_is_computed_again(tmp_path, monkeypatch):
    files = killed_run(tmp_path, monkeypatch, "nine-node")
    changed = files[0].read_text().replace('"value": 2', '"value": 1').replace(", 2", ", 1")
    damage = [changed, "", "[]", "7", '{"prices": "x"}', '["a", {}]', "[" * 100_000]
    for file, text in zip(files, damage, strict=False):
        file.write_text(text)
    resumed = sb.solve("nine-node", out=tmp_path)
    assert answer(resumed) == answer(sb.solve("nine-node"))


@pytest.mark.slow
def test_saved_progress_does_not_change_an_uncertain_answer(tmp_path):
    """The plan for mean demand takes the same starts as the search itself."""
    problem = replace(
        sb.load("nine-node"), uncertainty=sb.Factors("discrete", (0.7, 1.3), common=True)
    )
    assert answer(sb.solve(problem, starts=5, out=tmp_path)) == answer(sb.solve(problem, starts=5))


def test_a_fresh_run_does_not_claim_to_resume(tmp_path):
    assert "resumed" not in " ".join(sb.solve("two-link", out=tmp_path).notes)


@pytest.mark.slow
@pytest.mark.parametrize("jobs", ["1", "2"])
@pytest.mark.posix
def test_ctrl_c_returns_the_best_so_far(tmp_path, wait_for, jobs):
    flags = ["--starts=1000000", "--jobs", jobs, "--json", "--out", tmp_path]
    with subprocess.Popen(
        [*COMMAND, "nine-node", *flags],
        stdout=subprocess.PIPE,
        # A test run in the background inherits a deaf ear.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            # Whichever starts finish first, these many include all the informed ones.
            wait_for(lambda: len(list(tmp_path.glob("progress/*/*.json"))) > 8)
            process.send_signal(signal.SIGINT)
            result = json.loads(process.communicate(timeout=300)[0])
        finally:
            process.kill()
    assert (process.returncode, result["status"]) == (0, "limit")
    assert result["total_time"] < result["untolled_total_time"]


@pytest.mark.parametrize(("gigabytes", "workers"), [(0.1, []), (0.8, []), (1.3, [3])])
def test_jobs_start_no_more_workers_than_memory_holds(monkeypatch, gigabytes, workers):
    started = []

    def pool(count, **_):
        started.append(count)
        return SimpleNamespace(shutdown=lambda **_: None)

    monkeypatch.setattr(memory, "available_bytes", lambda: gigabytes * 1e9)
    monkeypatch.setattr("loky.ProcessPoolExecutor", pool)
    with pytest.warns(sb.InputWarning, match=f"--jobs 64 .* {gigabytes} GB are free"):
        assert sb.evaluate("two-arc", {1: 1}, jobs=64).total_time == approx(31)
    assert started == workers


@pytest.mark.parametrize(("limit", "limited"), [("5000", True), ("max", False)])
def test_a_containers_limit_counts_and_its_cached_files_do_not(tmp_path, limit, limited):
    files = {"max": limit, "current": "3000", "stat": "anon 2000\ninactive_file 900\n"}
    for name, text in files.items():
        (tmp_path / f"memory.{name}").write_text(text)
    available = memory.available_bytes(tmp_path)
    assert available == 2900 if limited else available > 1e6
