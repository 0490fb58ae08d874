"""The tests run in two processes, in which spare threads of BLAS would only wait for each other."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
