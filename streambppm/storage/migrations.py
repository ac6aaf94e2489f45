"""Brings stored state of an earlier format up to the current one.

A migration spells out the old layout itself, and imports nothing that may change after it is written.
"""

from collections.abc import Callable

import numpy as np

from streambppm._types import State

FORMAT = 2
READABLE_FORMATS = range(1, FORMAT + 1)


def upgraded(state: State) -> State:
    """Change a checkpoint, a saved model or a pickle in place. Pickles of format 1 carry no number."""
    for version in range(state.get("format", 1), FORMAT):
        for migrate in _MIGRATIONS[version]:
            migrate(state)
    state["format"] = FORMAT
    return state


def _name_the_forecasters(state: State) -> None:
    """Format 1 knew each model's scores and open forecasts by its position."""
    engine = state["engine"]
    for old, new in {"tally": "totals", "journal": "output", "loners": "loop_only_nodes"}.items():
        engine[new] = engine.pop(old)
    constant = ["poisson", "sbm-1h", "sbm-3h", "sbm-6h", "sbm-24h"]
    models = [*dict.fromkeys([engine["settings"]["model"], "hawkes"]), "seasonal", *constant]
    engine["output"]["scores"]["models"] = models
    engine["pending"] = {"models": models, "groups": engine.pop("ledger")["pages"]}
    forecasters = None
    if (panel := engine["fitted"].pop("panel")) is not None:
        forecasters = panel["models"]
        for position, name in enumerate(constant):
            forecasters[name] = {"waits": panel["steady_waits"][:, position]}
        forecasters["poisson"] |= {"counts": panel["counts"], "rates": panel["rates"]}
    engine["fitted"]["forecasters"] = forecasters


def _count_arrivals_in_the_warm_up(state: State) -> None:
    """Format 1 counted events alone, so each of those stays an arrival."""
    events = state["engine"].pop("warm_up_counts")
    state["engine"]["stand_in"] = {
        "events": events,
        "arrivals": events,
        "last": np.full(len(events), -np.inf),
    }


def _date_the_drift_refit(state: State) -> None:
    fitted, early = state["engine"]["fitted"], state["engine"]["refitter"]["early_at"]
    fitted["drift_refit_at"] = early if early is not None and early > fitted["at"] else None


def _make_room_for_uneven_samples(state: State) -> None:
    """The blend's sampled origins are unevenly spaced, so one more can await its outcome."""
    if auto := (state["engine"]["fitted"]["forecasters"] or {}).get("auto"):
        auto["blend"]["probes"] = np.pad(auto["blend"]["probes"], [(0, 0), (0, 1), (0, 0)])


def _count_link_roles_apart(state: State) -> None:
    """Every node was both a sender and a receiver."""
    if (links := state["engine"]["links"]) is not None:
        memory = links["model"]["walk"]["memory"]
        _, seen, population, _ = memory["sizes"]
        memory["sizes"] = np.append(memory["sizes"], [seen, population, 0])
        memory["arrivals"] = np.stack([memory["arrivals"]] * 2)


def _add_the_log_score(state: State) -> None:
    """The waits that were open at the upgrade are not scored, which NaN stands for."""
    engine, no_sums = state["engine"], np.zeros((0, 1, 2))
    engine["output"]["log_scores"] = {
        "models": ["poisson"],
        "buckets": {"numbers": [], "sums": no_sums},
        "open": None,
        "history": no_sums,
        "merged": 1,
        "closed": 0,
    }
    if not (forecasters := engine["fitted"]["forecasters"]):
        return
    unknown = np.full(len(forecasters["hawkes"]["last"]), np.nan)
    forecasters["hawkes"]["survived"] = forecasters["poisson"]["since"] = forecasters["seasonal"]["since"] = (
        unknown
    )
    if auto := forecasters.get("auto"):
        auto["density"] = {
            "issued_at": auto["memory"]["last"],
            "counts": auto["memory"]["counts"],
            "compensators": np.zeros(len(unknown)),
            "levels": np.ones(len(unknown)),
            "weights": auto["blend"]["weights"] * np.nan,
            "latest_level": 1.0,
        }


def _track_each_partition(state: State) -> None:
    """A live run had one parser, and knew no more of a partition than its newest time."""
    if feed := state.get("driver", {}).get("feed"):
        newest, parser = feed.pop("newest"), feed.pop("parser")
        feed["progress"] = {"setting": state["driver"]["conduct"]["lateness"], "newest": newest}
        has_read = bool(parser["good_rows"]) or bool(np.isfinite(newest).any())
        feed["readings"] = [{"options": state["driver"]["reading"], "parser": parser, "has_read": has_read}]


def _add_holidays(state: State) -> None:
    engine = state["engine"]
    engine["monitor"]["pairs"] = np.pad(engine["monitor"]["pairs"], [(0, 0), (0, 1)])
    if auto := (engine["fitted"]["forecasters"] or {}).get("auto"):
        shapes = {"starts": (0,), "seconds": (0,), "by_hour": (0, 2, 24), "by_pair": (0, 2, 0)}
        auto["holidays"] = {name: np.zeros(shape) for name, shape in shapes.items()}


def _add_the_warm_up(state: State) -> None:
    """A run that had not been fitted yet warms up from its clock on."""
    engine = state["engine"]
    engine["fitted"]["is_provisional"] = False
    if (schedule := engine["schedule"]) is None:
        return
    totals, has_refitted = engine["totals"], {"refit", "recluster", "failed"} & {*engine["output"]["counts"]}
    schedule["warm_up"] = None
    if not has_refitted:
        schedule["warm_up"] = {
            "times": totals["events"],
            "fitted_times": 0,
            "last_time": totals["last_time"],
            "due": None,
            "next_check": engine["clock"],
        }


def _add_errors_by_pair(state: State) -> None:
    """They cover the forecasts that are resolved after the upgrade."""
    state["engine"]["output"]["pair_errors"] = {"models": [], "pairs": [], "sums": np.zeros((0, 0, 4))}


def _identify_the_topic(state: State) -> None:
    """A topic's id was not kept, and the columns of Debezium's rows were found within their envelopes."""
    position = state.get("driver", {}).get("feed", {}).get("position", {})
    if "offsets" in position:
        position |= {"topic_id": None, "keeps_envelopes": True}


def _record_changes_of_settings(state: State) -> None:
    state["engine"]["settings_changes"] = {"upcoming": None, "done": [], "history_start": -np.inf}


def _add_the_volumes(state: State) -> None:
    """The count model starts at the next refit, and its tables start empty."""
    state["engine"]["volumes"] = None
    if "folder" in state:
        for name in ("volumes", "volume_path", "volume_scores"):
            state["folder"]["tables"][name] = {"full": [], "open": 0, "rows": 0}


def _add_timers_and_replies(state: State) -> None:
    """There are none until the next refit."""
    engine = state["engine"]
    if auto := (engine["fitted"]["forecasters"] or {}).get("auto"):
        auto["components"] = None
    if engine["links"] is not None:
        no_nodes = np.zeros(0, np.int32)
        recent = {"times": np.zeros(0), "senders": no_nodes, "receivers": no_nodes}
        engine["links"]["replies"] = {"learned": np.zeros((0, 0, 5)), "recent": recent}


def _add_anomalies(state: State) -> None:
    """Earlier alerts name no nodes."""
    for alert in state["engine"]["output"]["alerts"]:
        alert |= dict.fromkeys(("senders", "receivers", "sender_share", "receiver_share"))


def _total_the_partners_and_calibrate(state: State) -> None:
    """The totals are summed when the link model is opened, and its calibration starts afresh."""
    if (links := state["engine"]["links"]) is not None:
        memory = links["model"]["walk"]["memory"]
        memory |= {"partner_totals": None, "latest_ranks": np.zeros((len(memory["nodes"]), 3))}
        links["model"]["calibrator"] = None


def _add_forgetting(state: State) -> None:
    """The times of self-loops were not kept, so the clock stands in for them."""
    engine = state["engine"]
    nodes = engine.pop("loop_only_nodes")
    times = np.full(len(nodes), engine["clock"] or 0.0)
    engine["self_loop_nodes"] = {"nodes": nodes, "times": times, "forgotten_through": -np.inf}
    engine["kinds"], engine["last_contacts"], engine["window"]["numbering"] = None, None, []


# The steps that lead from each format to the next, in order.
_MIGRATIONS: dict[int, list[Callable[[State], None]]] = {
    1: [
        _name_the_forecasters,
        _count_arrivals_in_the_warm_up,
        _date_the_drift_refit,
        _make_room_for_uneven_samples,
        _count_link_roles_apart,
        _add_the_log_score,
        _track_each_partition,
        _add_holidays,
        _add_the_warm_up,
        _add_errors_by_pair,
        _identify_the_topic,
        _record_changes_of_settings,
        _add_the_volumes,
        _add_timers_and_replies,
        _add_anomalies,
        _total_the_partners_and_calibrate,
        _add_forgetting,
    ],
}
