"""The outline of a Python file: a hash of each definition, and the names that it uses.

Comments, docstrings, type annotations and layout are left out. The hashes are the same in every
supported version of Python.
"""

import ast
import functools
import hashlib
import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypedDict

from hpcmodels.digests import cache

_IGNORED = {"annotation", "ctx", "kind", "returns", "type_comment", "type_ignores"}
# Any other decorator may register its function somewhere, where no name leads to it.
_COMPILING = {"equation", "inline", "intrinsic", "jit", "kernel", "njit", "unfused", "vectorize"}
_INERT = {*_COMPILING, "cache", "contextmanager", "dataclass", "errstate", "lru_cache"}
_NEVER_RUN = ("TYPE_CHECKING", "__name__ == '__main__'")
_WORD = re.compile(r"[\w.]+")
_FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda)


class Definition(TypedDict):
    """One statement or function.

    Attributes:
        names: Those that it takes from outside, with their dots.
        words: Whatever follows a dot, and any string that could name an attribute or a file.
    """

    digest: str
    names: list[str]
    words: list[str]
    arguments: list[str]


class Outline(TypedDict):
    """A file's code.

    Attributes:
        imports: For each imported name, `module` or `module:name`. Relative ones start with dots.
        named: What the top of the file defines. Under "" is whatever else it does when imported.
        functions: All functions and lambdas, however deep, by their first line.
    """

    imports: dict[str, list[str]]
    named: dict[str, list[Definition]]
    functions: dict[str, list[Definition]]


def short_hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _is_silent(node: Any) -> bool:
    """A docstring, or `pass`."""
    return isinstance(node, ast.Pass) or (
        isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    )


def _dotted(node: ast.AST) -> str:
    if isinstance(node, ast.Attribute) and (start := _dotted(node.value)):
        return f"{start}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else ""


class _Reader:
    """Spells out one statement or function, and notes the names that it meets."""

    def __init__(self, outline: Outline) -> None:
        self.outline = outline
        self.names: set[str] = set()
        self.words: set[str] = set()
        self.arguments: set[str] = set()
        self.assigned: set[str] = set()
        self.declared_global: set[str] = set()

    def definition(self, text: str) -> Definition:
        return {
            "digest": short_hash(text),
            "names": sorted(self.names),
            "words": sorted(self.words),
            "arguments": sorted(self.arguments),
        }

    def spell(self, node: Any) -> str:
        if isinstance(node, list):
            return ",".join(self.spell(item) for item in node if not _is_silent(item))
        if not isinstance(node, ast.AST):
            return ascii(node)
        if isinstance(node, _FUNCTIONS):
            return self._function(node)
        if dotted := _dotted(node):
            stored = isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
            (self.assigned if stored else self.names).add(dotted)
            self.words.update(dotted.split(".")[1:])
            return dotted
        if isinstance(node, ast.JoinedStr):  # some versions of Python add empty strings
            parts = [part for part in node.values if getattr(part, "value", None) != ""]
            return f"f({self.spell(parts)})"
        self._note(node)
        assigned = (
            set(self.assigned) if isinstance(node, ast.comprehension | ast.ClassDef) else None
        )
        text = self._fields(node)
        if assigned is not None:  # these have a scope of their own
            self.assigned = assigned
        return text

    def _fields(self, node: ast.AST) -> str:
        parts = (
            f"{field}={text}"
            for field, value in ast.iter_fields(node)
            if field not in _IGNORED and value is not None and (text := self.spell(value))
        )
        return f"{type(node).__name__}({' '.join(parts)})"

    def _note(self, node: ast.AST) -> None:
        if isinstance(node, ast.Attribute):
            self.words.add(node.attr)
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            self.words.update(_WORD.findall(node.value) if len(node.value) < 60 else ())
        elif isinstance(node, ast.arg):
            self.assigned.add(node.arg)
            self.arguments.add(node.arg)
        elif isinstance(node, ast.keyword) and node.arg:
            self.arguments.add(node.arg)
        elif isinstance(node, ast.Global):
            self.declared_global.update(node.names)
        elif isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                name, origin = alias.asname or alias.name, alias.name
                if isinstance(node, ast.ImportFrom):
                    origin = f"{'.' * node.level}{node.module or ''}:{alias.name}"
                self.outline["imports"].setdefault(name, []).append(origin)
                self.names.update([name] * (name == "*"))

    def _function(self, node: ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda) -> str:
        decorators = getattr(node, "decorator_list", [])
        inner, around = _Reader(self.outline), _Reader(self.outline)
        text = inner._fields(node)
        around.spell([*decorators, *node.args.defaults, *node.args.kw_defaults])
        local = inner.assigned - inner.declared_global
        inner.names = {n for n in inner.names if n.partition(".")[0] not in local} | around.names
        line = min(part.lineno for part in (node, *decorators))
        self.outline["functions"].setdefault(str(line), []).append(inner.definition(text))
        self.names |= inner.names
        self.words |= inner.words
        self.arguments |= inner.arguments
        return text


def _names_defined(statement: ast.stmt, assigned: set[str]) -> Iterable[str]:
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        used = {_dotted(getattr(d, "func", d)).split(".")[-1] for d in statement.decorator_list}
        return [statement.name] if used <= _INERT else [statement.name, ""]
    if isinstance(statement, ast.Assign | ast.AnnAssign):
        targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
        if all(isinstance(target, ast.Name | ast.Tuple) for target in targets):
            return assigned
    if isinstance(statement, ast.Import | ast.ImportFrom) and statement.names[0].name != "*":
        return []
    return [*assigned, ""]


def read_outline(source: bytes) -> Outline:
    """Empty if the file is not valid Python, which importing it will then say."""
    outline: Outline = {"imports": {}, "named": {}, "functions": {}}
    try:
        statements = ast.parse(source).body
    except (SyntaxError, ValueError):
        return outline
    for statement in statements:
        if isinstance(statement, ast.If) and ast.unparse(statement.test) in _NEVER_RUN:
            statement.body = []
            if not statement.orelse:
                continue
        if not _is_silent(statement):
            reader = _Reader(outline)
            definition = reader.definition(reader.spell(statement))
            for name in sorted(_names_defined(statement, reader.assigned)):
                outline["named"].setdefault(name, []).append(definition)
    return outline


@functools.cache
def _own_source() -> bytes:
    return Path(__file__).read_bytes()


@functools.cache
def outline_of(source: bytes) -> Outline:
    """Parsing a model's files takes a second, so outlines are kept in the cache folder."""
    name = f"outlines/{hashlib.sha256(_own_source() + source).hexdigest()[:32]}"
    if kept := cache.fetch(name):
        outline: Outline = json.loads(kept)
    else:
        outline = read_outline(source)
        cache.put(name, json.dumps(outline).encode())
    return outline


def file_digest(source: bytes) -> str:
    outline = outline_of(source)
    digests = [[part["digest"] for part in parts] for parts in outline["named"].values()]
    return short_hash(json.dumps([outline["imports"], digests]))
