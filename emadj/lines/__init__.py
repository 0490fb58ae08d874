"""The line calculator: the quasi-static field of a cross-section, by boundary elements.

`regions` cuts a scene with a plane, `outline` finds the edges between its media, and `panels` divides them.
`charges` solves Laplace's equation on them, `constants` turns that into R, L, G and C and into the modes,
and `solver` extrapolates these and differentiates them.
"""
