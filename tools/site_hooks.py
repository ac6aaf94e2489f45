"""Give the site the layout of the repository, so that one relative link works in both.

MkDocs alone reads only docs/. This adds the README as the front page, and every other file or folder that a
page links to. Source files are shown as highlighted pages.
"""

import ast
import os
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel

_LINK = re.compile(r"\]\(([^)#:\s]+)[#)]")
_NOT_SOURCE = {".md", ".png", ".svg", ".css", ".js"}


class SourcePage(File):
    """A page that keeps the name of a file or folder that is not Markdown, so that links to it resolve."""

    def is_documentation_page(self) -> bool:
        return True


def on_files(files: Files, config: MkDocsConfig) -> Files:
    root = Path(config.docs_dir).parent
    site = Files(file for file in files if file.src_dir != config.docs_dir)  # the theme's files
    extras = ["README.md", "CHANGELOG.md", *config.extra_css, *config.extra_javascript]
    waiting = [*Path(config.docs_dir).rglob("*.md"), *(root / str(name) for name in extras)]
    while waiting:
        path = Path(os.path.normpath(waiting.pop()))
        if not path.exists() or root not in path.parents:
            continue  # MkDocs reports the broken link
        if (uri := path.relative_to(root).as_posix()) not in site.src_uris:
            site.append(file := _site_file(root, uri, config.site_dir))
            if file.is_documentation_page():
                waiting += [path.parent / target for target in _LINK.findall(file.content_string)]
    return site


def _site_file(root: Path, uri: str, site_dir: str) -> File:
    path, place = root / uri, {"dest_dir": site_dir, "use_directory_urls": False}
    if path.suffix in _NOT_SOURCE:
        return File(uri, str(root), **place)
    page = SourcePage(uri, None, dest_uri=f"{uri}.html", inclusion=InclusionLevel.NOT_IN_NAV, **place)
    page.content_string = f"# {uri}\n\n{_listing(path) if path.is_dir() else _source(path)}\n"
    return page


def _listing(folder: Path) -> str:
    scripts = sorted(folder.glob("*.py"))
    return "\n".join(f"- [`{file.name}`]({folder.name}/{file.name}): {_summary(file)}" for file in scripts)


def _summary(script: Path) -> str:
    docstring = ast.get_docstring(ast.parse(script.read_text(encoding="utf-8"))) or ""
    return " ".join(docstring.partition("\n\n")[0].split())


def _source(file: Path) -> str:
    language = file.suffix.removeprefix(".") or "text"
    return f"`````{language}\n{file.read_text(encoding='utf-8')}\n`````"
