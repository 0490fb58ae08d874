"""The built-in elements. Importing this package registers them."""

from emadj.network.elements import lines, lumped, matrices, multiplexer, waves

__all__ = ["lines", "lumped", "matrices", "multiplexer", "waves"]
