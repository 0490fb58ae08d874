"""Networks with sources and nonlinear elements: the DC point, harmonic balance and transients."""
