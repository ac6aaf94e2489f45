"""The arguments of `run` that apply to one start only, and are never stored."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from pathlib import Path

from streambppm._types import State
from streambppm.events.kinds import Kinds
from streambppm.runtime.live.emit.targets import EmitTarget
from streambppm.runtime.live.plan import RunPlan
from streambppm.sources.intake import FeedOptions
from streambppm.sources.kafka.client import KafkaConfig
from streambppm.sources.source import Source


@dataclass(frozen=True, kw_only=True)
class StartArguments:
    source: str
    folder: Path
    stop_at_end: bool
    overwrite: bool
    new_source: bool
    skip_missing: bool
    skip_unreadable: bool
    change_settings: bool
    emit: Sequence[EmitTarget]
    kafka_config: KafkaConfig
    executor: Executor | None
    out_uri: str | None
    write_index: Callable[[Path, State], object]  # of a folder of networks, from its summary

    def feed_options(self, plan: RunPlan, source: Source, kinds: Kinds | None) -> FeedOptions:
        """Whatever this source calls its columns, its ids are of the `kinds` that the run knows."""
        live_options = plan.live_options
        # A finished log must give the same output on any day, so it does not follow the wall clock.
        is_finished = self.stop_at_end and source.is_replayable and live_options.clock == "auto"
        reading = replace(plan.read_options, bipartite=kinds or plan.settings.bipartite)
        clock = "event" if is_finished else live_options.clock
        return FeedOptions(reading, live_options.lateness, clock, self.skip_unreadable)
