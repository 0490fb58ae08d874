"""Finite elements for H-plane and E-plane parts."""
