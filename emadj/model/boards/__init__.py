"""The stack-up of a circuit board, and what is placed on its layers by name."""
