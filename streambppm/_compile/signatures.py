"""Reads `signatures.txt`: the types with which each workload calls each kernel."""

import ast
from contextlib import suppress
from functools import cache
from importlib import import_module, resources
from typing import Any, NamedTuple

import numba
from numba import types


class Call(NamedTuple):
    kernel: Any
    signature: tuple[Any, ...]


@cache
def workloads() -> dict[str, list[str]]:
    """The lines under each `[heading]`, in the file's order."""
    found: dict[str, list[str]] = {}
    for line in resources.files(__package__).joinpath("signatures.txt").read_text().splitlines():
        if line.startswith("["):
            lines = found[line.strip("[]")] = []
        elif line and not line.startswith("#"):
            lines.append(line)
    return found


def name_of(thing: Any) -> str:
    return f"{thing.__module__}.{thing.__name__}".removeprefix("streambppm.")


def parse_calls(lines: list[str]) -> list[Call]:
    """A line that names something that is gone is left out, as happens while kernels are being edited.

    >>> (call,) = parse_calls(["process.pairs._count(int32[1], (bool, float64[2, F, readonly]))"])
    >>> print(*call.signature)
    array(int32, 1d, C) Tuple(bool, readonly array(float64, 2d, F))
    """
    calls = []
    for line in dict.fromkeys(lines):
        call: Any = ast.parse(line, mode="eval").body
        with suppress(ImportError, AttributeError):
            kernel = _find(call.func)
            if hasattr(kernel, "is_compiled"):
                calls.append(Call(kernel, tuple(map(_type, call.args))))
    return calls


def _find(node: Any) -> Any:
    module, _, name = f"streambppm.{ast.unparse(node)}".rpartition(".")
    return getattr(import_module(module), name)


def _type(node: Any) -> Any:
    match node:
        case ast.Name(scalar):
            return getattr(types, scalar)
        case ast.Tuple(members):
            return types.BaseTuple.from_types([*map(_type, members)])
        case ast.Call(named_tuple, members):
            return types.BaseTuple.from_types([*map(_type, members)], _find(named_tuple))
        case ast.Subscript(element, details):
            dimensions, *traits = ast.unparse(details).strip("()").split(", ")
            layout: Any = next((trait for trait in traits if trait in ("F", "A")), "C")
            return types.Array(_type(element), int(dimensions), layout, readonly="readonly" in traits)
    return numba.from_dtype(_find(node))
