"""The built-in elements. Importing this package registers them."""

from emadj.network.elements import devices, lines, lumped, matrices, multiplexer, waves

__all__ = ["devices", "lines", "lumped", "matrices", "multiplexer", "waves"]
