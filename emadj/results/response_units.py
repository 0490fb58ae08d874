"""The units of responses, followed through the arithmetic of an expression."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass

from emadj.errors import CaseError

_DERIVED = {"ohm": "V/A", "W": "V A", "J": "V A s", "Hz": "1/s", "F": "A s/V", "H": "V s/A", "S": "A/V"}
_REFERENCES = {"dBi": "isotropic", "dBm": "milliwatt"}
_FACTOR = re.compile(r"(/?)\s*(sqrt\()?([^\s/^()]+)\)?(?:\^(-?\d+(?:\.\d+)?))?")


@dataclass(frozen=True)
class Unit:
    """Symbols with their powers. A bare number or a parameter `is_open`: in a sum it takes the other's."""

    powers: tuple[tuple[str, float], ...] = ()
    is_open: bool = False
    reference: str = ""  # that decibels count from, as those of dBi do

    @staticmethod
    def named(text: str) -> Unit:
        """The unit of a text such as "V^2 s/m^2"."""
        if text in _REFERENCES:
            return Unit((("dB", 1),), reference=text)
        unit = Unit()
        for divides, root, symbol, power in _FACTOR.findall(text):
            plain = Unit(((symbol, 1),)) if symbol != "1" else Unit()
            factor = Unit.named(_DERIVED[symbol]) if symbol in _DERIVED else plain
            unit *= factor ** (float(power or 1) * (-1 if divides else 1) * (0.5 if root else 1))
        return unit

    def __str__(self) -> str:
        if self.reference or not self.powers:
            return self.reference
        derived = (name for name in _DERIVED if Unit.named(name).powers == self.powers)
        above, below = (
            [name + f"^{abs(power):g}" * (abs(power) != 1) for name, power in self.powers if sign * power > 0]
            for sign in (1, -1)
        )
        return next(derived, "/".join([" ".join(above) or "1", *below]))

    def __mul__(self, other: Unit) -> Unit:
        powers = Counter[str]()
        for symbol, power in (*self.powers, *other.powers):
            powers[symbol] += power  # type: ignore[assignment]
        kept = tuple(sorted((symbol, round(power, 9)) for symbol, power in powers.items() if round(power, 9)))
        return Unit(kept, self.is_open or other.is_open)

    def __pow__(self, exponent: float) -> Unit:
        return Unit(tuple((symbol, power * exponent) for symbol, power in self.powers), self.is_open) * Unit()

    def summed(self, other: Unit, sign: str, names: tuple[str, str]) -> Unit:
        """That of a sum or a difference of two terms with these `names`."""
        if self.powers != other.powers and not (self.is_open or other.is_open):
            first, second = (f"is in {unit}" if unit.powers else "has no unit" for unit in (self, other))
            raise CaseError(
                f"{names[0]} {first} and {names[1]} {second}, so they cannot be added; give each a goal of "
                'its own, or divide it by a size in its unit, such as "50 ohm" or "1 dB"'
            )
        surer = other if self.is_open and (other.powers or not other.is_open) else self
        references = [self.reference, other.reference]
        is_level = references.count("") == 1 and (sign == "+" or not (other.reference or other.is_open))
        return Unit(surer.powers, surer.is_open, "".join(references) * is_level)
