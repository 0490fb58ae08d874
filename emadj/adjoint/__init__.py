"""Sensitivities of any linear system A(p) x = b(p), dense or sparse, real or complex.

Equation numbers are those of Nikolova, Bandler and Bakr, "Adjoint Techniques for Sensitivity Analysis in
High-Frequency Structure CAD".
"""

from emadj.adjoint.factors import Factors
from emadj.adjoint.slopes import Slope, difference_slopes
from emadj.adjoint.system import LinearSystem

__all__ = ["Factors", "LinearSystem", "Slope", "difference_slopes"]
