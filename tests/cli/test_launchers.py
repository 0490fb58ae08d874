"""Commands under Slurm, by the variables that it sets, and on a system without POSIX calls."""

import os
import subprocess
import sys
import types

import numpy as np
import pytest

import emadj
from emadj.cli import main
from emadj.fdtd.kernel import tiles
from emadj.fdtd.parallel.ranks import Ranks
from tests.parts import ROOT, sample

RUN = ["run", str(ROOT / "cases" / "transformer.toml")]
SBATCH = {"SLURM_JOB_ID": 7, "SLURM_NTASKS": 4, "SLURM_NPROCS": 4, "SLURM_PROCID": 0, "SLURM_TASK_PID": 1}
SRUN = {**SBATCH, "SLURM_STEP_ID": 0, "SLURM_STEP_NUM_TASKS": 4, "SLURM_TASK_PID": os.getpid()}
SHELL = {**SRUN, "SLURM_PTY_PORT": 40000, "SLURM_TASK_PID": 1}


@pytest.fixture
def run_with(tmp_path, monkeypatch):
    """Runs the command in a job whose MPI library, like one without PMI, sees a single process."""
    monkeypatch.chdir(tmp_path)
    alone = types.SimpleNamespace(COMM_WORLD=types.SimpleNamespace(size=1))
    monkeypatch.setitem(sys.modules, "mpi4py", types.SimpleNamespace(MPI=alone))

    def run(variables):
        for name, value in variables.items():
            monkeypatch.setenv(name, str(value))
        return main(RUN)

    return run


@pytest.mark.parametrize(
    "variables", [SRUN, {**SRUN, "SLURM_PTY_PORT": 40000}], ids=["batch", "from a shell"]
)
@pytest.mark.parametrize("has_mpi4py", [True, False])
def test_tasks_that_mpi_does_not_join_are_refused_once(
    run_with, tmp_path, monkeypatch, capsys, variables, has_mpi4py
):
    if not has_mpi4py:
        monkeypatch.setitem(sys.modules, "mpi4py", None)
    assert [run_with({**variables, "SLURM_PROCID": task}) for task in range(4)] == [2] * 4
    assert capsys.readouterr().err.count("srun started 4 tasks") == 1 and not list(tmp_path.iterdir())
    monkeypatch.delenv("SLURM_STEP_NUM_TASKS")  # as the message advises for tasks with files of their own
    assert main(RUN) == 0


@pytest.mark.parametrize(
    "variables",
    [SBATCH, {**SRUN, "SLURM_STEP_NUM_TASKS": 1}, SHELL, {**SRUN, "PMI_SIZE": 1}],
    ids=["sbatch -n 4", "srun -n 1", "srun -n 4 --pty bash", "mpiexec -n 1 in a step"],
)
def test_one_copy_runs(run_with, tmp_path, variables):
    assert run_with(variables) == 0 and (tmp_path / "transformer.h5").is_file()


def test_the_real_mpi_library_does_not_join_them_either(tmp_path):
    pytest.importorskip("mpi4py")
    variables = {**os.environ, "PYTHONPATH": str(ROOT), **{name: str(value) for name, value in SRUN.items()}}
    command = [sys.executable, "-c", "import sys; from emadj.cli import main; sys.exit(main())", *RUN]
    job = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)
    assert job.returncode == 2 and "srun started 4 tasks" in job.stderr and not list(tmp_path.iterdir())


def test_a_sweep_needs_no_posix_call(tmp_path, monkeypatch):
    def absent(*_):
        raise FileNotFoundError

    case, settings, grid = sample("iris"), emadj.Settings(step=3), {"w": [12]}
    wanted = case.sweep(settings, grid=grid)
    for name in ("sched_getaffinity", "sysconf", "getuid", "fork"):
        monkeypatch.delattr(os, name, raising=False)
    monkeypatch.setattr(tiles, "Path", lambda _: types.SimpleNamespace(read_text=absent))
    assert tiles._most_for_own_cache.__wrapped__() == np.inf
    assert np.array_equal(case.sweep(settings, grid=grid, journal=tmp_path / "journal").s, wanted.s)
    arrived = types.SimpleNamespace(Test=lambda: True)
    pair = types.SimpleNamespace(
        Get_rank=lambda: 0, Get_size=lambda: 2, Ibarrier=lambda: arrived, allgather=lambda value: [value] * 2
    )
    assert Ranks(pair).rivals == 2


def test_threads_keep_within_the_cores_of_the_job(monkeypatch):
    monkeypatch.setattr("emadj.solver.usable_cores", lambda: 3)
    assert [emadj.Settings(threads=threads).thread_count() for threads in (None, 2, 8)] == [3, 2, 3]
