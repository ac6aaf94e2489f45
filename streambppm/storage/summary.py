"""Reads `summary.json`. It loads nothing of the engine, so a report stays light."""

import json
from pathlib import Path

from streambppm._types import State
from streambppm.errors import InputError
from streambppm.storage.file_names import SUMMARY
from streambppm.storage.networks import check_one_network
from streambppm.storage.state_file import check_format


def read_summary(folder: Path) -> State:
    path = folder / SUMMARY
    if not path.is_file():
        check_one_network(folder)
        raise InputError(
            f"{folder} has no summary.json. Give the --out folder of a replay, a fit, "
            "or a run that has reached its first checkpoint."
        )
    try:
        summary: State = json.loads(path.read_bytes())
        version = summary["format"]
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged, or streambppm did not write it. Check the folder.") from error
    check_format(path, version)
    return summary
