"""Plans for a folder of networks as a whole, and for each network in it."""

import math
import os
from dataclasses import dataclass, replace
from pathlib import Path

from streambppm._types import State
from streambppm.errors import SettingsError, StreamBPPMError
from streambppm.events.kinds import Kinds
from streambppm.online.settings import PERIODS, Settings
from streambppm.readers.options import ReadOptions
from streambppm.runtime.blocks_file import read_network_blocks
from streambppm.runtime.live.plan import PastRun, RunPlan, merged_settings
from streambppm.runtime.live.source_switch import rejected_so_far
from streambppm.runtime.networks.ranking import rank_networks
from streambppm.storage.folder import check_unused
from streambppm.storage.networks import NetworkFolders
from streambppm.storage.saved import has_checkpoint, latest_checkpoint, stored_engine
from streambppm.storage.source_checkpoint import read_source_checkpoint
from streambppm.storage.state_file import wrap_corrupt_state


def past_of_networks(top: Path, marker: State) -> PastRun | None:
    """None if there is nothing to go on from."""
    if "unfinished" in marker:
        raise SettingsError(
            f"{top} holds an unfinished {marker['kind']}. Start that again to finish it, choose another "
            "folder, or add --overwrite."
        )
    if marker["kind"] == "fit" or "settings" not in marker:
        check_unused(top, overwrite=False)
    paths = NetworkFolders(top).paths.values()
    if (stored := read_source_checkpoint(top)) is not None:
        has_rows = paths or stored["driver"]["held"] or stored["journal"]["files"]
        return PastRun(stored, stored["settings"], has_history=bool(has_rows))
    if (example := next(filter(has_checkpoint, paths), None)) is None:
        return None
    # All networks were read alike, so any one tells how.
    loop_state = latest_checkpoint(example)[0]["driver"]
    read = marker["left_out"] | {key: value for key, value in loop_state["read"].items() if key == "input"}
    handover = {
        "read": read,
        "reading": loop_state["reading"] | {"by": marker["by"]},
        "conduct": loop_state["conduct"],
    }
    return PastRun({"driver": handover}, marker["settings"], has_history=True)


def without_network_blocks(given: State, past: PastRun | None) -> tuple[State, State | None]:
    """Take a blocks file that has the network column out of the options, and return its groups too."""
    if isinstance(given.get("blocks"), str | os.PathLike):
        reading = past.stored["driver"]["reading"] if past else {}
        options = {name: given.get(name, reading.get(name)) for name in ("by", "fold_ids", "bipartite")}
        stated = ReadOptions(**{name: value for name, value in options.items() if value is not None})
        if stated.by is not None and (blocks := read_network_blocks(Path(given["blocks"]), stated)):
            return {name: value for name, value in given.items() if name != "blocks"}, blocks
    return given, None


def known_kinds(top: Path, plan: RunPlan) -> Kinds | None:
    """In a bipartite run that goes on, the kinds of node that its networks have."""
    if plan.stored is not None and plan.settings.bipartite:
        for path in filter(has_checkpoint, NetworkFolders(top).paths.values()):
            try:
                if kinds := stored_engine(path)[0].kinds:
                    return kinds
            except StreamBPPMError:  # it fails in its own turn
                continue
    return None


def overlap_with_networks(top: Path, loop_state: State) -> State:
    """The splitter's state for a new source, which may repeat the bad rows that the folder has counted."""
    if not (
        rejected := loop_state
        and rejected_so_far(loop_state["read"], loop_state.get("feed", {}).get("counts", {}))
    ):
        return {}
    last_time = max(
        (row["last_time"] for row in rank_networks(top) if row["last_time"] is not None), default=-math.inf
    )
    counts = {"rows": 0, "rejected": rejected, "self_loops": 0}
    return {"overlap": {"last_time": last_time, "last_pairs": [], "counts": counts}}


@dataclass(frozen=True)
class NetworkPlans:
    """A network keeps the settings that it has, but for those that were changed for the whole run.

    Attributes:
        source_id: Names the source as the networks see it. A network whose checkpoint has another one goes
            on as a run does with a new source.
        changes: Every setting that has been given with --change-settings.
        blocks: Known groups by network, for those that are yet to come.
    """

    run: RunPlan
    source_id: str
    changes: State
    blocks: State

    @classmethod
    def of(cls, run: RunPlan, source_name: str) -> "NetworkPlans":
        stored = run.stored or {}
        source_id = f"{source_name} as a run with --by split it ({os.urandom(6).hex()})"
        changes = stored.get("changes", {})
        if "pace" in run.confirmed:
            changes = {name: value for name, value in changes.items() if name not in PERIODS}
        return cls(
            run,
            stored["source_id"] if run.is_same_source else source_id,
            changes | run.confirmed,
            run.network_blocks or stored.get("blocks", {}),
        )

    def plan(self, network: str, path: Path) -> RunPlan:
        run, reading = self.run, replace(self.run.read_options, by=None)
        if not has_checkpoint(path):
            known = {"blocks": self.blocks[network], "n_blocks": "auto"} if network in self.blocks else {}
            settings = Settings.of(**run.settings.to_json() | known)
            return RunPlan(settings, reading, run.live_options, [self.source_id])
        stored, is_fallback = latest_checkpoint(path)
        with wrap_corrupt_state(path):
            loop_state, before = stored["driver"], PastRun.of(stored, is_fallback).settings
            return RunPlan(
                merged_settings(self.changes, before, reading)[0],
                reading,
                run.live_options,
                [self.source_id],
                stored,
                is_same_source=loop_state.get("source", {}).get("identities") == [self.source_id],
                is_read_anew=ReadOptions(**loop_state["reading"]) != reading,
                is_fallback=is_fallback,
            )

    def state(self) -> State:
        kept = {"source_id": self.source_id, "changes": self.changes, "blocks": self.blocks}
        return kept | {"settings": self.run.settings.to_json()}
