"""The tutorial runs from top to bottom, and prints what it shows."""

import re
import shlex
from pathlib import Path

import pytest

PAGE = Path(__file__).parents[2] / "docs" / "tutorial.md"
# Times, ids and lone digits must match exactly. Other numbers may round differently on another processor.
TOKEN = re.compile(
    r"(?P<gap>\s*\.\.\.\s*)|(?P<space>\s+)|(?P<rule>─+)|\d{4}-\d\d-\d\d[ T][\d:]+|[a-z]+-\d+"
    r"|(?P<number>\d[\d,.]*\d|\d(?=-)|(?<=-)\d)|."
)
PATTERNS = {"gap": ".*?", "space": r"\s+", "rule": "─+", "number": r"(\d(?:[\d,.]*\d)?)"}


def shows(shown, printed):
    """Whether the texts agree, but for spacing, the last digit of a number, and what `...` leaves out."""
    tokens = list(TOKEN.finditer(shown.strip()))
    pattern = "".join(PATTERNS.get(token.lastgroup) or re.escape(token[0]) for token in tokens)
    if not (match := re.fullmatch(pattern, printed.strip(), re.DOTALL)):
        return False
    numbers = [token[0] for token in tokens if token.lastgroup == "number"]
    return all(
        abs(float(a.replace(",", "")) - float(b.replace(",", ""))) < 1.5 / 10 ** len(a.partition(".")[2])
        for a, b in zip(numbers, match.groups(), strict=True)
    )


@pytest.mark.parametrize(
    ("printed", "agrees"),
    [
        ("ann-10 in 4 blocks\nmore\nlines\nwait 9.3 (5-22)", True),
        ("ann-10  in 4 blocks\nwait 9.4 (4-23)", True),
        ("ann-10 in 4 blocks\nwait 9.5 (5-22)", False),
        ("ann-11 in 4 blocks\nwait 9.3 (5-22)", False),
        ("ann-10 in 5 blocks\nwait 9.3 (5-22)", False),
        ("ann-10 in 4 blocks\nwait 9.3 (5-22)\nmore", False),
    ],
)
def test_only_rounding_and_marked_gaps_are_forgiven(printed, agrees):
    assert shows("ann-10 in 4 blocks\n...\nwait 9.3 (5-22)", printed) == agrees


def test_it_prints_what_it_shows(cli, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", PAGE.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)
    assert {language for language, _ in blocks} == {"console", "python", "text"}
    for language, code in blocks:
        if language == "python":
            exec(compile(code, PAGE.name, "exec"), {})
        elif language == "text":  # the output of the Python before it
            assert shows(code, printed := capsys.readouterr().out), printed
        else:
            for step in code.split("$ streambppm ")[1:]:
                command, _, shown = step.partition("\n")
                outcome = cli(*shlex.split(command))
                assert outcome.status == 0, outcome.err
                assert shows(shown, outcome.out), f"{command} printed:\n{outcome.out}"
