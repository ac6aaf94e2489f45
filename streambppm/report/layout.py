"""Renders sections and pages as HTML."""

import base64
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from streambppm.report.components import Section
from streambppm.report.wording import visible


@dataclass(frozen=True)
class RenderedSection:
    """A section as HTML, and what the table of contents needs of it."""

    anchor: str
    question: str
    html: str


def render_section(section: Section) -> RenderedSection:
    html = _templates().get_template("section.html").render(section=section)
    return RenderedSection(section.anchor, section.question, html)


def render_page(
    folder: Path,
    byline: Sequence[str],
    sections: Sequence[RenderedSection],
    *,
    live: bool = False,
    cautions: Sequence[str] = (),
) -> str:
    """A `live` page keeps itself up to date by fetching its own address. Any other has no script."""
    script = _asset("live.js") if live else None
    policy = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
    if script:
        digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
        policy += f"; connect-src 'self'; script-src 'sha256-{digest}'"
    page = _templates().get_template("page.html")
    return page.render(
        name=folder.resolve().name,
        byline=byline,
        cautions=cautions,
        sections=sections,
        policy=policy,
        style=_asset("style.css"),
        script=script,
    )


@cache
def _asset(name: str) -> Markup:
    return Markup((files("streambppm.report") / "templates" / name).read_text(encoding="utf-8"))


@cache
def _templates() -> Environment:
    def finalize(value: Any) -> Any:
        # Markup is a subclass of str, and must keep its line breaks.
        return visible(value) if type(value) is str else value

    return Environment(
        loader=PackageLoader("streambppm.report"),
        autoescape=True,
        auto_reload=False,
        undefined=StrictUndefined,
        finalize=finalize,
        trim_blocks=True,
        lstrip_blocks=True,
    )
