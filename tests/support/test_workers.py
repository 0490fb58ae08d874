"""Work on executors and on a Dask cluster gives the serial numbers, also when a worker dies."""

import dataclasses
import functools
import multiprocessing
import os
import signal
import socket
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import emadj
from emadj.cli import main
from emadj.errors import warn
from emadj.support.workers import gathered
from tests.parts import ROOT, sample

distributed = pytest.importorskip("distributed")

IRIS = str(ROOT / "cases" / "iris.toml")
COARSE = emadj.Settings(step=2, threads=1)


@pytest.fixture(scope="module")
def client():
    keys = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None, "memory_limit": 0}
    keys |= {
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}
    }  # its status pages; there is no dashboard
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=2, **keys) as cluster,
        distributed.Client(cluster, set_as_default=False) as own,
    ):
        yield own


class Counting(ThreadPoolExecutor):
    tasks = 0

    def submit(self, *given):
        self.tasks += 1
        return super().submit(*given)


def die_once(marker, function, *given):
    """The worker kills itself in the middle of the first task that finds no marker."""
    try:
        marker.touch(exist_ok=False)
    except FileExistsError:
        return function(*given)
    os.kill(os.getpid(), signal.SIGKILL)


def with_a_death(monkeypatch, kind, marker, task):
    """Executors of this kind lose the worker that takes the task with this number."""
    submit, count = kind.submit, iter(range(10**6))

    def fatal(self, function, *given):
        doomed = functools.partial(die_once, marker, function)
        return submit(self, doomed if next(count) == task else function, *given)

    monkeypatch.setattr(kind, "submit", fatal)


@pytest.fixture(autouse=True)
def by_value():
    """Workers cannot import this file."""
    import sys

    import cloudpickle

    cloudpickle.register_pickle_by_value(sys.modules[__name__])


def assert_equal(found, wanted):
    assert np.array_equal(found.s, wanted.s) and found.ds.keys() == wanted.ds.keys() != set()
    assert all(np.array_equal(found.ds[name], slope) for name, slope in wanted.ds.items())


@pytest.mark.reference
def test_dask_gives_the_serial_sweep_though_a_worker_is_killed_halfway(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with_a_death(monkeypatch, distributed.cfexecutor.ClientExecutor, tmp_path / "died", 3)
    before = set(client.run(os.getpid).values())
    words = ["sweep", IRIS, "--step", "2", "--over", "w=10:15:6", "--scheduler", client.scheduler.address]
    assert main(words) == 0
    assert (tmp_path / "died").exists() and not before & set(client.run(os.getpid).values())
    assert_equal(emadj.load_sweep("iris-sweep.h5"), sample("iris").sweep(COARSE, grid={"w": range(10, 16)}))


@pytest.mark.parametrize("solver", ["fdtd", "tlm"])
def test_port_runs_and_frequencies_on_dask(client, solver):
    case = sample("iris_on_grid" if solver == "tlm" else "iris")
    lopsided = emadj.Box(material=emadj.Material(epsilon=2), z=(4.7625, 10.00125))
    case = dataclasses.replace(case, shapes=[lopsided, *case.shapes])
    settings = COARSE if solver == "fdtd" else emadj.Settings(solver="tlm", threads=1)
    wanted = case.solve(settings)
    assert_equal(case.solve(dataclasses.replace(settings, executor=client.get_executor())), wanted)
    with Counting(2) as pool:
        assert_equal(case.solve(dataclasses.replace(settings, executor=pool)), wanted)
    assert pool.tasks >= len(wanted.frequency if solver == "tlm" else case.ports)


def test_the_full_solves_of_a_yield():
    case = sample("transformer")
    loose = [emadj.Parameter(own.name, own.value, tolerance=0.02) for own in case.parameters]
    case = dataclasses.replace(case, parameters=loose)
    with Counting(2) as pool:
        found = case.estimate_yield(emadj.Settings(executor=pool), samples=200, checks=7)
    assert pool.tasks == 7 and found.checks == case.estimate_yield(samples=200, checks=7).checks


def test_a_process_pool_that_breaks_loses_nothing(tmp_path):
    case, grid = sample("transformer"), {"Z1": [2, 3, 4]}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        submit, count = pool.submit, iter(range(3))
        pool.submit = lambda *task: submit(os._exit, 1) if next(count) == 1 else submit(*task)
        with pytest.warns(emadj.EmadjWarning, match="a worker died"):
            assert_equal(case.sweep(emadj.Settings(executor=pool), grid=grid), case.sweep(grid=grid))


def test_warnings_and_errors_come_home(client):
    def task(number):
        warn(f"caveat {number}")
        if number < 0:
            raise emadj.CaseError("negative")
        return number**2

    with pytest.warns(emadj.EmadjWarning) as heard:
        assert gathered(client.get_executor(), task, [1, 2, 3]) == [1, 4, 9]
    assert sorted(str(own.message) for own in heard) == ["caveat 1", "caveat 2", "caveat 3"]
    with pytest.warns(emadj.EmadjWarning), pytest.raises(emadj.CaseError, match="negative"):
        gathered(client.get_executor(), task, [-1])


def test_finished_points_outlive_the_executor(tmp_path):
    class Vanishing(Counting):
        def submit(self, function, *given):
            self.tasks, future = self.tasks + 1, Future()
            future.set_result(function(*given)) if self.tasks <= 2 else future.cancel()
            return future

    case, keys, seen = sample("transformer"), {"grid": {"Z1": [2, 3, 4]}, "journal": tmp_path / "journal"}, []
    with pytest.raises(emadj.SolverError, match="has gone"):
        case.sweep(emadj.Settings(executor=Vanishing()), **keys)
    case.sweep(resume=True, watch=lambda index, _: seen.append(index), **keys)
    assert seen == [2]


def test_a_scheduler_that_does_not_answer(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("emadj.cli.cluster._PATIENCE", 1)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        assert main(["run", IRIS, "--scheduler", f"tcp://127.0.0.1:{silent.getsockname()[1]}"]) == 2
    assert "no Dask scheduler answered" in capsys.readouterr().err and not list(tmp_path.iterdir())


def test_a_client_is_not_an_executor(client):
    with pytest.raises(emadj.CaseError, match="get_executor"):
        emadj.Settings(executor=client)
