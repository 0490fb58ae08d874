"""The benchmark's cube in emadj: CELLS STEPS THREADS closed|open. Prints the seconds of stepping."""

import sys
import time

import emadj
from emadj.fdtd.sparams.recording import Recording


def cube(cells, is_open, corner=0.5):
    """Cells of 1 mm, a lumped port, and a lossy block whose permittivity is a parameter."""
    size = cells - 16 * is_open  # the peers' absorbers take 8 cells a side
    block, at = (int(corner * size), int(corner * size) + size // 4), size // 4
    return emadj.Case(
        parameters=[emadj.Parameter("eps", 3.0)],
        frequencies=emadj.Frequencies("8 GHz", "12 GHz", 11),
        domain=emadj.Domain(x=(0, size), y=(0, size), z=(0, size), boundary="open" if is_open else "pec"),
        grid=emadj.Grid(step=1, uniform=True),
        shapes=[emadj.Box(material=emadj.Material(epsilon="eps", sigma=0.1), x=block, y=block, z=block)],
        ports=[emadj.LumpedPort(x=(at, at + 1), y=(at, at + 1), z=(at, at + 1), direction="z")],
    )


def stepping_seconds(case, steps, threads):
    """Time steps with their monitors and Fourier sums; set-up is left out, as it is for every peer."""
    spans, advance = [], Recording.advance

    def timed(*arguments):
        start = time.perf_counter()
        advance(*arguments)
        spans.append(time.perf_counter() - start)

    Recording.advance = timed
    case.solve(emadj.Settings(steps=steps, threads=threads, estimate=False))
    Recording.advance = advance
    return sum(spans)


if __name__ == "__main__":
    import warnings

    warnings.simplefilter("ignore", emadj.EmadjWarning)  # the run is cut short, and the port touches no metal
    cells, steps, threads = map(int, sys.argv[1:4])
    stepping_seconds(cube(16, False), 50, 1)  # loads the compiled kernel
    print("seconds", stepping_seconds(cube(cells, sys.argv[4] == "open"), steps, threads))
