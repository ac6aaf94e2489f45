"""What a `summary.json` says of its model: whether it is ahead of a rival, and whether there is evidence."""

import math

from streambppm._types import State
from streambppm.events.durations import TIME_UNITS

# Evidence is counted in events, since a few events can be the outcome of many forecasts.
MIN_EVENTS = 200
# A difference smaller than these is no reason to prefer a model, however certain it is.
NEGLIGIBLE_SKILL = 0.005
NEGLIGIBLE_GAIN = 0.005  # in log-likelihood per event

TEST_KEY = "test_log_likelihood_per_event"


def lead_outcome(skill: float | None, low: float | None, high: float | None) -> str:
    """Ahead or behind only if the interval excludes zero and the skill is not negligible.

    >>> lead_outcome(0.1, 0.05, 0.15), lead_outcome(-0.1, -0.3, 0.1), lead_outcome(0.001, -0.002, 0.004)
    ('ahead', 'unclear', 'level')
    """
    if low is None or high is None or skill is None:
        return "unclear"
    if abs(skill) >= NEGLIGIBLE_SKILL and low * high > 0:
        return "ahead" if low > 0 else "behind"
    narrow = high - low < 4 * NEGLIGIBLE_SKILL
    return "level" if narrow and abs(skill) < NEGLIGIBLE_SKILL else "unclear"


def constant_rate(summary: State) -> State:
    """The log-likelihoods of the plainest model: one rate, shared evenly by all possible pairs of nodes."""

    def log_pairs(nodes: int, sides: State | None) -> float:
        if sides:
            return math.log(sides["sender"]["nodes"] * sides["receiver"]["nodes"])
        return math.log(nodes * (nodes - 1) / (2 if summary["settings"]["undirected"] else 1))

    events, nodes = summary["events"], sum(summary["block_sizes"].values())
    rate = events / (summary["last_time"] - summary["first_time"])
    log_rate = math.log(rate * TIME_UNITS[summary["time_unit"]])
    found = {"log_likelihood": events * (log_rate - 1 - log_pairs(nodes, summary.get("sides")))}
    if test := summary.get("test"):
        expected = rate * (test["last_time"] - summary["last_time"])
        nodes += 0 if test["dropped"] else test["new_nodes"]
        found[TEST_KEY] = log_rate - expected / test["events"] - log_pairs(nodes, test.get("sides"))
    return found


def fit_scores(summary: State) -> tuple[int, float, float]:
    """The number of events scored, and the log-likelihood per event of a fit and of one constant rate.

    They are those of the test log if there is one.
    """
    constant = constant_rate(summary)
    if TEST_KEY in summary:
        return summary["test"]["events"], summary[TEST_KEY], constant[TEST_KEY]
    events = summary["events"]
    return events, summary["log_likelihood"] / events, constant["log_likelihood"] / events
