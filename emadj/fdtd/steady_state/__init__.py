"""Fields at frequencies and their responses, taken from the port runs in place of a run of their own."""
