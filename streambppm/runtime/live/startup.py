"""Opens a source and a run folder, new or stored, and runs the live loop on them."""

import logging
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

from streambppm.errors import InputError, SettingsError
from streambppm.online.warm_up import LEAST_TIMES
from streambppm.online.workload import check_open_forecasts
from streambppm.runtime.live.arguments import StartArguments
from streambppm.runtime.live.emit.outbox import Outbox
from streambppm.runtime.live.emit.targets import open_sinks
from streambppm.runtime.live.loop import LiveLoop
from streambppm.runtime.live.network import LiveNetwork
from streambppm.runtime.live.networks.network_set import NetworkSet
from streambppm.runtime.live.networks.plans import past_of_networks, without_network_blocks
from streambppm.runtime.live.plan import PastRun, RunPlan, fresh_plan, refuse_unknown, resumed_plan
from streambppm.runtime.live.problems import ProblemMonitor
from streambppm.runtime.live.shared_state import SharedState
from streambppm.runtime.result import Run
from streambppm.sources.intake import Intake
from streambppm.sources.opening import open_source
from streambppm.sources.source import Source, SourceReplacedError
from streambppm.storage.file_names import REJECTED
from streambppm.storage.folder import check_unused, holding
from streambppm.storage.networks import read_marker
from streambppm.storage.saved import has_checkpoint, latest_checkpoint
from streambppm.storage.state_file import wrap_corrupt_state

# They mostly wait for the disk. A single network uses one at a time.
_WRITER_THREADS = 4

_log = logging.getLogger("streambppm")


def run_live(
    start: StartArguments,
    options: dict[str, Any],
    shared: SharedState | None,
    should_stop: Callable[[], bool],
) -> Run:
    """Nothing in the folder changes until the settings are checked, and the source and sinks are open."""
    refuse_unknown(options)
    path = start.folder
    with ExitStack() as stack:
        if folder_exists := path.exists():
            stack.enter_context(holding(path))
        plan, source = _open(start, _plan(start, options))
        loop_state = plan.loop_state
        stack.enter_context(closing(source))
        sinks = open_sinks(start.emit, start.source, start.kafka_config, not plan.is_same_source, stack)
        if not folder_exists:
            stack.enter_context(holding(path))
            check_unused(path, start.overwrite)  # another process may have been quicker
        outbox = Outbox(sinks, loop_state.get("outbox", {}))
        writer = stack.enter_context(ThreadPoolExecutor(_WRITER_THREADS, "streambppm-checkpoint"))
        parts = [source, *sinks, start.executor]
        pipeline: LiveNetwork | NetworkSet
        intake: Intake
        if plan.read_options.by is None:
            monitor = ProblemMonitor(parts, outbox, loop_state.get("monitor"))
            pipeline = LiveNetwork(start, plan, source, outbox.builder(), monitor, shared, writer)
            pipeline.begin_alone(outbox.state(), should_stop)
            intake = pipeline.feed
        else:
            monitor = ProblemMonitor(parts, outbox, None)
            pipeline = stack.enter_context(
                closing(NetworkSet(start, plan, source, outbox, monitor, shared, writer))
            )
            pipeline.begin(should_stop)
            intake = pipeline.splitter
        summary = LiveLoop(pipeline, outbox).run(should_stop)
        if isinstance(pipeline, LiveNetwork):
            pipeline.reporter.log_hints()
        if intake.is_holding and pipeline.has_finished():
            raise InputError(intake.problems()["unreadable_input"])
    if not should_stop():
        _check_outcome(summary, source, start)
    return Run(path, summary)


def _check_outcome(summary: dict[str, Any], source: Source, start: StartArguments) -> None:
    if summary["rejected"] and not (summary["events"] or summary["held"] or summary.get("networks")):
        raise InputError(
            f"No row of {source.name} could be used; {start.folder / REJECTED} says why. "
            "Check --sender, --receiver, --time and --time-unit."
        )
    if "networks" not in summary and not summary["refits"] + summary["warm_up_refits"]:
        _log.warning(
            "The source ended before the first refit, so nothing has been forecast yet. That needs events "
            "at %d distinct times.",
            LEAST_TIMES,
        )


def _plan(start: StartArguments, given: dict[str, Any]) -> RunPlan:
    path, past = start.folder, None
    with wrap_corrupt_state(path):
        if not start.overwrite and (marker := read_marker(path)):
            past = past_of_networks(path, marker)
        elif not start.overwrite and has_checkpoint(path):
            past = PastRun.of(*latest_checkpoint(path))
            if not start.new_source and "entry" in past.stored["driver"].get("feed", {}).get("position", {}):
                raise SettingsError(
                    f"{path} is one network of a run with --by. Give that run's folder as --out. To go on "
                    "with this network alone, add --new-source, and --where if the source has others too."
                )
        else:
            check_unused(path, start.overwrite)
        given, network_blocks = without_network_blocks(given, past)
        if past is None:
            plan = fresh_plan(start.source, path, given, start.new_source)
        else:
            plan = resumed_plan(start.source, path, given, past, start.new_source, start.change_settings)
    check_open_forecasts(plan.settings)
    return replace(plan, network_blocks=network_blocks)


def _open(start: StartArguments, plan: RunPlan) -> tuple[RunPlan, Source]:
    """A --new-source that has stayed in the command applies again once the source is replaced."""
    position = plan.loop_state["feed"]["position"] if plan.is_same_source else None
    try:
        return plan, open_source(
            start.source,
            position,
            plan.read_options,
            stop_at_end=start.stop_at_end,
            kafka_config=start.kafka_config,
            skip_missing=start.skip_missing,
        )
    except SourceReplacedError:
        if not start.new_source:
            raise
    return _open(start, replace(plan, is_same_source=False, is_read_anew=True, is_changed=True))
