"""What is taken from the fields: records, responses with derivatives, and maps of sensitivity."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from emadj.errors import CaseError, located, require_choice
from emadj.model.materials import Material
from emadj.model.sources import Waveform, check_keys, check_port_number
from emadj.model.values import AXES, Extent, check_extents, check_values, ends, fold_words, is_list
from emadj.parameters.expressions import NAME, Value, expression
from emadj.results.fields import Samples

COMPONENTS = ("Ex", "Ey", "Ez", "Hx", "Hy", "Hz")
_GROUPS = {"E": (0, 1, 2), "H": (3, 4, 5), **{name: (n,) for n, name in enumerate(COMPONENTS)}}
# The keys of each type of response: those that it needs, and those that it may have.
_RESPONSE_KEYS = {
    "energy": ((), ("field", "time", *AXES)),
    "intensity": (("frequency",), ("field", *AXES)),
    "field": (("field", "frequency"), AXES),
    "flux": ((), ("frequency", "time", *AXES)),
    "dissipation": ((), ("frequency", "time", "material", *AXES)),
    "stored_energy": (("frequency",), ("material", *AXES)),
    "waveform": (("field", "target"), ("amplitude", "time", *AXES)),
    "outgoing": (("port", "frequency"), ()),
    "incoming": (("port", "frequency"), ()),
    "reflected": ((), ()),
    "transmitted": ((), ("port",)),
    "lost": ((), ()),
}
PULSE_SHARES = ("reflected", "transmitted", "lost")
CONTENTS = ("dissipation", "stored_energy")  # of a volume


def components_of(field: str | Sequence[str]) -> tuple[int, ...]:
    """From names such as "E" or ["Ey", "Hx"] to places in COMPONENTS."""
    names = list(field) if is_list(field) else [field]
    if not names:
        raise CaseError('field: name at least one, such as "E" or "Hx"')
    for name in names:
        require_choice("field", name, _GROUPS)
    return tuple(sorted({n for name in names for n in _GROUPS[str(name)]}))


@dataclass(frozen=True, kw_only=True)
class Named:
    """A named point, line, plane or volume. As for a box, an axis that is left out spans the domain."""

    name: str
    x: Extent = None
    y: Extent = None
    z: Extent = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not NAME.fullmatch(self.name):
            raise CaseError(
                f"name: {self.name!r} is not valid; use letters, digits and _, and no digit first"
            )
        check_extents(self, *AXES)


@dataclass(frozen=True, kw_only=True)
class Sampled(Named):
    """Components of the field, at `frequencies` or else in time; `time` is the span that counts."""

    field: str | Sequence[str] = ("E", "H")
    frequencies: Sequence[Value] | None = None
    time: Sequence[Value] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        fold_words(self, "field", spell=str.capitalize)
        components_of(self.field)
        check_extents(self, "time", ranges_only=True)
        if self.frequencies is not None:
            with located("frequencies"):
                if not is_list(self.frequencies) or len(self.frequencies) == 0:
                    raise CaseError("expected a list of at least one frequency")
                for value in self.frequencies:
                    expression(value)
            object.__setattr__(self, "frequencies", tuple(self.frequencies))
            if self.time is not None:
                raise CaseError("give either frequencies or time")


@dataclass(frozen=True, kw_only=True)
class Observer(Sampled):
    """A record of the field for the result. `adjoint` names a response whose adjoint field is meant."""

    interval: Value | None = None  # between frames in time
    adjoint: str | None = None
    staggered: bool = False  # keep each component at its own place, with its material, for a reaction

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.staggered and (
            self.frequencies is None or self.adjoint or len(components_of(self.field)) < 6
        ):
            raise CaseError("staggered: it records all of E and H at frequencies, and takes no adjoint")
        if self.interval is not None:
            check_values(self, "interval")
            if self.frequencies is not None:
                raise CaseError("give either frequencies or interval")


@dataclass(frozen=True, kw_only=True)
class Functional(Sampled):
    """A response of the user's own: `function(samples)` returns a real value and ∂value/∂samples.values.

    For phasors that derivative is ∂/∂Re + j·∂/∂Im. A third item, if there is one, maps the names of
    parameters to the value's explicit derivatives.
    """

    type: ClassVar[str] = "functional"
    function: Callable[[Samples], tuple[Any, ...]]
    unit: str = ""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.function):
            raise CaseError(f"function: expected a Python function, found {self.function!r}")


@dataclass(frozen=True, kw_only=True)
class FieldResponse(Named):
    """One number that is taken from the fields, and differentiated by a run backwards in time."""

    type: str
    field: str | None = None
    frequency: Value | None = None
    time: Sequence[Value] | None = None
    target: Waveform | None = None
    amplitude: Value | None = None  # of the target
    port: int | None = None
    material: Material | None = None  # only the part in it counts

    def __post_init__(self) -> None:
        super().__post_init__()
        fold_words(self, "type")
        fold_words(self, "field", spell=str.capitalize)
        check_keys(self, _RESPONSE_KEYS, self.type)
        check_extents(self, "time", ranges_only=True)
        check_values(self, *(key for key in ("frequency", "amplitude") if getattr(self, key) is not None))
        if self.frequency is not None and self.time is not None:
            raise CaseError("give either frequency or time")
        if self.field is not None:
            require_choice("field", self.field, COMPONENTS if self.type in ("field", "waveform") else _GROUPS)
        if self.port is not None:
            check_port_number(self.port)
        if self.material is not None and not isinstance(self.material, Material):
            raise CaseError(f"material: expected an emadj.Material, found {self.material!r}")
        if self.target is not None and not isinstance(self.target, Waveform):
            raise CaseError(f"target: expected an emadj.Waveform, found {self.target!r}")
        if self.type == "flux" and [len(ends(getattr(self, axis))) for axis in AXES].count(1) != 1:
            raise CaseError("a flux needs a plane: give a single number on exactly one axis")


@dataclass(frozen=True, kw_only=True)
class SensitivityMap(Named):
    """The derivative of `response`, such as "db(S21)", by each cell's ε and σ and by its metal surface."""

    response: str

    def __post_init__(self) -> None:
        super().__post_init__()
        check_extents(self, *AXES, ranges_only=True)
        if not isinstance(self.response, str):
            raise CaseError(f'response: expected a name such as "S21", found {self.response!r}')
