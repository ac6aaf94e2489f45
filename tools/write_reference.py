"""Write docs/reference/ from the public docstrings and the commands' help: python tools/write_reference.py"""

import inspect
import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import click
import griffe

import streambppm
from streambppm.cli import cli
from streambppm.cli.engine_options import engine_options
from streambppm.cli.input_options import input_options

FOLDER = Path(__file__).parents[1] / "docs" / "reference"
COMMAND = "python tools/write_reference.py"
WIDTH = 120
# Code, the text of a link, and a mark that would begin a list or a quotation at the start of a line.
_KEPT_TOGETHER = re.compile(r"`[^`]*`|\[[^]]*\]\(| [-+*>](?= )")

TOPICS = {
    "The model": ["BlockForecaster"],
    "Reading a log": ["read_events", "Events", "inspect_log", "Inspection"],
    "Replays and live runs": ["replay", "run", "Run", "rewind", "write_report", "sweep"],
    "Fitting and simulating": ["fit", "BlockFit", "simulate", "Simulation", "fit_hawkes", "HawkesFit"],
    "Errors and warnings": [
        "StreamBPPMError",
        "SettingsError",
        "InputError",
        "StorageError",
        "StreamBPPMWarning",
    ],
}
PYTHON_INTRODUCTION = """\
This page describes every name that you can import from `streambppm`. Everything in the subpackages is
internal. [The Python guide](../python.md) shows how the names work together, and the
[glossary](../architecture.md#glossary) explains our terms."""

COMMANDS_INTRODUCTION = """\
This page describes every command and flag. `streambppm COMMAND --help` prints the same text, and
`streambppm --version` prints the version. Durations are written like `90s`, `15min`, `1h`, `7d` or `8w`.
The [glossary](../architecture.md#glossary) explains our terms.

A command exits with 0 if it succeeds, with 2 for bad input or settings, and with 1 for any other failure."""

SHARED_FLAGS = {"Model flags": engine_options, "Reading flags": input_options}


def pages() -> dict[Path, str]:
    """The text that each page of the reference should have."""
    notice = f"<!-- Written by `{COMMAND}`. Edit the docstrings and the flags' help instead. -->"
    return {
        FOLDER / name: "\n\n".join([*paragraphs, notice]) + "\n"
        for name, paragraphs in [("python.md", python_page()), ("commands.md", commands_page())]
    }


def python_page() -> Iterator[str]:
    yield "# Python reference"
    yield wrap(PYTHON_INTRODUCTION)
    yield "| Topic | Names |\n|---|---|\n" + "\n".join(
        f"| {topic} | {', '.join(map(link, names))} |" for topic, names in TOPICS.items()
    )
    for topic, names in TOPICS.items():
        yield f"## {topic}"
        for name in names:
            yield from describe_name(name)


def describe_name(name: str) -> Iterator[str]:
    value = getattr(streambppm, name)
    members = public_members(value)
    linked = [*streambppm.__all__, *members]
    yield f"### {heading(name)}"
    yield from describe(name, value, linked)
    if len(members) > 1:
        yield wrap(f"**Methods and properties:** {', '.join(map(link, members))}.")
    for member, definition in members.items():
        yield f"#### {member}"
        yield from describe(f"{name}.{member}", definition, linked)


def public_members(value: Any) -> dict[str, Any]:
    """The methods and properties that a class itself defines."""
    names = vars(value) if inspect.isclass(value) else []
    members = {name: getattr(value, name) for name in names if not name.startswith("_")}
    return {name: m for name, m in members.items() if inspect.isroutine(m) or isinstance(m, property)}


def signature(value: Any) -> inspect.Signature:
    """What a caller passes and gets. For a dataclass, the parameters are its attributes."""
    if inspect.isclass(value) and issubclass(value, Exception):
        return inspect.Signature()
    whole = inspect.signature(value.fget if isinstance(value, property) else value)
    return whole.replace(parameters=[p for p in whole.parameters.values() if p.name != "self"])


def sections(value: Any) -> list[griffe.DocstringSection]:
    docstring = griffe.Docstring(inspect.getdoc(value) or "")
    return docstring.parse("google", warnings=False, returns_multiple_items=False, returns_named_value=False)


def describe(name: str, value: Any, public_names: Iterable[str]) -> Iterator[str]:
    call, parts = signature(value), sections(value)
    # In the docstring of `simulate`, `parameters` means its argument and not the method of that name.
    linked = set(public_names) - {*call.parameters, name.rpartition(".")[2]}
    is_result = any(section.kind == "attributes" for section in parts)
    if isinstance(value, property):
        yield fence("python", f"{name}: {type_name(call.return_annotation)}")
    elif inspect.isclass(value) and issubclass(value, Exception):
        yield fence("python", f"class {name}({', '.join(base.__name__ for base in value.__bases__)})")
    elif not is_result:
        yield fence("python", call_text(name, call))
    for section in parts:
        yield from describe_section(section, call, linked)


def describe_section(section: Any, call: inspect.Signature, linked: set[str]) -> Iterator[str]:
    match section.kind:
        case "text":
            if section.value.startswith(">>>"):
                yield "**Example**"
            yield from paragraphs_of(section.value, linked)
        case "examples":
            yield "**Example**"
            yield from paragraphs_of("\n\n".join(text for _, text in section.value), linked)
        case "parameters" | "other parameters" | "attributes":
            titles = {"parameters": "Arguments", "other parameters": "More keywords"}
            yield f"**{titles.get(section.kind.value, 'Attributes')}**"
            yield bullets(
                f"{typed_name(item.name, call.parameters)}: {add_links(item.description, linked)}"
                for item in section.value
            )
        case "returns":
            kind = type_name(call.return_annotation)
            text = add_links(section.value[0].description, linked)
            yield wrap(f"**Returns**{'' if 'Any' in kind else add_links(f' `{kind}`', linked)}: {text}")
        case "raises" | "warns":
            yield f"**{section.kind.value.title()}**"
            yield bullets(add_links(f"`{i.annotation}`: {i.description}", linked) for i in section.value)
        case "admonition":
            yield wrap(f"**{section.title}:** {add_links(section.value.description, linked)}")
        case _:
            raise ValueError(f"The reference cannot show a docstring section of the kind {section.kind}.")


def paragraphs_of(text: str, linked: set[str]) -> Iterator[str]:
    for paragraph in text.split("\n\n"):
        if paragraph.startswith(">>>"):
            yield fence("pycon", paragraph)
        elif paragraph.startswith("    "):
            yield fence("text", textwrap.dedent(paragraph))
        else:
            yield wrap(add_links(paragraph, linked))


def call_text(name: str, call: inspect.Signature) -> str:
    """The call with its defaults. The types are left to the list of arguments."""
    bare = inspect.Signature([p.replace(annotation=p.empty) for p in call.parameters.values()])
    return textwrap.fill(
        name + str(bare).replace("'", '"'), 80, subsequent_indent=" " * 4, break_on_hyphens=False
    )


def typed_name(name: str, parameters: Mapping[str, inspect.Parameter]) -> str:
    kind = type_name(parameters[name].annotation) if name in parameters else "Any"
    return f"**`{name}`**" + ("" if kind == "Any" else f" (`{kind}`)")


def type_name(annotation: Any) -> str:
    """A type as a programmer would write it, without module paths."""
    text = inspect.formatannotation(annotation).strip("'")
    if "_array_like" in text:
        return "ArrayLike"
    if text.startswith("numpy.ndarray"):
        return "numpy.ndarray"
    text = text.replace("pyarrow.lib.", "pyarrow.").replace("PathLike[str]", "PathLike")
    return re.sub(r"\b(?!pyarrow)(?:\w+\.)+", "", text)


def add_links(text: str, linked: set[str]) -> str:
    """Link the public names in backticks, and the pages of the manual that are named by their path."""
    text = re.sub(r"`(\w+)`", lambda found: link(found[1]) if found[1] in linked else found[0], text)
    return re.sub(r"\bdocs/([\w-]+\.md)", r"[\g<0>](../\1)", text)


def heading(name: str) -> str:
    # Anchors ignore case, so `Run` and `run` need different headings.
    return f"{name} (class)" if name != name.lower() and name.lower() in streambppm.__all__ else name


def link(name: str) -> str:
    return f"[`{name}`](#{anchor(heading(name))})"


def anchor(title: str) -> str:
    return re.sub(r"[^\w -]", "", title).lower().replace(" ", "-")


def commands_page() -> Iterator[str]:
    commands = dict(sorted(cli.commands.items()))
    shared = {title: flag_lines(click.command()(add(lambda: None))) for title, add in SHARED_FLAGS.items()}
    yield "# Command reference"
    yield from map(wrap, COMMANDS_INTRODUCTION.split("\n\n"))
    yield "| Command | What it does |\n|---|---|\n" + "\n".join(
        f"| [`{name}`](#{name}) | {command.get_short_help_str(limit=200)} |"
        for name, command in commands.items()
    )
    for name, command in commands.items():
        yield f"## {name}"
        yield from describe_command(command, shared)
    for title, lines in shared.items():
        yield f"## {title}"
        yield bullets(lines.values())


def describe_command(command: click.Command, shared: dict[str, dict[str, str]]) -> Iterator[str]:
    usage = command.collect_usage_pieces(click.Context(command))
    yield fence("text", " ".join(["streambppm", str(command.name), *usage]))
    for paragraph in inspect.cleandoc(command.help or "").split("\n\n"):
        if paragraph.startswith("\b"):  # click's mark for text that must not be rewrapped
            yield fence("text", textwrap.dedent(paragraph.removeprefix("\b\n")))
        else:
            yield wrap(help_as_markdown(paragraph))
    own, pointers = flag_lines(command), []
    for title, lines in shared.items():
        taken = [flag for flag, line in lines.items() if own.get(flag) == line]
        if len(taken) > 2:  # one or two are quicker to read in place
            own = {flag: line for flag, line in own.items() if flag not in taken}
            pointers.append(pointer_to_shared(title, taken, [flag for flag in lines if flag not in taken]))
    if own:
        yield bullets(own.values())
    if pointers:
        yield wrap(" ".join(pointers))


def pointer_to_shared(title: str, taken: list[str], others: list[str]) -> str:
    section = f"[{title.lower()}](#{anchor(title)})"
    if not others:
        return f"It takes all the {section}."
    if len(others) < len(taken):
        return help_as_markdown(f"It takes the {section} except {', '.join(others)}.")
    return help_as_markdown(f"Of the {section}, it takes {', '.join(taken)}.")


def flag_lines(command: click.Command) -> dict[str, str]:
    """For each flag of a command, its line of the help."""
    context = click.Context(command)
    flags = [parameter for parameter in command.params if isinstance(parameter, click.Option)]
    records = {flag.opts[0]: flag.get_help_record(context) for flag in flags}
    return {flag: f"**`{r[0]}`**: {help_as_markdown(r[1])}" for flag, r in records.items() if r}


def help_as_markdown(text: str) -> str:
    text = re.sub(r" +\[((?:default|required)[^]]*)\]$", lambda m: f" {m[1][0].upper()}{m[1][1:]}.", text)
    text = re.sub(r"`[^`]*`|(--[a-z][a-z-]*)", lambda found: f"`{found[1]}`" if found[1] else found[0], text)
    return text


def wrap(text: str, first: str = "", later: str = "") -> str:
    unbroken = _KEPT_TOGETHER.sub(lambda found: found[0].replace(" ", "\0"), " ".join(text.split()))
    options: dict[str, Any] = {"break_long_words": False, "break_on_hyphens": False}
    lines = textwrap.fill(unbroken, WIDTH, initial_indent=first, subsequent_indent=later, **options)
    return lines.replace("\0", " ")


def bullets(items: Iterable[str]) -> str:
    return "\n".join(wrap(item, "- ", "  ") for item in items)


def fence(language: str, code: str) -> str:
    return f"```{language}\n{code}\n```"


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
        print(f"Wrote {path}")
