"""What is done with a solver, whichever it is: checks, error estimates, optimisation and yield."""
