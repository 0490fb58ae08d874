"""The line calculator's side of a case: the place of its section, sizing, and the everyday lines."""
