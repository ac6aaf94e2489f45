"""Records which kernels each workload calls, and with what types.

Run this file after changing a kernel's name or arguments. It writes streambppm/_compile/signatures.txt.
"""

import json
import pkgutil
import tempfile
from contextlib import chdir
from importlib import import_module
from itertools import product
from pathlib import Path
from unittest.mock import patch
from warnings import catch_warnings, filterwarnings

import numba
import numpy as np
import pyarrow as pa
from numba import types
from numba.core.compiler_lock import global_compiler_lock

import streambppm
from streambppm._compile import signatures
from streambppm._compile.dispatcher import Kernel
from streambppm._compile.signatures import Call, name_of
from streambppm.events.batch import instants
from streambppm.events.durations import DAY, HOUR, WEEK
from streambppm.runtime.demo import demo_log

HEADER = """\
# The kernels that each workload calls from Python, written by `python tests/project/kernel_calls.py`.
# A kernel that is not in the cache is compiled together with the first workload that lists it,
# unless that is `rare`. `float64[2]` is a C-contiguous array of two dimensions.
"""
MODULES = [
    import_module(each.name)
    for each in pkgutil.walk_packages(streambppm.__path__, "streambppm.")
    if not each.name.endswith("__main__")
]
KERNELS = {thing for module in MODULES for thing in vars(module).values() if isinstance(thing, Kernel)}

LOG = demo_log(0)
SHORT = LOG.slice(0, 2500)
QUICK = {"forecast_every": "6h", "horizon": "1d"}
START = 1_735_516_800.0


def rows_of(table):
    return [(row["sender"], row["receiver"], row["time"].timestamp()) for row in table.to_pylist()]


def one_series():
    streambppm.fit_hawkes([1, 1.1, 1.15, 5, 5.05, 5.2, 9, 9.1], end=12)


def fitting():
    streambppm.fit(SHORT)


def replaying():
    streambppm.write_report(streambppm.replay(LOG, "replay", **QUICK))


def ask(model, at):
    model.forecast(at, quantiles=[0.05, 0.5], within="1h")
    model.volumes(at=at)
    model.influence(), model.parameters(), model.scores(), model.volume_scores()


def learn(table, ask=ask, **settings):
    """Use a model in every way, before and after it is saved."""
    model = streambppm.BlockForecaster(**QUICK | settings)
    model.learn_many(table.slice(0, len(table) - 20))
    for sender, receiver, time in rows_of(table.slice(len(table) - 20)):
        model.learn_one({"sender": sender, "receiver": receiver, "time": time})
    ask(model, time + 60)
    model.save("model.zip")
    model = streambppm.BlockForecaster.load("model.zip")
    ask(model, time + 60)
    model.learn_many([("newcomer", receiver, time + 90), (sender, receiver, time + WEEK)])
    model.advance(time + 2 * WEEK)


def timed_log():
    """A job that runs every hour, and another that it sets off."""
    rng = np.random.default_rng(0)
    runs = START + HOUR * np.arange(24 * 22) + rng.normal(0, 2, 24 * 22)
    replies = runs + 300 + rng.normal(0, 5, len(runs))
    others = rng.uniform(START, runs[-1], 600)
    pairs = [("a", "b", runs), ("b", "a", replies), ("a", "b", others[:100]), ("c", "a", others[100:])]
    rows = [{"sender": a, "receiver": b, "time": time} for a, b, times in pairs for time in times]
    table = pa.Table.from_pylist(rows).sort_by("time")
    table = table.set_column(2, "time", instants(table["time"].to_numpy()))
    return table


def timers():
    learn(timed_log(), blocks={name: name for name in "abc"})


def links():
    def ask(model, at):
        event = {"sender": "sales-01", "receiver": "sales-02", "time": at}
        model.next_contacts(at=at), model.next_contacts(sender="sales-01", at=at)
        model.contact_chance("sales-01", "sales-02", at=at)
        model.score_one(event), model.score_many([event] * 2, given_sender=True), model.link_scores()

    learn(SHORT, ask, links=True, n_blocks=2)


def anomalies():
    def ask(model, at):
        event = {"sender": "sales-01", "receiver": "sales-02", "time": at}
        model.anomaly_one(event), model.anomaly_many([event] * 2), model.incidents()

    learn(SHORT, ask, anomalies=True, n_blocks=2)


def live():
    Path("log.csv").write_text("".join(f"{a},{b},{time}\n" for a, b, time in rows_of(SHORT)))
    streambppm.run("log.csv", "live", stop_at_end=True, n_blocks=2, lateness="1h", **QUICK)


def rare_uses_of_links():
    model = streambppm.BlockForecaster(links=True, blocks={name: name for name in "abc"}, **QUICK)
    model.learn_many(timed_log())
    model.learn_one({"sender": "a", "receiver": "b", "time": START + 22 * DAY})
    model.contact_chance("b", "a", within="10min")
    with patch("streambppm.links.frozen.MAX_PAIRS", 500):  # so that some are forgotten
        streambppm.fit(SHORT[:2000], test=SHORT[2000:], links=True, n_blocks=2)
    streambppm.BlockForecaster(links=True, n_blocks=2, **QUICK).learn_many(random_log(1500, 4000))


def rare_uses():
    rare_uses_of_links()
    rows = [dict(zip(("sender", "receiver", "time"), row, strict=True)) for row in rows_of(SHORT)]
    Path("log.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    streambppm.run("log.jsonl", "live-json", stop_at_end=True, n_blocks=1, **QUICK)
    streambppm.read_events("log.jsonl")
    learn(SHORT, model="hawkes", n_blocks=2, undirected=True, timezone="Europe/Warsaw", holidays="PL")
    learn(SHORT, bipartite=True, n_blocks=2, links=True, anomalies=True, window="1w", forget_after="1w")
    learn(SHORT, links=True, anomalies=True, n_blocks=2, window="1w", forget_after="1w")
    streambppm.fit(SHORT, n_blocks=2, method="vem")
    streambppm.fit(random_log(6, 300), n_blocks=2, method="exhaustive")
    faint = {"sizes": [8, 8], "baseline": {"within": 1.2, "between": 0.8}, "duration": 60}
    streambppm.fit(streambppm.simulate(faint).events, n_blocks=2)
    streambppm.fit(random_log(400, 2000), n_blocks=2)
    streambppm.BlockForecaster.load(Path(__file__).parents[1] / "storage/format-1/model.zip").forecast()
    # Integer ids and float times reach the kernels as the caller stores them.
    for ids, times, step in product((np.int32, np.int64), (np.int64, np.float64), (1, -1)):
        log = random_log(9, 20, ids, times)
        streambppm.BlockForecaster(n_blocks=1).learn_many({name: log[name][::step] for name in log})


def random_log(nodes, events, ids=np.int64, times=np.float64):
    rng = np.random.default_rng(0)
    senders, steps = rng.integers(nodes, size=events), rng.integers(1, nodes, size=events)
    moments = np.linspace(START, START + (3 * WEEK if events > 100 else DAY), events).astype(times)
    return {
        "sender": senders.astype(ids),
        "receiver": ((senders + steps) % nodes).astype(ids),
        "time": moments,
    }


# Those up to `replay` list all that they call. The later ones list what they add.
WORKLOADS = {
    "fit_hawkes": one_series,
    "fit": fitting,
    "replay": replaying,
    "timers": timers,
    "links": links,
    "anomalies": anomalies,
    "live": live,
    "rare": rare_uses,
}


def calls_of(workload):
    """Hides the kernels' entry points from numba's dispatch, which then asks for each one that is needed."""
    calls, find_entry, show = set(), Kernel._compile_for_args, Kernel.add_overload

    def keep_hidden(kernel, result):
        kernel.overloads[result.signature.args] = result

    def note(kernel, *arguments):
        with global_compiler_lock:
            entry, call = (
                find_entry(kernel, *arguments),
                Call(kernel, tuple(map(kernel.typeof_pyval, arguments))),
            )
            if call not in calls:
                calls.add(call)
                show(kernel, kernel.overloads[call.signature])
        return entry

    for kernel in KERNELS:
        kernel._clear()
    try:
        with patch.multiple(Kernel, _compile_for_args=note, add_overload=keep_hidden), catch_warnings():
            filterwarnings("ignore")
            filterwarnings("error", ".* failed")  # a refit, whose kernels would go unnoticed
            workload()
    finally:
        for kernel in KERNELS:
            kernel._clear()
            for result in list(kernel.overloads.values()):
                show(kernel, result)
    return calls


def record():
    """The calls of each workload. Files are written to the working folder."""
    found, seen = {}, set()
    for name, workload in WORKLOADS.items():
        calls = calls_of(workload)
        found[name] = calls - seen if "replay" in found else calls
        seen |= calls
    return found


def spell(kind):
    """The inverse of `signatures._type`."""
    if isinstance(kind, types.Array):
        traits = [str(kind.ndim), *[kind.layout] * (kind.layout != "C"), *["readonly"] * (not kind.mutable)]
        return f"{spell(kind.dtype)}[{', '.join(traits)}]"
    if isinstance(kind, types.BaseTuple):
        name = name_of(kind.instance_class) if isinstance(kind, types.BaseNamedTuple) else ""
        return f"{name}({', '.join(map(spell, kind))}{',' * (len(kind) == 1)})"
    if isinstance(kind, types.Record):
        named = ((f"{each.__name__}.{name}", thing) for each in MODULES for name, thing in vars(each).items())
        names = (
            name for name, thing in named if isinstance(thing, np.dtype) and numba.from_dtype(thing) == kind
        )
        return min(names, key=len).removeprefix("streambppm.")
    return str(kind)


def line_of(call):
    return f"{name_of(call.kernel)}({', '.join(map(spell, call.signature))})"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        sections = [
            "\n".join([f"[{name}]", *sorted(map(line_of, calls))]) for name, calls in record().items()
        ]
    Path(signatures.__file__).with_suffix(".txt").write_text(HEADER + "\n" + "\n\n".join(sections) + "\n")
