"""Describes the public interface of whichever hpcmodels is imported."""

import importlib
import inspect
import typing

import click
import pydantic

MODULES = ("hpcmodels.api", "hpcmodels.data", "hpcmodels.own")
REQUIRED = "<required>"


def _keywords(function):
    """The keys of `**options: Unpack[...]`."""
    for parameter in inspect.signature(function).parameters.values():
        if parameter.kind is parameter.VAR_KEYWORD:
            for options in typing.get_args(parameter.annotation):
                yield from options.__annotations__


def _callable(value):
    if inspect.isclass(value) and issubclass(value, Exception):
        return {"bases": [base.__name__ for base in value.__mro__[1:]]}
    positional, defaults = [], dict.fromkeys(_keywords(value), "<optional>")
    for name, parameter in inspect.signature(value).parameters.items():
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            positional.append(name)
        if parameter.kind is not parameter.VAR_KEYWORD:
            required = parameter.default is parameter.empty
            defaults[name] = REQUIRED if required else repr(parameter.default)
    return {"positional": positional, "defaults": defaults}


def python_names():
    modules = map(importlib.import_module, MODULES)
    return {
        f"{module.__name__}.{name}": _callable(getattr(module, name))
        for module in modules
        for name in module.__all__
    }


def commands(command=None, path="hpcmodels"):
    """Each command's arguments, and what each of its flags takes."""
    command = command or importlib.import_module("hpcmodels.cli.main").hpcmodels
    entry = {"arguments": [], "required": [], "flags": {}}
    for parameter in command.params:
        is_option = isinstance(parameter, click.Option)
        if parameter.required:
            entry["required"].append(parameter.opts[0] if is_option else len(entry["arguments"]))
        if is_option:
            takes = "nothing" if parameter.is_flag else "values" if parameter.multiple else "value"
            entry["flags"] |= dict.fromkeys([*parameter.opts, *parameter.secondary_opts], takes)
        else:
            entry["arguments"].append(parameter.nargs)
    found = {path: entry}
    for name, inner in getattr(command, "commands", {}).items():
        found |= commands(inner, f"{path} {name}")
    return found


def keys(annotation, prefix=""):
    """The dotted keys of a section, with those of the sections in its lists and dicts."""
    if inspect.isclass(annotation) and issubclass(annotation, pydantic.BaseModel):
        for name, field in annotation.model_fields.items():
            yield prefix + name
            yield from keys(field.annotation, f"{prefix}{name}.")
    else:
        for inner in typing.get_args(annotation):
            yield from keys(inner, prefix)
