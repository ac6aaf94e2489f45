"""Opens a sink for each target of `emit`."""

import re
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing
from typing import TypeAlias

from streambppm._types import State
from streambppm.errors import SettingsError
from streambppm.runtime.live.emit.kafka import KafkaSink
from streambppm.runtime.live.emit.messages import KEY_COLUMNS
from streambppm.runtime.live.emit.sinks import CallbackSink, Sink, StdoutSink
from streambppm.sources.kafka.client import KafkaAddress, KafkaClient, KafkaConfig
from streambppm.sources.opening import is_kafka

EmitTarget: TypeAlias = str | Callable[[State], object]

_WITH_TYPES = re.compile(r"([\w, ]*)=(.*)", re.DOTALL)


def open_sinks(
    targets: Iterable[EmitTarget], source: str, config: KafkaConfig, must_reach: bool, stack: ExitStack
) -> list[Sink]:
    """No error quotes a target, as it may hold a secret.

    Args:
        must_reach: Refuse a topic that cannot be reached, instead of waiting for it. On a first start
            the address may well be mistyped.
        stack: Closes the sinks.
    """
    sinks: list[Sink] = []
    for target, types in _distinct(targets):
        sink = stack.enter_context(closing(_open(target, source, config, sinks)))
        if isinstance(sink, KafkaSink):
            sink.check(must_reach=must_reach)
        sink.types = types or sink.types
        sinks.append(sink)
    return sinks


def is_stdout(target: str) -> bool:
    return _split(target)[0] == "-"


def _split(target: EmitTarget) -> tuple[EmitTarget, frozenset[str]]:
    """The target without its prefix `TYPES=`, and those types if there are any."""
    if isinstance(target, str) and (match := _WITH_TYPES.fullmatch(target)):
        return match[2], _parse_types(match[1])
    return target, frozenset()


def _distinct(targets: Iterable[EmitTarget]) -> list[tuple[EmitTarget, frozenset[str]]]:
    """Split each target. An address that is given twice counts once."""
    found: list[tuple[EmitTarget, frozenset[str]]] = []
    for target, types in map(_split, targets):
        if isinstance(target, str) and is_kafka(target):
            target = str(KafkaAddress.of(target))
        earlier = next((pair for pair in found if isinstance(target, str) and pair[0] == target), None)
        if earlier is None:
            found.append((target, types))
        elif earlier[1] != types:
            raise SettingsError("emit (--emit) names a target twice. Name it once, like alert,refit=TARGET.")
    return found


def _parse_types(text: str) -> frozenset[str]:
    names = frozenset(name.strip() for name in text.split(","))
    if not names <= {*KEY_COLUMNS, "all"}:
        raise SettingsError(
            f"emit (--emit) has an unknown type before its =. Choose from {', '.join(KEY_COLUMNS)} and all."
        )
    return frozenset(KEY_COLUMNS) if "all" in names else names


def _open(target: EmitTarget, source: str, config: KafkaConfig, earlier: list[Sink]) -> Sink:
    if callable(target):
        return CallbackSink(target, 1 + sum(isinstance(other, CallbackSink) for other in earlier))
    if target == "-":
        return StdoutSink()
    if isinstance(target, str) and target.lower().startswith(("http://", "https://")):
        from streambppm.runtime.live.emit.webhook import WebhookSink

        return WebhookSink(target, {other.name for other in earlier})
    if not (isinstance(target, str) and is_kafka(target)):
        raise SettingsError(
            "emit (--emit) is - for standard output, kafka://host:port/topic, or the URL of a webhook."
        )
    if KafkaAddress.of(target).partitions is not None:
        raise SettingsError("emit (--emit) takes a whole topic. Leave out its partitions.")
    if is_kafka(source) and KafkaAddress.of(source) == KafkaAddress.of(target):
        raise SettingsError("emit (--emit) names the topic that the run reads. Choose another.")
    return KafkaSink(KafkaClient(KafkaAddress.of(target), config))
