"""The manual builds into a site that needs no other host, and a broken link stops the build."""

import json
import re
from pathlib import Path

import pytest
from mkdocs.commands.build import build
from mkdocs.config import load_config
from mkdocs.exceptions import Abort

ROOT = Path(__file__).parents[2]


def test_the_site_builds(tmp_path):
    """If this aborts, the captured log names the broken link, or the page that mkdocs.yml lacks."""
    build(load_config(str(ROOT / "mkdocs.yml"), site_dir=str(tmp_path)))
    for page in tmp_path.rglob("*.html"):
        html = page.read_text("utf-8")
        assert re.findall(r'<(?:link|script|img)\b[^>]*="(?:https?:)?//[^>]*', html) == []
        # Unlike GitHub, Python-Markdown takes a list or a table for prose unless a blank line precedes it.
        paragraphs = re.findall(r"<p>(.*?)</p>", html, re.DOTALL)
        assert [text for text in paragraphs if re.search(r"\n(- |1\. |\|)", text)] == [], page.name
    searchable = {
        entry["location"]
        for entry in json.loads((tmp_path / "search/search_index.json").read_bytes())["docs"]
    }
    assert {"index.html", "docs/reference/python.html#learn_one", "examples/live_loop.py.html"} <= searchable


@pytest.mark.parametrize("target", ["docs/page.md#lost", "docs/lost.md", "lost.py", "lost"])
def test_a_broken_link_stops_the_build(target, tmp_path, caplog):
    (tmp_path / "docs").mkdir()
    (tmp_path / "docs/page.md").write_text("# Page\n\n[Sound](../README.md#front)")
    (tmp_path / "README.md").write_text(f"# Front\n\n[Broken]({target})")
    folders = {"docs_dir": str(tmp_path / "docs"), "site_dir": str(tmp_path / "site")}
    config = load_config(str(ROOT / "mkdocs.yml"), nav=["README.md", "docs/page.md"], **folders)
    with pytest.raises(Abort, match="1 warnings"):
        build(config)
    assert f"'{target}'" in caplog.text
