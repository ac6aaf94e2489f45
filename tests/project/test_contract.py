"""All that is public is listed in contract.txt. Programs rely on those lines, so only ever add to them."""

import ast
import dataclasses
import inspect
from pathlib import Path
from typing import get_args

import pytest

import streambppm
from streambppm.cli import cli as commands
from streambppm.evaluation.alerts import KINDS as ALERT_KINDS
from streambppm.online.tables import INCIDENT_KINDS, SCHEMAS
from streambppm.runtime.live.emit.messages import KEY_COLUMNS as MESSAGE_KEYS
from streambppm.runtime.live.shared_state import SharedState, Status
from streambppm.runtime.networks import ranking
from streambppm.serve import app
from streambppm.serve.answers import health_of_all
from streambppm.sources.rejects import REJECT_KINDS
from streambppm.storage.migrations import READABLE_FORMATS

PINNED = Path(__file__).with_name("contract.txt")


def parameters(name, function):
    """A parameter's position counts only where callers can pass it by position."""
    own = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    yield f"call {name}"
    for position, each in enumerate(own):
        place = f" at {position}" if each.kind is each.POSITIONAL_OR_KEYWORD else ""
        yield f"call {name} {each.replace(annotation=each.empty)}{place}"


def library():
    for name in streambppm.__all__:
        thing = getattr(streambppm, name)
        if inspect.isfunction(thing):
            yield from parameters(name, thing)
            continue
        yield f"class {name}({', '.join(base.__name__ for base in thing.__bases__)})"
        if dataclasses.is_dataclass(thing):
            yield from (f"attribute {name}.{field.name}" for field in dataclasses.fields(thing))
        elif not issubclass(thing, Exception):
            yield from parameters(name, thing.__init__)
        for member in (member for member in vars(thing) if not member.startswith("_")):
            found = getattr(thing, member)
            yield from (
                parameters(f"{name}.{member}", found) if callable(found) else [f"attribute {name}.{member}"]
            )


def flags():
    for name, command in commands.commands.items():
        yield f"command {name}"
        for option in command.params:
            default = option.default if isinstance(option.default, str | int | float) else None
            for flag in (*option.opts, *option.secondary_opts):
                yield f"command {name} {flag}" + (f" = {default}" if default else "")
                yield from (f"command {name} {flag} {each}" for each in getattr(option.type, "choices", ()))


def routes():
    tables = (node for node in ast.walk(ast.parse(inspect.getsource(app))) if isinstance(node, ast.Dict))
    keys = [key.value for table in tables for key in table.keys if isinstance(key, ast.Constant)]
    for path in (key for key in keys if key.startswith("/")):
        yield from (f"route {path}", f"route {path}?network")
        if answer := getattr(app.Answers, path[1:], None):
            names = list(inspect.signature(answer).parameters)[1:]
            yield from (f"route {path}?{name}" for name in names)


def stored():
    yield from (f"format {version}" for version in READABLE_FORMATS)
    for name, schema in SCHEMAS.items():
        yield from (f"column {name}.{field.name} {field.type}" for field in schema)
    yield from (f"message {kind} keyed by {', '.join(key)}" for kind, key in MESSAGE_KEYS.items())
    yield from (f"column networks.{field.name} {field.type}" for field in ranking.SCHEMA)
    yield from (f"answer /health {key}" for key in health_of_all(SharedState()))
    values = {
        "alert kind": (*ALERT_KINDS, *INCIDENT_KINDS),
        "network health": ranking.HEALTH,
        "run status": get_args(Status),
        "set_aside kind": REJECT_KINDS,
    }
    yield from (f"value {what} {value}" for what, own in values.items() for value in own)


def summaries(folder):
    log = folder / "log.csv"
    streambppm.simulate({"sizes": [5, 5], "baseline": 0.5, "time_unit": "h"}, log, duration="15d")
    sites = [event | {"site": "north"} for event in streambppm.read_events(log)]
    results = {
        "replay": streambppm.replay(log, folder / "replay", n_blocks=1, links=True),
        "run": streambppm.run(log, folder / "run", n_blocks=1, stop_at_end=True),
        "fit": streambppm.fit(log, folder / "fit", n_blocks=1),
        "networks": streambppm.fit(sites, folder / "networks", by="site", n_blocks=1),
    }
    for kind, result in results.items():
        yield from (f"summary {kind} {key}" for key in result.summary)
    yield from (f"summary replay rmse.{model}" for model in results["replay"].summary["rmse"])
    yield from (f"value refit kind {kind}" for kind in results["replay"].table("refits")["kind"].to_pylist())


@pytest.fixture(scope="module")
def public(tmp_path_factory):
    return {*library(), *flags(), *routes(), *stored(), *summaries(tmp_path_factory.mktemp("contract"))}


def test_nothing_public_has_gone_or_changed(public):
    assert sorted(set(PINNED.read_text().splitlines()) - public) == []


def test_nothing_is_public_by_accident(public):
    assert sorted(public - set(PINNED.read_text().splitlines())) == []


def test_type_checkers_see_the_names_that_load():
    statements = ast.walk(ast.parse(inspect.getsource(streambppm)))
    imports = [node for node in statements if isinstance(node, ast.ImportFrom)]
    homes = {alias.name: node.module for node in imports for alias in node.names}
    assert homes == {name: getattr(streambppm, name).__module__ for name in streambppm.__all__}
