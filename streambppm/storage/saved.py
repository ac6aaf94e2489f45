"""Reads stored engines: a file from `save`, or a run folder's checkpoint."""

import logging
import time
from pathlib import Path

from streambppm._types import State
from streambppm.errors import InputError, StorageError
from streambppm.events.batch import EventArrays
from streambppm.online.engine import Engine
from streambppm.online.window import MemoryStore
from streambppm.storage.folder import CHECKPOINT, FALLBACK
from streambppm.storage.networks import check_one_network
from streambppm.storage.parts import read_events_part
from streambppm.storage.stage import StagingArea
from streambppm.storage.state_file import read_state, wrap_corrupt_state

# A live run may commit while its folder is being read, and then the reading starts again.
_ATTEMPTS = 6

_log = logging.getLogger("streambppm")


def whole_state(engine: Engine) -> State:
    parts = {str(part): vars(engine.window.store.read(part)) for part in engine.window.parts}
    return {"engine": engine.state(), "parts": parts}


def engine_from(state: State) -> Engine:
    store = MemoryStore({int(part): EventArrays(**rows) for part, rows in state["parts"].items()})
    return Engine.from_state(state["engine"], store=store)


def load_engine(path: Path) -> Engine:
    """Changes no file."""
    with wrap_corrupt_state(path):
        return engine_from(_with_window(path) if path.is_dir() else read_state(path))


def stored_engine(path: Path) -> tuple[Engine, float | None]:
    """An engine without its window, for questions only, and how far a live run's stream had come."""
    with wrap_corrupt_state(path):
        state = latest_checkpoint(path)[0] if path.is_dir() else read_state(path)
        return engine_from(state | {"parts": {}}), state.get("driver", {}).get("present")


def has_checkpoint(folder: Path) -> bool:
    # A commit renames one to the other, so a single look at each could miss both.
    return any((folder / name).exists() for name in (CHECKPOINT, FALLBACK, CHECKPOINT))


def latest_checkpoint(folder: Path) -> tuple[State, bool]:
    """The newest checkpoint that can be read, and whether a newer one is damaged."""
    if not has_checkpoint(folder):
        check_one_network(folder)
        raise InputError(f"{folder} has no checkpoint. Give the --out folder of a replay or a run.")
    damage: StorageError | None = None
    for name in (CHECKPOINT, FALLBACK) * _ATTEMPTS:
        try:
            state = read_state(folder / name)
        except StorageError as error:
            if not isinstance(error.__cause__, FileNotFoundError):
                damage = damage or error
        except InputError:
            if (folder / name).is_file():
                raise
        else:
            if damage is not None:
                _log.warning("%s is damaged, so the checkpoint before it is used.", folder / CHECKPOINT)
            return state, damage is not None
    raise damage or StorageError(f"The checkpoint in {folder} keeps vanishing. Try again in a moment.")


def _with_window(folder: Path) -> State:
    for attempt in range(_ATTEMPTS):
        state, _ = latest_checkpoint(folder)
        commit, parts = state["folder"]["commit"], state["engine"]["window"]["parts"]
        try:
            return state | {
                "parts": {
                    part: vars(read_events_part(StagingArea(folder), commit, part)) for part, *_ in parts
                }
            }
        except StorageError as error:
            failure = error
            time.sleep(0.02 * attempt)
    raise failure
