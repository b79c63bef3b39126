"""A hash of all the source code that some functions can reach.

It follows names from definition to definition, across modules. So it changes with an equation or a
constant that the functions use, and not with a comment or with code that they never call. Unlike a
hash of bytecode, it is the same in every version of Python.
"""

import functools
import itertools
import json
import sys
import tomllib
import types
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpcmodels.digests import sources
from hpcmodels.digests.objects import data_in, digest_of, is_library
from hpcmodels.digests.syntax import Definition, Outline, outline_of, short_hash

# These move results about, and change none.
_PLUMBING = tuple(
    f"hpcmodels.{name}." for name in ("compiled.cache", "digests", "errors", "io", "parallel")
)


class _Module(NamedTuple):
    name: str
    path: Path
    outline: Outline


def _rounded(data: Any) -> Any:
    """To nine digits, since two kinds of CPU differ in the last bits of what they compute."""
    if isinstance(data, list | tuple):
        return [_rounded(item) for item in data]
    if hasattr(type(data), "to_csv"):
        return data.to_csv(float_format="%.9g")
    if isinstance(data, float | np.floating | np.ndarray) and np.asarray(data).dtype.kind == "f":
        fraction, exponent = np.frexp(np.asarray(data, float))
        return np.ldexp(np.round(fraction * 2**32), exponent - 32)
    return data


def _data_digest(value: Any) -> str:
    return digest_of(_rounded(data_in(value)))


@functools.cache
def _data_file_digest(path: Path) -> str:
    """Cached, as the models read their own data files only once in a process."""
    text = path.read_text("utf-8", errors="replace")
    try:
        return short_hash(repr(tomllib.loads(text)))  # without its comments
    except tomllib.TOMLDecodeError:
        return short_hash(text)


class Reach:
    """The definitions that have been reached so far."""

    def __init__(self, beside: "Reach | None" = None) -> None:
        """`beside` is another, whose search for files need not be repeated."""
        self._located: dict[str, _Module | None] = beside._located if beside else {}
        self._modules: dict[str, _Module | None] = {}
        self._followed: set[tuple[str, str]] = set()
        self._objects: dict[int, Any] = {}
        self._waiting: list[tuple[_Module, Definition]] = []
        self._found: set[tuple[str, str, str]] = set()
        self._words: set[str] = set()
        self._users_words: set[str] = set()
        self._script = ""

    @property
    def modules(self) -> list[str]:
        return [name for name, module in self._modules.items() if module]

    def digest(self, *, ours: bool = True) -> str:
        """Of what has been reached in this package, or else outside it."""
        self._drain()
        found = sorted(entry for entry in self._found if sources.is_ours(entry[0]) == ours)
        return short_hash(json.dumps(found))

    def _module(self, name: str) -> _Module | None:
        if name not in self._modules:
            if name not in self._located:
                path = None if f"{name}.".startswith(_PLUMBING) else sources.file_of(name)
                source = sources.source_of(name, path) if path else b""
                self._located[name] = _Module(name, path, outline_of(source)) if path else None
            self._modules[name] = None
            if module := self._located[name]:
                self._enter(module)
        return self._modules[name]

    def _enter(self, module: _Module) -> None:
        self._modules[module.name] = module
        self._follow(module, "")
        if not sources.is_ours(module.name):  # importing a user's module may change anything
            for origins in module.outline["imports"].values():
                for origin in origins:
                    parent, _, name = self._absolute(module, origin).partition(":")
                    parts = [*parent.split("."), name]
                    for end in range(1, len(parts) + 1 if not sources.is_ours(parent) else 0):
                        self._module(".".join(parts[:end]))

    @staticmethod
    def _absolute(module: _Module, origin: str) -> str:
        rest = origin.lstrip(".")
        if rest == origin:
            return origin
        depth = len(origin) - len(rest) - (module.path.name == "__init__.py")
        package = module.name.rsplit(".", depth)[0] if depth else module.name
        return f"{package}{'.' * (rest[0] != ':')}{rest}"

    def _note(self, module: _Module, name: str, content: str) -> None:
        label = "" if module.name == self._script else module.name
        self._found.add((label, name, content))

    def _take(self, module: _Module, name: str, definitions: list[Definition]) -> None:
        self._note(module, name, " ".join(definition["digest"] for definition in definitions))
        self._waiting += [(module, definition) for definition in definitions]

    def _follow(self, module: _Module, dotted: str) -> None:
        """Reach what a name, perhaps with attributes, stands for at the top of a module."""
        if (module.name, dotted) in self._followed:
            return
        self._followed.add((module.name, dotted))
        name, imports = dotted.partition(".")[0], module.outline["imports"]
        if name != dotted and name in module.outline["named"]:
            self._follow(module, name)
        elif name in module.outline["named"]:
            self._take(module, name, module.outline["named"][name])
            if not sources.is_ours(module.name):  # its numbers may have come from a file
                value = getattr(sys.modules.get(module.name), name, None)
                self._note(module, name, _data_digest(value))
        prefixes = itertools.accumulate(dotted.split("."), "{}.{}".format)
        for bound in filter(imports.__contains__, {*prefixes, "*"} if dotted else ()):
            rest = dotted[len(bound) :] if bound != "*" else f".{dotted}".removesuffix(".*")
            for origin in imports[bound]:
                self._note(module, bound, origin)
                target = self._absolute(module, origin).removesuffix(":*").replace(":", ".")
                self._follow_path(target + rest)

    def _follow_path(self, path: str) -> None:
        """Reach what a module's full name, perhaps with attributes, stands for."""
        parts = path.split(".")
        for end in range(1, len(parts) + 1):
            module = self._module(".".join(parts[:end]))
            if module is None:  # a library's, or a folder that has no __init__.py
                if parts[0] == sources.PACKAGE or is_library(parts[0]):
                    return
                continue
            everything = (*module.outline["named"], *module.outline["imports"])
            for name in [".".join(parts[end:])] if parts[end:] else everything:
                self._follow(module, name)
            if module.path.name != "__init__.py":
                return

    def _drain(self) -> None:
        while self._waiting:
            module, definition = self._waiting.pop()
            self._words.update(definition["words"])
            for name in definition["names"]:
                self._follow(module, name)
            if not sources.is_ours(module.name):
                self._users_words.update(definition["words"], definition["arguments"])
                continue
            for word in definition["words"]:
                if "." in word[1:-1] and (file := module.path.with_name(word)).is_file():
                    self._note(module, word, _data_file_digest(file))

    def add(self, value: Any, attributes: Iterable[str] = ()) -> "Reach":
        """Reach a live function or class. Of another object, its class and these attributes."""
        if id(value) in self._objects:
            return self
        self._objects[id(value)] = value
        inner: list[Any] = []
        if isinstance(value, types.FunctionType):
            self._function(value)
        elif isinstance(value, type):
            if sources.is_ours(value.__module__) and (module := self._module(value.__module__)):
                self._follow(module, value.__qualname__.partition(".")[0])
        elif isinstance(value, functools.partial):
            inner = [value.func, *value.args, *value.keywords.values()]
        elif isinstance(value, list | tuple | Mapping):
            inner = list(value.values() if isinstance(value, Mapping) else value)
        else:
            names = ("py_func", "fget", "func", "__func__", "__self__", "__wrapped__", *attributes)
            inner = [type(value), *(getattr(value, name, None) for name in names)]
        for item in inner:
            self.add(item)
        return self

    def _function(self, function: types.FunctionType) -> None:
        home = function.__globals__.get("__name__", "")
        if sources.is_ours(home) and (module := self._module(home)):
            line = str(function.__code__.co_firstlineno)
            self._take(module, function.__name__, module.outline["functions"].get(line, []))
        self.add(getattr(function, "__wrapped__", None))
        for cell in function.__closure__ or ():
            self.add(cell.cell_contents, function.__code__.co_names)

    def add_members(self, classes: Iterable[tuple[str, type]]) -> "Reach":
        """Reach those methods and constants of some classes that the reached code mentions.

        Each class comes with a word without which no code gets at its objects, or with "".
        """
        members = [
            ({way, name} - {""}, kind, name, member)
            for way, kind in classes
            if sources.is_ours(kind.__module__)
            for name, member in vars(kind).items()
            if not name.startswith(("__", "model_", "_abc"))
        ]
        while True:
            self._drain()
            used = [entry for entry in members if entry[0] <= self._words]
            members = [entry for entry in members if not entry[0] <= self._words]
            if not used:
                return self
            for _, kind, name, member in used:
                self._found.add((kind.__module__, f"{kind.__name__}.{name}", _data_digest(member)))
                self.add(member)

    def add_script(self, module: str, path: Path, source: bytes, name: str | None) -> "Reach":
        """Reach a name in a user's file, or with None only the modules that the file imports.

        A model may call for a function by the name of an argument, so a definition also counts if
        its name is a part of any word in the reached code.
        """
        self._script, script = module, _Module(module, path, outline_of(source))
        self._enter(script)
        left = {*script.outline["named"], *script.outline["imports"]}
        wanted = {name} if name else set()
        while wanted:
            for each in wanted:
                self._follow(script, each)
            self._drain()
            left, words = left - wanted, [f"_{word}_" for word in self._users_words]
            wanted = {each for each in left if any(f"_{each}_" in word for word in words)}
        return self
