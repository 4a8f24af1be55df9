"""The public names, signatures and flags, as plain data."""

import dataclasses
import inspect

import ndar_bayes as ndar
from ndar_bayes.cli import app

# Users get these from functions and methods, so their constructors are not public.
BUILT_BY_USERS = ("NDAR", "Network", "Prior", "Summary", "ModelFile")
# Without an underscore, but not public: see docs/architecture.md.
LEADING_INSIDE = ("from_problem",)


def signature(function):
    """Return each argument as 'name kind default'. Annotations may change."""
    return [
        f"{each.name} {each.kind.name}" + f" {each.default!r}" * (each.default is not each.empty)
        for each in inspect.signature(function).parameters.values()
    ]


def members(kind):
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    found = {field.name: [] for field in fields if not field.name.startswith("_")}
    for name, member in inspect.getmembers(kind):
        if not (name.startswith("_") or name in LEADING_INSIDE or hasattr(Exception, name)):
            called = inspect.isfunction(member) or inspect.ismethod(member)
            found[name] = signature(member) if called else []
    return found


def names():
    found = {}
    for package in (ndar, ndar.plots, ndar.studies, ndar.datasets):
        for name in package.__all__:
            export, path = getattr(package, name), f"{package.__name__}.{name}"
            called = inspect.isfunction(export) or name in BUILT_BY_USERS
            found[path] = signature(export) if called else []
            if inspect.isclass(export):
                found |= {f"{path}.{key}": entry for key, entry in members(export).items()}
    return found


def flags():
    found = {}
    for command in (name for name in app if not name.startswith("-")):
        for argument in app[command].assemble_argument_collection():
            if argument.parameter.parse is not False and not argument.children:
                choices = sorted(argument.get_choices() or ())
                found |= {f"ndar {command} {name}": choices for name in argument.names}
    return found
