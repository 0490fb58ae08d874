"""What all tests share."""

import os

import pytest

# The tests run in two processes, in which spare threads of BLAS would only wait for each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# These test what one solve gives, most of them on a coarse grid. An estimate would double their time.
ONE_SOLVE = ("fdtd", "geometry", "grid", "guides", "model", "mom", "results", "support", "tlm")


@pytest.fixture(autouse=True)
def one_solve(request, monkeypatch):
    folder = request.path.relative_to(request.config.rootpath / "tests").parts[0]
    if folder in ONE_SOLVE and not request.node.get_closest_marker("estimate"):
        monkeypatch.setattr("emadj.case.refining.estimated", lambda result, *_, **__: result)
