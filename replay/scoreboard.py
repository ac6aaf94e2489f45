"""How well `auto` forecasts the wait for the next event, beside the paper's model and the baselines.

All settings but the bikes' time zone are the defaults. Two spectral blocks are found on the whole log and
held fixed, and the hourly forecasts are scored from the ninth week to a week before the end.
"""

import tempfile
import time

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from paper_common import HOUR, NETWORK, WEEK, blocks_of, parser_for, present, print_table

import streambppm

LOGS = {
    "Facebook": ("facebook-2007.csv.gz", {"time_unit": "h"}),
    "Manufacturing": ("manufacturing-email.csv.gz", {}),
    "CollegeMsg": ("CollegeMsg.txt.gz", {}),
    "MathOverflow": ("sx-mathoverflow.txt.gz", {}),
    "email-Eu Dept3": ("email-Eu-core-temporal-Dept3.txt.gz", {"time_unit": "s"}),
    "Bay Area bikes": ("bay-area-bikes-2014.csv.gz", {}),
}
TIMEZONES = {"Bay Area bikes": "America/Los_Angeles"}
HOLIDAYS = {"Manufacturing": "PL", "CollegeMsg": "US-CA", "Bay Area bikes": "US-CA"}
QUICK_WEEKS = 11


def scored_forecasts(events, **settings):
    """The forecasts that count, and the whole run's lead over the paper's model in log score."""
    with tempfile.TemporaryDirectory() as out:
        run = streambppm.replay(events, out, **settings)
        rows = run.table("forecasts")
    origins = rows["origin"].cast(pa.int64()).to_numpy() / 1e6
    is_scored = (origins >= events.times[0] + 8 * WEEK) & (origins <= events.times[-1] - WEEK)
    return rows.filter(is_scored), run.summary["log_scores"]["hawkes"]["log_lead"]


def measures(rows):
    """Each model's RMSE in seconds, and the share of outcomes from auto's q10 to its q90."""
    rmse = {}
    for model in rows["model"].unique().to_pylist():
        own = rows.filter(pc.field("model") == model)
        mean, low, high, actual = (
            own[name].to_numpy() for name in ("expected_wait", "q10", "q90", "actual_wait")
        )
        rmse[model] = np.sqrt(np.mean((mean - actual) ** 2))
        if model == "auto":
            coverage = np.mean((low <= actual) & (actual <= high))
    return rmse, coverage


def score(name, events, **settings):
    began = time.process_time()
    rows, log_lead = scored_forecasts(events, **settings)
    seconds = time.process_time() - began
    rmse, coverage = measures(rows)
    ratios = {model: error / rmse["hawkes"] for model, error in rmse.items()}
    snapshots = min(ratio for model, ratio in ratios.items() if model.startswith("sbm"))
    return [
        name,
        f"{rmse['hawkes'] / HOUR:.2f} h",
        *(f"{ratio:.3f}" for ratio in (ratios["auto"], ratios["seasonal"], ratios["poisson"], snapshots)),
        f"{coverage:.1%}",
        f"{log_lead:z.2f}",
        f"{seconds:.1f} s",
    ]


def partition(events, flags):
    """The settings that say where the blocks come from."""
    if flags.blocks == "default":
        return {"seed": flags.seed}
    fit = streambppm.fit(events, n_blocks=int(flags.blocks), method="spectral", seed=flags.seed)
    return {"blocks": blocks_of(fit)}


def without_ties(events, blocks):
    """One event for each block pair and time."""
    _, block_of = np.unique([blocks.get(node, "") for node in events.nodes.to_pylist()], return_inverse=True)
    keys = np.column_stack([events.times, block_of[events.senders], block_of[events.receivers]])
    contacts = np.flatnonzero(events.senders != events.receivers)
    return events[np.sort(contacts[np.unique(keys[contacts], axis=0, return_index=True)[1]])]


def main():
    parser = parser_for(__doc__)
    parser.add_argument(
        "--blocks", default="2", help="a number of fixed spectral blocks, or `default` to let them move"
    )
    parser.add_argument("--holidays", action="store_true", help="give each log its country's, where known")
    parser.add_argument("--no-ties", action="store_true", help="merge each block pair's tied events first")
    flags = parser.parse_args()
    if flags.no_ties and flags.blocks == "default":
        parser.error("--no-ties needs fixed blocks")
    rows = []
    for name, (file, reading) in list(LOGS.items())[: 2 if flags.quick else None]:
        if present(flags.data / file):
            events = streambppm.read_events(flags.data / file, **reading)
            if flags.quick:
                events = events[events.times < events.times[0] + QUICK_WEEKS * WEEK]
            settings = partition(events, flags) | {"timezone": TIMEZONES.get(name, "UTC")}
            if flags.no_ties:
                events = without_ties(events, settings["blocks"])
            rows.append(
                score(name, events, holidays=HOLIDAYS.get(name) if flags.holidays else None, **settings)
            )
    weeks = QUICK_WEEKS if flags.quick else 52
    truth = streambppm.simulate(NETWORK | {"time_unit": "h"}, duration=f"{weeks}w", seed=flags.seed)
    rows.append(score("The paper's simulation", truth.events, blocks=truth.blocks))
    headings = ["Log", "hawkes", "auto", "seasonal", "poisson", "best sbm", "q10-q90", "log lead", "CPU"]
    print_table("RMSE of the paper's model, and the others' as ratios to it", headings, rows)


if __name__ == "__main__":
    main()
