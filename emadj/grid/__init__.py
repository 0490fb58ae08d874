"""From shapes to coefficients on a grid, with their derivatives, and the modes of its ports.

Lengths are in the case's unit and the speed of light is 1, so a frequency is a wavenumber k,
H is scaled by the impedance of vacuum, and a conductivity is a rate per unit length.
"""
