"""The reference is up to date, and describes every public name, argument, result and flag."""

import dataclasses
import inspect
import re

import click
import pytest
import write_reference as reference

import streambppm
from streambppm.cli import cli
from streambppm.online.settings import DEFAULTS
from streambppm.readers.options import READ_KEYWORDS
from streambppm.runtime.live.options import LIVE_DEFAULTS

PUBLIC = {name: getattr(streambppm, name) for name in streambppm.__all__}
PUBLIC |= {
    f"{name}.{member}": definition
    for name, value in PUBLIC.items()
    for member, definition in reference.public_members(value).items()
}
# What each function accepts through **options.
OPTIONS = {
    "inspect_log": {*READ_KEYWORDS},
    "fit": {*READ_KEYWORDS},
    "replay": {*READ_KEYWORDS, *DEFAULTS},
    "sweep": {*READ_KEYWORDS, *DEFAULTS},
    "run": {*READ_KEYWORDS, *DEFAULTS, *LIVE_DEFAULTS},
}


def described(value, *kinds):
    """The descriptions in these sections of a docstring, by name."""
    items = [item for section in reference.sections(value) if section.kind in kinds for item in section.value]
    return {item.name.lstrip("*"): item.description for item in items if item.description}


def test_the_reference_is_up_to_date():
    stale = [path.name for path, text in reference.pages().items() if path.read_text("utf-8") != text]
    assert not stale, f"A docstring or a flag has changed. Run `{reference.COMMAND}`."


def test_every_public_name_has_a_topic():
    assert sorted(name for names in reference.TOPICS.values() for name in names) == sorted(streambppm.__all__)


@pytest.mark.parametrize("name", PUBLIC)
def test_every_argument_and_result_is_described(name):
    value = PUBLIC[name]
    call = reference.signature(value)
    assert value.__doc__
    kind = "attributes" if dataclasses.is_dataclass(value) else "parameters"
    assert described(value, kind).keys() == call.parameters.keys()
    if inspect.isroutine(value):
        assert bool(described(value, "returns")) == (call.return_annotation is not None)


@pytest.mark.parametrize("name", PUBLIC)
def test_every_keyword_of_options_is_described_there_or_one_link_away(name):
    value = PUBLIC[name]
    rest = [p.name for p in reference.signature(value).parameters.values() if p.kind is p.VAR_KEYWORD]
    assert bool(rest) == (name in OPTIONS)
    if rest:
        mentioned = re.findall(r"`(\w+)`", described(value, "parameters")[rest[0]])
        homes = [value, *(PUBLIC[each] for each in mentioned if each in PUBLIC)]
        found = {keyword for home in homes for keyword in described(home, "parameters", "other parameters")}
        assert OPTIONS[name] - found == set()


@pytest.mark.parametrize("command", cli.commands.values(), ids=list(cli.commands))
def test_every_flag_and_argument_of_a_command_is_described(command):
    for parameter in command.params:
        if isinstance(parameter, click.Option):
            assert parameter.help, parameter.name
        else:
            assert parameter.human_readable_name.removesuffix("...") in command.help


def test_the_help_of_fit_gives_the_librarys_effort():
    """The command cannot import that default without loading numba."""
    effort = next(flag for flag in cli.commands["fit"].params if flag.name == "effort")
    assert effort.help.endswith(
        f"[default: {reference.signature(streambppm.fit).parameters['effort'].default}]"
    )
