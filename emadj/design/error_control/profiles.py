"""Where on a rectangular grid the error arises: one profile for each axis.

A scheme of second order errs by the square of the field's change from one cell to the next. Summed over a
wave, that is its numerical dispersion, and it peaks at metal edges and in dielectrics. Only components that
are continuous through a face are taken, since the grid has a jump right.
"""

from typing import NamedTuple

import numpy as np

from emadj.model.values import AXES
from emadj.parameters.units import ETA0
from emadj.results.fields import Field

_PEAKED = 3  # times the mean of a profile, from which its peak is a place
_MINOR = 0.1  # of the error; an axis with less is not named


class Profile(NamedTuple):
    """The share of the whole error that arises between each two neighbouring `places`."""

    places: np.ndarray
    shares: np.ndarray

    def on(self, line: np.ndarray) -> np.ndarray:
        """The shares between other places."""
        return np.diff(np.interp(line, self.places, np.cumsum([0, *self.shares])))


def error_profiles(field: Field) -> dict[int, Profile]:
    """From E and H at one frequency, for each axis along which the record has an extent."""
    places = [field.coordinates[name] for name in AXES]
    widths = [np.gradient(own) if len(own) > 1 else np.ones(1) for own in places]
    sums = {}
    for axis in (axis for axis in range(3) if len(places[axis]) > 1):
        weights = [np.diff(places[n]) if n == axis else widths[n] for n in range(3)]
        sums[axis] = np.zeros(len(places[axis]) - 1)
        for n, name in enumerate(AXES):
            key, scale = (f"H{name}", ETA0) if n == axis else (f"E{name}", 1.0)
            if key in field.arrays:
                squares = abs(scale * np.diff(field.arrays[key][0], axis=axis)) ** 2
                sums[axis] += np.einsum(f"xyz,x,y,z->{AXES[axis]}", squares, *weights)
    total = sum(own.sum() for own in sums.values())
    return {axis: Profile(places[axis], own / total) for axis, own in sums.items()} if total > 0 else {}


def described(profiles: dict[int, Profile], unit: str) -> str:
    """The place of most error, as in "near x = 5.4, z = -2 to 7 mm"."""
    words = []
    for axis, (places, shares) in profiles.items():
        if shares.sum() >= _MINOR:
            top, digits = shares.argmax(), 2 - int(np.floor(np.log10(np.ptp(places))))
            if shares[top] >= _PEAKED * shares.mean():
                ends = places[top : top + 2].mean(keepdims=True)
            else:  # the range that holds most of it
                ends = np.interp([0.1, 0.9], np.cumsum([0, *shares]) / shares.sum(), places)
            words.append(f"{AXES[axis]} = {' to '.join(f'{round(end, digits) + 0:g}' for end in ends)}")
    return f"near {', '.join(words)} {unit}" if words else ""
