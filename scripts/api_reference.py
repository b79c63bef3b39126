"""Write docs/api.md from the docstrings of the public names."""

import importlib
import inspect
import re
from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs" / "api.md"
MODULES = ("hpcmodels.api", "hpcmodels.own", "hpcmodels.data")
OPENING = """# API reference

This page is made from the docstrings. [The Python API](python.md) introduces the calls, and lists
their `options`.
"""


def entry(name: str, thing: object) -> str:
    arguments = ""
    if not (isinstance(thing, type) and issubclass(thing, Exception)):
        public = [
            p.replace(annotation=p.empty)
            for p in inspect.signature(thing).parameters.values()
            if not p.name.startswith("_")
        ]
        arguments = str(inspect.Signature(public)).replace("<factory>", "{}")
    text = re.sub(r"^Attributes:\n", "", inspect.getdoc(thing) or "", flags=re.MULTILINE)
    text = re.sub(r"^    (\w+): ", r"- `\1`: ", text, flags=re.MULTILINE)
    return f"\n### {name}\n\n`{name}{arguments}`\n\n{text}\n"


def page() -> str:
    text = OPENING
    for module in map(importlib.import_module, MODULES):
        text += f"\n## {module.__name__}\n"
        text += "".join(entry(name, getattr(module, name)) for name in module.__all__)
    return text


if __name__ == "__main__":
    PAGE.write_text(page())
