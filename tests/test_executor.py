"""Processes, a cluster, kills and interrupts all give the serial answer, or the best so far."""

import json
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import secondbest as sb

SAA = {"method": "saa", "replications": 4, "sample_size": 3, "evaluation_size": 60}
FLAGS = [f"--{name.replace('_', '-')}={value}" for name, value in SAA.items()]
COMMAND = [sys.executable, "-m", "secondbest", "solve"]


@pytest.fixture(scope="module")
def serial():
    return answer(sb.solve("seven-eleven", **SAA))


def answer(result):
    return result.model_dump(exclude={"seconds", "notes"})


def wait_for(condition):
    for _ in range(12_000):
        if condition():
            return
        time.sleep(0.01)
    pytest.fail("waited two minutes in vain")


def test_jobs_do_not_change_the_starts():
    one, two = (sb.solve("nine-node", starts=6, jobs=jobs) for jobs in (1, 2))
    assert answer(one) == answer(two)


@pytest.mark.slow
def test_jobs_do_not_change_the_replications(serial):
    assert answer(sb.solve("seven-eleven", jobs=2, **SAA)) == serial


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker(serial):
    import distributed

    with (
        distributed.LocalCluster(
            n_workers=0, host="127.0.0.1", scheduler_port=0, dashboard_address=None
        ) as cluster,
        distributed.Client(cluster) as client,
        ThreadPoolExecutor(1) as thread,
    ):
        address = cluster.scheduler_address
        start = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--host=127.0.0.1"]
        start += ["--nthreads=1", "--no-nanny", "--no-dashboard"]
        workers = [subprocess.Popen([*start, f"--name=worker{n}"]) for n in range(2)]

        def replicating():
            busy = cluster.scheduler.workers.values()
            tasks = [task for w in list(busy) if w.name == "worker0" for task in list(w.processing)]
            return any("_replication" in repr(task.run_spec.args) for task in tasks)

        try:
            client.wait_for_workers(2, timeout=60)
            running = thread.submit(sb.solve, "seven-eleven", scheduler=address, **SAA)
            wait_for(replicating)
            workers[0].kill()
            assert answer(running.result(200)) == serial
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


@pytest.mark.slow
def test_a_killed_run_resumes(serial, tmp_path):
    with subprocess.Popen([*COMMAND, "seven-eleven", *FLAGS, "--out", tmp_path]) as process:
        wait_for(lambda: len(list(tmp_path.glob("progress/*/*.json"))) >= 8)
        process.kill()
    assert not (tmp_path / "result.json").exists()
    resumed = sb.solve("seven-eleven", out=tmp_path, **SAA)
    assert answer(resumed) == serial and "resumed" in " ".join(resumed.notes)
    assert not (tmp_path / "progress").exists()


def test_a_fresh_run_does_not_claim_to_resume(tmp_path):
    assert "resumed" not in " ".join(sb.solve("two-link", out=tmp_path).notes)


@pytest.mark.parametrize("jobs", ["1", pytest.param("2", marks=pytest.mark.slow)])
def test_ctrl_c_returns_the_best_so_far(tmp_path, jobs):
    flags = ["--starts=1000000", "--jobs", jobs, "--json", "--out", tmp_path]
    with subprocess.Popen(
        [*COMMAND, "nine-node", *flags],
        stdout=subprocess.PIPE,
        # A test run in the background inherits a deaf ear.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            wait_for(lambda: any(tmp_path.glob("progress/*/*.json")))
            process.send_signal(signal.SIGINT)
            result = json.loads(process.communicate(timeout=60)[0])
        finally:
            process.kill()
    assert (process.returncode, result["status"]) == (0, "limit")
    assert result["total_time"] < result["untolled_total_time"]
