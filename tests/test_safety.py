"""A study is data, a user's files stay, and a hostile machine gets one clear message."""

import io
import signal
import subprocess
import sys
import tracemalloc
import zipfile
from pathlib import Path

import highspy
import numpy as np
import pytest
from networks import LINKS, TRIPS, write_gmns, write_tntp
from pytest import approx

import secondbest as sb
from secondbest.data import limits
from secondbest.data.schema.study import bundled_cases
from secondbest.solvers.engine.compiled import kernel

COMMAND = [sys.executable, "-m", "secondbest"]


def two_arc(folder, extra):
    (path := folder / "mine.toml").write_text(bundled_cases()["two-arc"].read_text() + extra)
    return path


@pytest.fixture
def program(tmp_path, monkeypatch):
    """./x.sh, and the file that it leaves if it is run."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "x.sh").write_text(f"#!/bin/sh\ntouch {tmp_path}/ran\n")
    (tmp_path / "x.sh").chmod(0o755)
    return tmp_path / "ran"


@pytest.mark.parametrize("name", ["./x.sh", "asl:./x.sh", "x.sh"])
@pytest.mark.parametrize(
    ("command", "table"),
    [
        (sb.solve, '[solve]\nmethod = "kkt"\nsolver = "{}"'),
        (sb.compare, '[compare]\nsolvers = ["{}"]'),
    ],
)
def test_a_study_runs_no_program(program, command, table, name):
    with pytest.raises(sb.InputError, match=r"only a registered solver.*--solver"):
        command(two_arc(program.parent, table.format(name)))
    assert not program.exists()


def test_a_flag_may_name_a_program_or_replace_the_study_s(program):
    path = two_arc(program.parent, '[solve]\nmethod = "kkt"\nsolver = "./x.sh"')
    assert sb.solve(path, solver="ipopt").total_time == approx(31) and not program.exists()
    with pytest.raises(sb.SolverError):
        sb.solve(path, solver="./x.sh")
    assert program.exists()


@pytest.fixture
def dialled(monkeypatch):
    """The addresses that Dask is asked for. No connection is made."""
    import distributed

    def client(address, **_):
        addresses.append(address)
        raise OSError("nobody home")

    addresses = []
    monkeypatch.setattr(distributed, "Client", client)
    return addresses


@pytest.mark.parametrize(
    "address", ["tcp://far.invalid:8786", "127.0.0.1.invalid:1", "tcp://127.0.0.1:1@far.invalid:2"]
)
def test_a_study_reaches_no_other_machine(tmp_path, dialled, address):
    path = two_arc(tmp_path, f'[solve]\nscheduler = "{address}"')
    with pytest.warns(sb.InputWarning, match="is not used and tasks run here"):
        assert sb.solve(path).total_time == approx(31)
    assert not dialled
    with pytest.raises(sb.InputError, match="no Dask scheduler"):
        sb.solve(path, scheduler=address)
    assert dialled == [address]


@pytest.mark.parametrize("address", ["tcp://127.0.0.1:8786", "localhost:8786", "tls://[::1]:8786"])
def test_a_study_may_use_a_scheduler_on_loopback(tmp_path, dialled, address):
    with pytest.raises(sb.InputError, match="no Dask scheduler"):
        sb.solve(two_arc(tmp_path, f'[solve]\nscheduler = "{address}"'))
    assert dialled == [address]


@pytest.mark.parametrize("name", ["links.csv", "report.html", "result.json"])
def test_out_keeps_a_file_of_the_user_beside_a_result(tmp_path, name):
    sb.assign("two-arc", out=tmp_path)
    sb.assign("nine-node", out=tmp_path)
    (tmp_path / name).write_text("mine")
    with pytest.raises(sb.InputError, match="would overwrite"):
        sb.assign("two-arc", out=tmp_path)
    assert (tmp_path / name).read_text() == "mine"


def test_out_keeps_the_user_s_geojson(tmp_path):
    (tmp_path / "links.geojson").write_text("mine")
    result = sb.assign("two-arc", out=tmp_path)
    with pytest.warns(sb.InputWarning, match="is not as secondbest wrote it"):
        sb.write(result.model_copy(update={"geographic": True}), tmp_path)
    assert (tmp_path / "links.geojson").read_text() == "mine"


def test_compare_keeps_the_user_s_table(tmp_path):
    (tmp_path / "compare.csv").write_text("mine")
    with pytest.raises(sb.InputError, match=r"would overwrite its compare\.csv"):
        sb.compare("two-arc", out=tmp_path)


@pytest.mark.parametrize("write", [write_tntp, write_gmns])
def test_a_folder_of_inputs_still_reads_after_out(write, tmp_path):
    first = sb.assign(write(tmp_path), out=tmp_path)
    assert sb.assign(tmp_path, out=tmp_path).fingerprint == first.fingerprint


@pytest.mark.parametrize("threads", [1, 3])
def test_highs_serves_others_before_and_after_us(threads):
    def theirs():
        highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("threads", threads)
        highs.addVar(0, 1)
        highs.run()
        return highs.getModelStatus()

    highspy.Highs.resetGlobalScheduler(True)
    assert theirs() == highspy.HighsModelStatus.kOptimal
    assert sb.first_best("nine-node", "min-revenue").revenue == approx(887.57, abs=0.005)
    assert theirs() == highspy.HighsModelStatus.kOptimal


def test_kernels_compile_where_nothing_can_be_cached():
    """Numba finds no folder for a function without a file, just as on a read-only system."""
    with pytest.warns(UserWarning, match="NUMBA_CACHE_DIR"):
        assert kernel(eval("lambda x: x + 1"))(1) == 2


@pytest.mark.linux
def test_a_full_standard_output():
    with Path("/dev/full").open("w") as full:
        ran = subprocess.run([*COMMAND, "cases", "--json"], stdout=full, stderr=subprocess.PIPE)
    assert (ran.returncode, ran.stderr.count(b"\n")) == (2, 1) and b"No space left" in ran.stderr


def test_escape_codes_do_not_reach_the_terminal(tmp_path, cli):
    path = two_arc(tmp_path, "")
    path.write_text('name = "a\\u001b[2Jb"\n' + path.read_text())
    assert "a?[2Jb" in cli("assign", path).out
    assert "\x1b" not in cli("solve", path, "--tollable", "\x1b[2J").err


def descendants(pid):
    children = Path(f"/proc/{pid}/task").glob("*/children")
    found = [int(child) for file in children for child in file.read_text().split()]
    return found + [further for child in found for further in descendants(child)]


def command_of(pid):
    """Empty once the process has ended."""
    try:
        return Path(f"/proc/{pid}/cmdline").read_text()
    except OSError:
        return ""


@pytest.mark.slow
@pytest.mark.parametrize(("jobs", "ending"), [(1, "SIGTERM"), (2, "SIGKILL")])
@pytest.mark.linux
def test_a_terminated_comparison_leaves_no_row_running(tmp_path, wait_for, jobs, ending):
    endless = two_arc(tmp_path, "[solve]\nstarts = 10000000\ntime_limit = 9000")
    flags = ["--methods=sensitivity,auto", "--count-tolls", f"--jobs={jobs}"]

    def rows():
        return [p for p in descendants(process.pid) if "secondbest.comparison" in command_of(p)]

    with subprocess.Popen([*COMMAND, "compare", endless, *flags]) as process:
        try:
            running = wait_for(rows)
        finally:
            process.send_signal(signal.Signals[ending])
    wait_for(lambda: not any(map(command_of, running)))


@pytest.mark.parametrize(
    ("case", "keywords"),
    [
        ("two-link", {"method": "saa", "replications": 10**7}),
        ("two-link", {"method": "saa", "evaluation_size": 10**7}),
        ("two-link", {"sample_size": 10**7}),
        ("three-link", {"risk": "neutral", "sample_size": 10**7}),
    ],
)
def test_huge_samples_are_refused(case, keywords):
    with pytest.raises(sb.InputError, match=r"10,000,000 .* exceed the limit"):
        sb.solve(case, **keywords)


def test_a_long_dotted_key_is_refused_but_not_a_long_text(tmp_path):
    with pytest.raises(sb.InputError, match="dotted key"):
        sb.load(two_arc(tmp_path, '"a,".b.' * 10_000 + "c = 1"))
    path = two_arc(tmp_path, f"levels = {np.arange(40.0).tolist()} # {'.' * 40}")
    path.write_text(f'name = """{"a." * 40}"""\n' + path.read_text())
    assert sb.load(path).scheme.levels[1] == 1


def test_blank_cells_in_the_last_column_of_a_workbook_cost_nothing(tmp_path, monkeypatch):
    LINKS.to_excel(plain := io.BytesIO(), index=False)
    blanks = "".join(f'<row r="{n}"><c r="XFD{n}" s="0"/></row>' for n in range(9, 6000))
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(tmp_path / "links.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(
                name, old.read(name).replace(b"</sheetData>", f"{blanks}</sheetData>".encode())
            )
    total = sb.assign(LINKS, trips=TRIPS).total_time
    tracemalloc.start()
    try:
        assert sb.assign(tmp_path, trips=TRIPS).total_time == approx(total)
        assert tracemalloc.get_traced_memory()[1] < 3e7
    finally:
        tracemalloc.stop()
    monkeypatch.setattr(limits, "WORKBOOK_BYTES", 10_000)
    with pytest.raises(sb.InputError, match=r"bytes inside .* exceed the limit"):
        sb.assign(tmp_path, trips=TRIPS)
