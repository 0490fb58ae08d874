"""A task takes its files along, runs only on the same emadj, and is kept when its cluster dies."""

import contextlib
import dataclasses
import pickle
import pickletools
import shutil
import subprocess
import sys
from concurrent.futures import Executor, Future
from pathlib import Path

import numpy as np
import pytest

import emadj
from emadj.cli import main
from emadj.support.workers import _packed
from tests.parts import ROOT, sample

distributed = pytest.importorskip("distributed")

LOOPBACK = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None, "memory_limit": 0}
LOOPBACK |= {
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    "n_workers": 1,
    "threads_per_worker": 1,
}
BAND = 'frequencies.values = ["10 GHz"]\n'
PORTS = 'ports = [{ node = "a" }, { node = "b" }]\n'
FILES = {
    "parts/pad.s2p": "# GHz S RI R 50\n9 0 0 .7 0 .7 0 0 0\n11 0 0 .7 0 .7 0 0 0\n",
    "parts/pad.toml": BAND
    + PORTS
    + 'elements = [{ type = "touchstone", file = "pad.s2p", nodes = ["a", "b"] }]',
    "parts/guide.toml": BAND
    + """domain = { x = [0, 22.86], y = [0, 10.16], z = [-10, 10] }
grid.step = 3
materials.slab.epsilon = 2
shapes = [{ type = "stl", file = "slab.stl", material = "slab", x = 11, y = 5 }]
ports = [{ type = "wave", face = "-z" }, { type = "wave", face = "+z" }]
""",
    "chain.toml": BAND
    + PORTS
    + """parameters.R = { value = 10, tolerance = 2 }
goals = [{ response = "abs(S21)", min = 0.1 }]
elements = [
  { type = "resistor", nodes = ["a", "m"], value = "R" },
  { type = "case", file = "parts/pad.toml", nodes = ["m", "n"] },
  { type = "touchstone", file = "parts/pad.s2p", nodes = ["n", "o"] },
  { type = "case", file = "parts/guide.toml", nodes = ["o", "b"] },
]
""",
}
GRID = {"Z1": [2, 3, 4]}


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(**LOOPBACK) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def chain(tmp_path):
    (tmp_path / "home" / "parts").mkdir(parents=True)
    for name, text in FILES.items():
        (tmp_path / "home" / name).write_text(text)
    pytest.importorskip("trimesh").creation.box((6, 4, 4)).export(tmp_path / "home" / "parts" / "slab.stl")
    return emadj.load(tmp_path / "home" / "chain.toml")


class Elsewhere(Executor):
    """While one of its tasks runs, the folder is not there."""

    def __init__(self, executor, folder):
        self.executor, self.folder, self.tasks = executor, folder, 0

    def submit(self, *task):
        hidden = self.folder.rename(self.folder.with_name("hidden"))
        future = self.executor.submit(*task)
        future.exception()
        hidden.rename(self.folder)
        self.tasks += 1
        return future


class Installed(Executor):
    """Runs each task in a new Python, which has the emadj of this folder."""

    def __init__(self, folder):
        self.folder = folder

    def submit(self, *task):
        program = (
            "import pickle, sys\nfunction, *given = pickle.load(sys.stdin.buffer)\n"
            "try: outcome = 'set_result', function(*given)\n"
            "except Exception as error: outcome = 'set_exception', error\n"
            "pickle.dump(outcome, sys.stdout.buffer)"
        )
        answer = subprocess.check_output(
            [sys.executable, "-c", program], input=pickle.dumps(task), cwd=self.folder
        )
        future, (method, value) = Future(), pickle.loads(answer)
        getattr(future, method)(value)
        return future


def test_blocks_touchstone_and_stl_files_travel_with_a_sweep(client, chain, tmp_path):
    remote, grid = Elsewhere(client.get_executor(), tmp_path / "home"), {"R": [5, 20]}
    sweep, wanted = chain.sweep(emadj.Settings(executor=remote), grid=grid), chain.sweep(grid=grid)
    assert remote.tasks == 2 and np.array_equal(sweep.s, wanted.s)
    assert np.array_equal(sweep.ds["R"], wanted.ds["R"])


def test_they_travel_with_the_solves_of_a_yield(client, chain, tmp_path):
    chain = dataclasses.replace(
        chain, elements=chain.elements[:3], ports=[*chain.ports[:1], emadj.CircuitPort("o")]
    )
    remote, keys = Elsewhere(client.get_executor(), tmp_path / "home"), {"samples": 20, "checks": 2}
    found, wanted = (
        chain.estimate_yield(emadj.Settings(executor=remote), **keys),
        chain.estimate_yield(**keys),
    )
    assert remote.tasks and found.checks == wanted.checks and np.array_equal(found.margins, wanted.margins)


def test_a_task_holds_no_path_of_one_system(chain):
    words = {argument for _, argument, _ in pickletools.genops(_packed(chain)) if isinstance(argument, str)}
    assert "Path" in words and not words & {"PosixPath", "WindowsPath"}


def test_a_worker_with_other_code_is_refused_and_one_with_the_same_is_not(tmp_path):
    copy = Path(shutil.copytree(ROOT / "emadj", tmp_path / "emadj", ignore=shutil.ignore_patterns("*.nb?")))
    case, settings, grid = sample("transformer"), emadj.Settings(executor=Installed(tmp_path)), {"Z1": [2]}
    assert np.array_equal(case.sweep(settings, grid=grid).s, case.sweep(grid=grid).s)
    with (copy / "units.py").open("a") as source:
        source.write("C0 = 3e8\n")
    with pytest.raises(emadj.CaseError, match=r"^a worker on .* has emadj .* but this is emadj"):
        case.sweep(settings, grid=grid)
    shutil.rmtree(copy)
    copy.mkdir()
    (copy / "__init__.py").touch()
    with pytest.raises(emadj.CaseError, match="a worker has an older emadj"):
        case.sweep(settings, grid=grid)


def test_another_release_is_refused_on_dask(client, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("emadj.support.workers.revision", lambda: "9.0")
    with pytest.raises(emadj.CaseError, match=r"but this is emadj 9\.0"):
        sample("iris").solve(emadj.Settings(step=3, executor=client.get_executor()))
    words = ["sweep", str(ROOT / "cases" / "transformer.toml"), "--over", "Z1=2,3"]
    assert main([*words, "--scheduler", client.scheduler.address]) == 2
    assert "but this is emadj 9.0" in capsys.readouterr().err


@pytest.mark.parametrize("fault", ["cancelled", "reset", "closed", "silent"])
def test_points_that_arrived_behind_a_fault_are_kept(tmp_path, fault):
    class Failing(Executor):
        """Its first task meets the fault, the second is solved, and then it may be closed."""

        tasks = 0

        def submit(self, function, *given):
            self.tasks, future = self.tasks + 1, Future()
            if self.tasks == 2:
                future.set_result(function(*given))
            elif fault == "cancelled":
                future.cancel()
            elif fault == "reset":
                future.set_exception(ConnectionResetError("reset by peer"))
            elif self.tasks == 3 and fault == "closed":
                raise RuntimeError("it is shut down")
            elif self.tasks == 3:
                self._client = type("Client", (), {"status": "closed"})
            return future

    case, keys, seen = sample("transformer"), {"grid": GRID, "journal": tmp_path / "journal"}, []
    with pytest.raises(emadj.SolverError, match="the executor"):
        case.sweep(emadj.Settings(executor=Failing()), **keys)
    case.sweep(resume=True, watch=lambda index, _: seen.append(index), **keys)
    assert seen == [0, 2]


# A cluster whose worker stalls after three tasks, so that the sweep cannot finish.
SCHEDULER = f"""import sys, threading, distributed
from emadj.support import workers
attempt, permits = workers._attempt, threading.Semaphore(3)
workers._attempt = lambda *task: permits.acquire() and attempt(*task)
cluster = distributed.LocalCluster(processes=False, protocol="tcp", **{LOOPBACK!r})
print(cluster.scheduler_address, flush=True)
sys.stdin.read()
"""
# The command, which waits at its third point until its input ends.
PAUSING = """import itertools, sys
from emadj.cli import main
from emadj.files.journal import PointJournal
save, count = PointJournal.save, itertools.count(1)
def pausing(*given):
    save(*given)
    if next(count) == 3:
        print("three", flush=True)
        sys.stdin.read()
PointJournal.save = pausing
sys.exit(main())
"""


@pytest.mark.reference
def test_a_killed_scheduler_gives_one_error_and_the_sweep_resumes(tmp_path, capsys):
    words = ["sweep", str(ROOT / "cases" / "transformer.toml"), "--over", "Z1=2:3:8", "--quiet"]
    words += ["-o", str(tmp_path / "out.h5")]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": ROOT}
    with contextlib.ExitStack() as stack:
        cluster = stack.enter_context(subprocess.Popen([sys.executable, "-c", SCHEDULER], **pipes))
        stack.callback(cluster.kill)
        address = cluster.stdout.readline().strip()
        command = [sys.executable, "-c", PAUSING, *words, "--scheduler", address]
        job = stack.enter_context(subprocess.Popen(command, stderr=subprocess.PIPE, **pipes))
        stack.callback(job.kill)
        assert job.stdout.readline() == "three\n"
        cluster.kill()
        said = job.communicate(timeout=600)[1].splitlines()  # the limit only catches a hang
    assert job.returncode == 1 and len(said) == 2, said
    assert "--resume goes on" in said[0] and "scheduler has gone" in said[1]
    assert main([word for word in words if word != "--quiet"] + ["--resume"]) == 0
    assert "3 from the journal" in capsys.readouterr().out
