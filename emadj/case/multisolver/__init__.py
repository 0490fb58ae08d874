"""Jobs that use several solvers: the blocks of a network, and the runs of a comparison."""
