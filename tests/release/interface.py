"""The public names, signatures and flags, as plain data."""

import dataclasses
import inspect

import ndar_bayes as ndar
from ndar_bayes.cli import app

# Users get these from functions and methods, so their constructors are not public.
BUILT_BY_USERS = ("NDAR", "Network", "Prior", "Summary", "ModelFile")


def signature(function):
    """Return each argument as 'name kind default'. Annotations may change."""
    return [
        f"{each.name} {each.kind.name}" + f" {each.default!r}" * (each.default is not each.empty)
        for each in inspect.signature(function).parameters.values()
    ]


def members(kind):
    found = {}
    if dataclasses.is_dataclass(kind):
        found |= {field.name: [] for field in dataclasses.fields(kind)}
    for name, member in inspect.getmembers(kind):
        if not hasattr(Exception, name):
            found[name] = (
                signature(member) if inspect.isroutine(member) and not is_property(member) else []
            )
    return {name: entry for name, entry in found.items() if not name.startswith("_")}


def is_property(member):
    return hasattr(type(member), "__set_name__")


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
            if argument.parse and not argument.children:
                choices = sorted(argument.get_choices() or ())
                found |= {f"ndar {command} {name}": choices for name in argument.names}
    return found
