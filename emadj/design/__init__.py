"""What is done with a solver, whichever it is: checks and error estimates."""
