"""Sensitivities of any linear system A(p) x = b(p), nonlinear system F(p, x) = 0, or dynamic system.

Equation numbers are those of Nikolova, Bandler and Bakr, "Adjoint Techniques for Sensitivity Analysis in
High-Frequency Structure CAD".
"""

from emadj.adjoint.dynamic import DynamicSlope, DynamicSystem
from emadj.adjoint.factors import Factors
from emadj.adjoint.newton import ConvergenceError
from emadj.adjoint.nonlinear import NonlinearSystem
from emadj.adjoint.slopes import Slope, difference_slopes
from emadj.adjoint.system import LinearSystem

__all__ = [
    "ConvergenceError",
    "DynamicSlope",
    "DynamicSystem",
    "Factors",
    "LinearSystem",
    "NonlinearSystem",
    "Slope",
    "difference_slopes",
]
