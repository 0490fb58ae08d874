"""From the name of a response, or an expression of responses, to its value and derivatives in a result."""

from __future__ import annotations

import numpy as np

from emadj.parameters.scope import BUILT_IN, Scope
from emadj.results.antenna import QUANTITIES, Request
from emadj.results.data import ResultData
from emadj.results.expression import Operand, evaluate
from emadj.results.forms import in_form
from emadj.results.names import is_name, is_s_entry, s_index, split_response
from emadj.results.ports import PORT_QUANTITIES, port_quantity, port_response
from emadj.results.response import Response
from emadj.results.response_units import Unit
from emadj.results.waves.pairs import PAIR_QUANTITIES
from emadj.results.waves.port_requests import PortRequest
from emadj.results.waves.port_responses import pair_impedance, requested

FREQUENCY = "f"  # as in a network's expressions


def named_response(
    result: ResultData, name: str, within: np.ndarray | None = None, scope: Scope | None = None
) -> Response:
    """The response of this name, with its derivatives. The user's own names come before built-in ones.

    In an expression, a mean is taken `within` a mask of the frequencies, and `scope` gives the defined names.
    """
    if name in result.responses:
        return result.responses[name]
    form, subject = split_response(name)
    if subject in result.responses:
        return in_form(form, result.responses[subject], None, subject)
    if not is_name(subject) or _is_constant(result, subject, scope):
        return _evaluated(result, name, within, scope)
    if of_port := port_quantity(subject, result.s.shape[1]):
        return in_form(form, port_response(result, *of_port), None, subject)
    if request := Request.parse(subject):
        return in_form(form, request.response(result), None, subject)
    if of_pair := pair_impedance(result, subject):
        return in_form(form, of_pair, None, subject)
    if of_waves := PortRequest.parse(subject):
        return in_form(form, *requested(result, of_waves, subject), subject)
    others = [
        *result.responses,
        *(f"{quantity}1" for quantity in (*PORT_QUANTITIES, *PAIR_QUANTITIES)),
        *QUANTITIES,
    ]
    out, into = s_index(subject, result.s.shape[1], [*others, *result.parameters])

    def entry(matrix: Response) -> Response:
        derivatives = {p: d[:, out, into] for p, d in matrix.derivatives.items()}
        return Response(matrix.value[:, out, into], derivatives)

    return in_form(
        form, entry(Response(result.s, result.ds)), result.s_slope and entry(result.s_slope), subject
    )


def _is_constant(result: ResultData, name: str, scope: Scope | None) -> bool:
    """Whether it is a name of the case, or the frequency. A response of the same name comes first."""
    if name not in (*result.parameters, *(scope.define if scope else ()), *BUILT_IN, FREQUENCY):
        return False
    if name in result.responses or (is_s_entry(name) and result.s.size):
        return False
    is_of_port = name.lower().rstrip("0123456789") in map(str.lower, PORT_QUANTITIES)
    return not (is_of_port or (name.lower() in QUANTITIES and result.far_field))


def _evaluated(result: ResultData, text: str, within: np.ndarray | None, scope: Scope | None) -> Response:
    has_derivatives = result.ds or any(response.derivatives for response in result.responses.values())
    known = scope or Scope((), {}, result.unit)

    def lookup(name: str) -> Operand:
        if not _is_constant(result, name, scope):
            response = named_response(result, name)
            return Operand(response, Unit.named(response.unit), name, is_response=True)
        if name in result.parameters:
            value, derivatives = result.parameters[name], {name: 1.0}
        elif name == FREQUENCY and name not in known.define:
            return Operand(Response(result.frequency, {}), Unit.named("Hz"), name)
        else:
            dual = known.at({p: result.parameters[p] for p in known.parameters}).evaluate(name)
            value, derivatives = dual.value, dict(dual.derivatives)
        response = Response(np.asarray(value), {p: np.asarray(d) for p, d in derivatives.items()})
        return Operand(response, Unit(is_open=True), name)

    within = np.ones(len(result.frequency), bool) if within is None else within
    return evaluate(text, lookup, list(result.parameters) if has_derivatives else [], within, known.unit)
