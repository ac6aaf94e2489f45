"""Continues a run or a replay with a different source, without learning an event twice."""

import math
from collections import Counter

from streambppm._types import State
from streambppm.online.engine import Engine
from streambppm.readers.options import ReadOptions
from streambppm.readers.skipped import summarize_reasons
from streambppm.runtime.live.options import LiveOptions
from streambppm.sources.feed import Feed
from streambppm.sources.intake import FeedOptions, SkipHandlers
from streambppm.sources.rejects import REASON, REJECT_KINDS
from streambppm.sources.source import ExhaustedSource


def rejected_so_far(replayed: State, counts: State) -> int:
    """The rows rejected by the replay that the run continues, if any, and by the feed since."""
    return replayed.get("rejected", 0) + sum(counts.get(kind, 0) for kind in REJECT_KINDS)


def left_out_so_far(replayed: State, counts: State) -> State:
    """Those, the filtered rows, the comments and each reason, under the keys of the summary."""
    since = {key.removeprefix(REASON): count for key, count in counts.items() if key.startswith(REASON)}
    reasons = Counter(replayed.get("reasons")) + Counter(since)
    return {"rejected": rejected_so_far(replayed, counts), **summarize_reasons(reasons)}


def switch_source(engine: Engine, handlers: SkipHandlers, loop_state: State) -> State:
    """Learn the rows still buffered from the old source, and return the initial state of the new feed."""
    counts = _flush_feed(engine, handlers, loop_state) if "feed" in loop_state else {}
    totals, rejected = engine.totals, rejected_so_far(loop_state["read"], counts)
    if totals.last_time is None:
        return {"counts": counts}
    rows, names = engine.window.read(), engine.nodes.names
    last = rows[int(rows.times.searchsorted(totals.last_time)) :]
    overlap = {
        "last_time": totals.last_time,
        "last_pairs": [(names[u], names[v]) for u, v in zip(last.senders, last.receivers, strict=True)],
        "counts": {"rows": totals.events + rejected, "rejected": rejected, "self_loops": totals.self_loops},
    }
    return {"counts": counts, "overlap": overlap}


def _flush_feed(engine: Engine, handlers: SkipHandlers, loop_state: State) -> State:
    """Flush the stored feed into the engine, and return its final counts."""
    source = ExhaustedSource(loop_state)
    reading, lateness = ReadOptions(**loop_state["reading"]), LiveOptions.of(**loop_state["conduct"]).lateness
    feed = Feed(
        source, handlers, FeedOptions(reading, lateness, "event", skip_unreadable=True), loop_state["feed"]
    )
    feed.read(0, engine.clock, engine.totals.last_time)
    feed.reject_undecided()
    engine.learn(feed.take(math.inf), may_be_backlog=True)
    return dict(feed.counts)
