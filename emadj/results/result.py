"""What every solver returns: responses with their derivatives."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from emadj.errors import CaseError, missing_extra, require_choice
from emadj.results.antenna import Request
from emadj.results.data import NOMINAL_IMPEDANCE, ResultData
from emadj.results.display import as_html, as_text
from emadj.results.forms import in_form
from emadj.results.lookup import named_response
from emadj.results.names import s_index, split_response
from emadj.results.numerics import Numerics
from emadj.results.response import Response
from emadj.results.waves.pairs import checked_pairs
from emadj.results.waves.renormalise import renormalised


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(ResultData):
    """S-parameters `s[f, out, in]` and their derivatives `ds[name][f, out, in]`.

    Derivatives are per `unit` for lengths and per SI unit otherwise.
    """

    _inputs: tuple[Path, ...] = ()  # data files that it was computed from, and must not be written over
    _numerics: Numerics = field(default_factory=Numerics)

    def response(self, name: str) -> Response:
        """A response such as "S21" or "gain(theta=90, phi=0)", or an expression: "db(S21) - db(S11)"."""
        return named_response(self, name)

    def renormalized(self, impedance: complex | str | Sequence[complex | str | None] = 50) -> Result:
        """S and its derivatives on one impedance in ohms, or on one for each port; None keeps a port's own.

        The modes of a line of several strips become single-ended ports. Fields and patterns are left out.
        """
        return renormalised(self, impedance)

    def paired(self, pairs: Sequence[Sequence[int]]) -> Result:
        """The same with these pairs of a positive and a negative port, for responses such as "Sdd21"."""
        return replace(self, pairs=checked_pairs(pairs, self.s.shape[1]))

    def pattern(self, quantity: str = "gain", polarization: str | None = None) -> Response:
        """A far-field quantity in every direction: [frequency, port, theta, phi]."""
        return Request(quantity, polarization=polarization).everywhere(self)

    def gradient(self, response: str, design: str) -> np.ndarray:
        """A response's derivative by a design region's densities: [x, y, z], then the response's axes."""
        require_choice("design region", design, self.designs)
        subject, gradients = split_response(response)[1], self.designs[design].gradients
        entry = () if subject in self.responses else s_index(subject, self.s.shape[1], self.responses)
        if (key := "S" if entry else subject) not in gradients:
            raise CaseError(f"this result holds no derivatives of {subject} by '{design}'")
        return self._chained(response, {design: gradients[key][(..., *entry)]}).derivatives[design]

    def _chained(self, name: str, derivatives: Mapping[str, np.ndarray]) -> Response:
        """A response such as "db(S21)" with other derivatives, from those of its subject."""
        form, subject = split_response(name)
        plain = self.response(subject)
        return in_form(form, Response(plain.value, derivatives, plain.unit), None, subject)

    def to_skrf(self) -> Any:
        """The S-parameters as a scikit-rf Network. A wave port gets a nominal 50 Ω for its own mode."""
        try:
            import skrf
        except ImportError:
            raise missing_extra("to_skrf", "scikit-rf") from None
        given = np.full(self.s.shape[:2], np.nan) if self.impedance is None else self.impedance
        wave_port = np.isnan(given)
        return skrf.Network(
            frequency=skrf.Frequency.from_f(self.frequency, unit="Hz"),
            s=self.s.copy(),
            z0=np.where(wave_port, NOMINAL_IMPEDANCE, given),
            s_def="power",
            name=self.title or None,
            comments="Each wave port is normalised to its own mode; its z0 is nominal."
            * bool(wave_port.any()),
        )

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_html(self)
