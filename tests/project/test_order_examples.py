"""The streams that docs/order.md shows have the outcomes that it describes."""

import json
import re
from pathlib import Path

import pytest

import streambppm

PAGE = Path(__file__).parents[2] / "docs" / "order.md"


def rows_under(heading):
    section = PAGE.read_text().partition(f"\n## {heading}\n")[2].partition("\n#")[0]
    return re.findall(r"\w+,\w+,\d{4}-\S+", section)


@pytest.mark.parametrize(
    ("heading", "column", "options", "events", "lost"),
    [
        ("Lateness", slice(None), {"lateness": "10s"}, 4, {"late": "09:00:01"}),
        ("Leaps", slice(0, None, 2), {}, 5, {"stray": "18:00:10"}),
        ("Leaps", slice(1, None, 2), {}, 6, {}),
    ],
)
def test_outcome(heading, column, options, events, lost, tmp_path):
    log = tmp_path / "log.csv"
    log.write_text("\n".join(["sender,receiver,time", *rows_under(heading)[column], ""]))
    run = streambppm.run(log, tmp_path / "run", stop_at_end=True, **options)
    rejected = (run.folder / "rejected.jsonl").read_text().splitlines()
    assert run.summary["events"] == events
    assert [kind for kind, count in run.summary["set_aside"].items() if count] == list(lost)
    assert [json.loads(line)["text"][-8:] for line in rejected] == list(lost.values())
