"""The report: one self-contained HTML page, and its figures and LaTeX tables as files."""

import base64
from collections.abc import Sequence
from importlib import resources

from hpcmodels.report.content import Chapter, Plot
from hpcmodels.report.style import render
from hpcmodels.report.tables import shown, to_latex

PAGE = "report.html"


def report_files(
    title: str, subtitle: str, chapters: Sequence[Chapter], job: str
) -> dict[str, bytes]:
    """The content of each file, by its path in the run folder."""
    import jinja2

    files: dict[str, bytes] = {}
    images = {}
    for exhibit in (exhibit for chapter in chapters for exhibit in chapter.exhibits):
        if isinstance(exhibit, Plot):
            rendered = render(exhibit)
            files |= {f"figures/{exhibit.name}.{suffix}": data for suffix, data in rendered.items()}
            images[exhibit.name] = base64.b64encode(rendered["png"]).decode()
        else:
            files[f"tables/{exhibit.name}.tex"] = to_latex(exhibit.frame).encode()
    source = resources.files(__package__).joinpath("page.html.jinja").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
    page = template.render(
        title=title, subtitle=subtitle, chapters=chapters, images=images, shown=shown, job=job
    )
    return files | {PAGE: page.encode()}
