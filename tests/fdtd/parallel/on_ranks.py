"""Programs for `mpiexec`: python -m tests.fdtd.parallel.on_ranks NAME ARGUMENTS."""

import dataclasses
import json
import os
import signal
import sys
import warnings
from pathlib import Path

import emadj
from emadj.cli import main
from emadj.fdtd.sparams.recording import Recording
from tests.parts import air, guide, metal

W, EPS, H = emadj.Parameter("w", 6.3), emadj.Parameter("eps", 2.5), emadj.Parameter("h", 72.0)
BAND = emadj.Frequencies("9 GHz", "12 GHz", 3)


def window(*others):
    """Its lossy filling has filters in time, and crosses the borders between the ranks."""
    filling = emadj.Material(epsilon=EPS, loss_tangent=0.05)
    block = emadj.Box(material=filling, x=(4, 15), y=(0, 6), z=(-7, 7))
    shapes = block, metal(z=(-2, 2)), air(x=(11 - W, 11 + W), y=(2, 8), z=(-2, 2)), *others
    return guide(*shapes, length=14, frequencies=BAND, grid=emadj.Grid(step=2, uniform=True))


def dipoles(places, far_field=None):
    return emadj.Case(
        frequencies=emadj.Frequencies("0.8 GHz", "1.2 GHz", 2),
        domain=emadj.Domain(x=(-45, 45), y=(-30, 30), z=(-105, 105), boundary="open"),
        shapes=[emadj.Wire(material=emadj.PEC, radius=0.5, x=x, y=0, z=(-H, H)) for x in places],
        ports=[emadj.LumpedPort(x=x, y=0, z=0, direction="z", impedance=200) for x in places],
        far_field=far_field,
        grid=emadj.Grid(step=15),
    )


def speck(**material):
    return emadj.Box(material=emadj.Material(**material), x=(16, 18), y=(4, 6), z=(8, 10))


def bead():
    """Its capacitors cross the borders between the ranks, and no grid lines follow its two radii."""
    radii = emadj.Parameter("foot", 3.1), 2.2
    return emadj.Cone(material=emadj.Material(epsilon=6), axis="y", x=12.3, z=0, y=(1.3, 9), radius=radii)


# Each with the number of runs that must be stepped.
CASES = {
    "mirrored across the ranks": (window(), 1),
    "all but mirrored": (window(speck(epsilon=1.002)), 2),
    "curved, with cross terms": (guide(bead(), length=14, frequencies=BAND, grid=emadj.Grid(step=2)), 1),
    "mirrored within the ranks": (dipoles([-15, 15]), 1),
    "far field": (dipoles([0], emadj.FarField(theta=[70], phi=[0])), 1),
}
FILED = "mirrored across the ranks", "far field"  # whose ranks keep their records on disk


def compare(folder):
    """Solve each case on all ranks, and on one of them alone."""
    from mpi4py import MPI

    world, held, start = MPI.COMM_WORLD, [], Recording.__init__

    def noting(self, *given):
        start(self, *given)
        setup = self._system.setup  # one process may fold its lattice, but ranks share the whole
        held.append([run.lattice.cells if setup.subdomain else setup.lattice.cells for run in self.runs])

    Recording.__init__ = noting
    warnings.simplefilter("ignore", emadj.EmadjWarning)  # of the coarse grids
    alone = emadj.Settings(threads=1)
    split = dataclasses.replace(alone, communicator=world)
    for kind, settings in (("split", split), ("alone", alone)):
        for number, (name, (case, _)) in enumerate(CASES.items()):
            if kind == "split" or number % world.size == world.rank:
                held.clear()
                own = dataclasses.replace(
                    settings, memory=1e-6 if kind == "split" and name in FILED else None
                )
                emadj.save(case.solve(own), Path(folder, f"{name} {kind} {world.rank}.h5"))
                Path(folder, f"{name} {kind} {world.rank}.json").write_text(json.dumps(held[0]))


def fail(how, rank, *words):
    """The command, with a fault on one rank while the others wait for its planes."""
    advance = Recording.advance

    def failing(self, *given):
        if self.step and os.environ["PMI_RANK"] == rank:
            if how == "kill":
                os.kill(os.getpid(), signal.SIGKILL)
            raise MemoryError
        advance(self, *given)

    Recording.advance = failing
    sys.exit(main(words))


if __name__ == "__main__":
    {"compare": compare, "fail": fail}[sys.argv[1]](*sys.argv[2:])
