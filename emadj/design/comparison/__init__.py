"""One case by several solvers, methods or grids, each beside a reference and beside differences."""
