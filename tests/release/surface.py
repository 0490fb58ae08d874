"""All that a user's program can rely on, as lines of text: Python names, commands and case-file keys."""

import dataclasses
import inspect
from functools import cached_property

import emadj
import emadj.adjoint
import emadj.network
from emadj.case import designing, reader, schema  # noqa: F401 - the reader brings all the tables
from emadj.cli import make_parser
from emadj.design.check import Check
from emadj.design.comparison.compare import SolverComparison
from emadj.design.comparison.runs import ComparedRun, Discrepancy
from emadj.design.objective import Objective
from emadj.design.refine import Refinement
from emadj.design.search import Trial
from emadj.design.sweep import Sweep
from emadj.design.yields import Yield
from emadj.network.equations import REQUIRED, TYPES

# Users get these from the methods of a case, and never build them.
RETURNED = (Check, Objective, designing.Optimum, Refinement, Sweep, Trial, Yield)
RETURNED += (SolverComparison, ComparedRun, Discrepancy)


def arguments(function):
    """Names, kinds and defaults. Annotations are left out, since each Python spells them its own way."""
    signature = inspect.signature(function)
    bare = [own.replace(annotation=own.empty) for own in signature.parameters.values()]
    return str(signature.replace(parameters=bare, return_annotation=signature.empty))


def members(name, kind):
    fields = [own.name for own in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    yield from (f"{name}.{field}" for field in fields if not field.startswith("_"))
    if kind.__module__.startswith("emadj.model") or kind in (emadj.Parameter, emadj.Settings):
        return  # descriptions are plain data, and their methods serve the solvers
    for key, member in inspect.getmembers(kind):
        if key.startswith("_") or key in fields:
            continue
        if isinstance(member, property | cached_property):
            yield f"{name}.{key}"
        elif inspect.isfunction(member) or inspect.ismethod(member):
            yield f"{name}.{key}{arguments(member)}"


def python_names():
    for module in (emadj, emadj.adjoint, emadj.network):
        for key in module.__all__:
            name, item = f"{module.__name__}.{key}", getattr(module, key)
            if inspect.isclass(item) and issubclass(item, BaseException):
                yield f"{name}: {', '.join(base.__name__ for base in item.__bases__)}"
                continue
            yield name + (arguments(item) if inspect.isclass(item) or inspect.isfunction(item) else "")
            if inspect.isclass(item):
                yield from members(name, item)
    for kind in RETURNED:
        yield from members(kind.__name__, kind)


def commands():
    for name, parser in make_parser()._subparsers._group_actions[0].choices.items():
        for action in parser._actions:
            yield f"emadj {name} {' '.join(action.option_strings) or action.metavar or action.dest}"


def case_keys(table=schema.Table):
    for own in table.__subclasses__():
        keys = [key + "?" * (not field.is_required()) for key, field in own.model_fields.items()]
        yield f"[{own.__name__.removesuffix('Table')}] {' '.join(keys)}"
        yield from case_keys(own)


def element_keys():
    for name, kind in TYPES.items():
        if kind.law.__module__.startswith("emadj."):
            keys = [key if own is REQUIRED else f"{key}={own!r}" for key, own in kind.defaults.items()]
            yield " ".join(["[Element]", name, *keys])


def surface():
    materials = [f"[Material] {name}" for name in emadj.MATERIALS]
    return sorted({*python_names(), *commands(), *case_keys(), *element_keys(), *materials})


if __name__ == "__main__":
    print(*surface(), sep="\n")
