"""Networks: their analysis beyond S and its gradient, and new types of element."""

from emadj.network import elements  # noqa: F401 - registers the built-in types
from emadj.network.analysis import Analysis
from emadj.network.equations import Terminals, element_type
from emadj.network.flows import select
from emadj.network.states import State

__all__ = ["Analysis", "State", "Terminals", "element_type", "select"]
