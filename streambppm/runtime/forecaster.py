"""The engine as a river estimator."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pyarrow as pa
from river import base

from streambppm._paths import as_path
from streambppm._types import State
from streambppm.errors import InputError
from streambppm.events.batch import Events
from streambppm.events.durations import Duration, parse_duration
from streambppm.events.ids import node_id
from streambppm.events.kinds import full_ids
from streambppm.online import views, volume_views
from streambppm.online.checks import check_events, check_step, check_steps
from streambppm.online.engine import Engine
from streambppm.online.settings import DEFAULTS, Settings, is_unset
from streambppm.online.workload import check_span
from streambppm.process.forecast import QUANTILES
from streambppm.readers.frames import FrameConverter
from streambppm.readers.options import ReadOptions
from streambppm.readers.scalars import to_seconds
from streambppm.runtime.notebook import describe_model
from streambppm.storage.migrations import FORMAT, upgraded
from streambppm.storage.saved import engine_from, load_engine, whole_state
from streambppm.storage.state_file import write_state

# Single events queue up and are learned as a batch when there are so many, or when anything is asked.
_QUEUE = 16_384


class BlockForecaster(base.Estimator):
    """Finds the groups in a stream of contacts and forecasts when each will next contact each other.

    An event is one contact: a sender, a receiver and a time. The model sorts the nodes into groups, called
    blocks, and forecasts each block pair, which is a sending block with a receiving block. The same events
    and seed give the same answers however they are batched, and asking never changes the model.

    A duration is text like `"90min"`, `"7d"` or `"8w"`, a timedelta, or a number of seconds. A time is Unix
    seconds, a datetime or ISO 8601 text. A bad setting raises `SettingsError`, and a bad event `InputError`.

    Args:
        n_blocks: The number of blocks, from 1 to 128, or `"auto"` to choose it from the data.
        blocks: Known groups, as a mapping or Series from node to group, or a table like that of
            `memberships`. The model then does not search for blocks.
        pace: Sets `refit_every`, and scales the five periods that follow it here in proportion. A period that
            you give yourself is kept. See docs/periods.md.
        refit_every: How often the parameters are fitted again. Each such fit is called a refit.
        window: How much recent history a refit reads. It is at least `refit_every`, and may be `"all"`.
        recluster_every: How often a refit also searches for new blocks.
        forecast_every: How often every block pair is forecast, for the scores and alerts.
        horizon: The longest wait that is forecast. Longer waits count as this long. `"all"` or `math.inf`
            removes the cap.
        score_window: How much recent history the rolling scores cover.
        forget_after: Drop a node that has had no contact for this long, to bound memory. It is at least
            `window`. A node that returns is a newcomer. By default every node is kept.
        model: Whose forecasts you get: `"auto"`, or `"hawkes"` for the paper's model. The baselines run
            beside it. See docs/model.md.
        method: How blocks are found: `"local-search"`, `"spectral"`, `"exhaustive"` or `"vem"` (variational
            EM). See docs/blocks.md.
        node_choice: How an event picks its nodes within their blocks: `"uniform"` as in the paper, `"degree"`
            in proportion to their activity, or `"auto"` to choose from the data.
        links: Also model which node contacts which. See docs/links.md.
        anomalies: Also look for odd events, and group them into incidents. See docs/anomalies.md.
        undirected: Treat a contact from a to b as the same as one from b to a.
        bipartite: Treat senders and receivers as two kinds of node, which no block mixes. Ids become
            `<kind>:<id>`. Give two names like `("user", "item")` to name the kinds. With True they are named
            after the first batch's columns, or else `sender` and `receiver`.
        timezone: The local time zone, like `"Europe/Paris"`. The daily and weekly rhythm follows it, and
            times that name no zone are read in it.
        holidays: The days off to allow for: a country or region like `"PL"` or `"US-CA"`, a file of dates, or
            a list of dates. See docs/holidays.md.
        seed: The seed of the random draws in the search for blocks.

    >>> model = BlockForecaster(blocks={"ann": "sales", "bob": "support"}, model="hawkes")
    >>> for hour in range(400):
    ...     model.learn_one({"sender": "ann", "receiver": "bob", "time": hour * 3600})
    >>> row = model.forecast().to_pylist()[1]
    >>> row["sender_block"], row["receiver_block"], round(row["expected_wait"] / 60)
    ('sales', 'support', 60)
    """

    def __init__(
        self,
        n_blocks: int | str = DEFAULTS["n_blocks"],
        *,
        blocks: Mapping[Any, Any] | None = None,
        pace: Duration | None = None,
        refit_every: Duration = DEFAULTS["refit_every"],
        window: Duration = DEFAULTS["window"],
        recluster_every: Duration = DEFAULTS["recluster_every"],
        forecast_every: Duration = DEFAULTS["forecast_every"],
        horizon: Duration = DEFAULTS["horizon"],
        score_window: Duration = DEFAULTS["score_window"],
        forget_after: Duration | None = None,
        model: str = DEFAULTS["model"],
        method: str = DEFAULTS["method"],
        node_choice: str = DEFAULTS["node_choice"],
        links: bool = False,
        anomalies: bool = False,
        undirected: bool = False,
        bipartite: bool | tuple[str, str] = False,
        timezone: str = DEFAULTS["timezone"],
        holidays: Any = None,
        seed: int = 0,
    ) -> None:
        given = {name: value for name, value in locals().items() if name in DEFAULTS}
        vars(self).update(given)  # river reads the settings back from attributes of the same names
        self._adopt(Engine(Settings.of(**given)))
        self.holidays = self._running.settings.holidays  # so that a clone does not need the file

    def _adopt(self, engine: Engine) -> None:
        self._running = engine
        self._options = ReadOptions(timezone=engine.settings.timezone, bipartite=engine.settings.bipartite)
        self._as_events = FrameConverter(self._options)
        self._ids: list[str] = []  # sender, receiver, sender, ...
        self._times: list[float] = []
        self._latest = self._checked_until = -math.inf

    @property
    def _engine(self) -> Engine:
        """The engine, once it has caught up with the queue."""
        if self._times:
            ids = pa.array(self._ids, pa.string()).dictionary_encode()
            senders, receivers = ids.indices.to_numpy().reshape(-1, 2).T.copy()
            events = Events(senders, receivers, np.array(self._times), ids.dictionary)
            self._ids, self._times = [], []
            self._running.learn(events)
        self._latest = self._checked_until = -math.inf
        return self._running

    def _parse(self, event: Mapping[str, Any]) -> tuple[str, str, float]:
        try:
            sender, receiver, time = event["sender"], event["receiver"], event["time"]
        except (KeyError, TypeError, IndexError):
            raise InputError(
                f"An event needs the keys sender, receiver and time, unlike {event!r:.200}."
            ) from None
        sender, receiver = node_id(sender), node_id(receiver)
        if self._options.bipartite:
            sender, receiver = full_ids(self._running.kinds, sender, receiver)
        return sender, receiver, to_seconds(time, self._options)

    def _at(self, time: Any) -> float | None:
        return None if time is None else to_seconds(time, self._options)

    def learn_one(self, x: Mapping[str, Any]) -> None:
        """Learn one event. A self-loop, whose sender is its receiver, is counted and otherwise skipped.

        Args:
            x: The event, with the keys `sender`, `receiver` and `time`. The time must not precede the last
                event's.

        >>> model = BlockForecaster()
        >>> model.learn_one({"sender": "ann", "receiver": 7, "time": "2025-03-01T09:00Z"})
        >>> model.memberships()["node"].to_pylist()
        ['ann', '7']
        """
        sender, receiver, time = self._parse(x)
        if sender == receiver:
            self._running.skip_self_loops([sender], [time])
            return
        if not self._latest <= time <= self._checked_until:
            self._check_time(time)
        self._latest = time
        self._ids += (sender, receiver)
        self._times.append(time)
        # The first event of a bipartite network names its kinds, which the next event needs.
        if len(self._times) >= _QUEUE or (self._options.bipartite and not self._running.totals.events):
            self._engine  # noqa: B018

    def _check_time(self, time: float) -> None:
        """Make now the checks that the engine would make later, so that the right call gets the error."""
        engine = self._engine
        check_step(engine.clock, time)
        if engine.clock is not None and engine.totals.events:
            check_span(engine.settings, time - engine.clock)
        self._checked_until = time + min(
            engine.settings.refit_every, 1000 * engine.settings.forecast_every, 1e8
        )

    def learn_many(self, X: Any) -> None:
        """Learn a batch of events. If any row is bad or precedes the model's clock, nothing is learned.

        Args:
            X: The events, each with a sender, a receiver and a time. Give `Events`, an Arrow, pandas or
                polars frame, a dict of columns, rows (as dicts, tuples or an array), or an iterator of
                frames. They are sorted by time first.

        >>> model = BlockForecaster()
        >>> model.learn_many({"sender": ["ann", "cy"], "receiver": ["bob", "ann"], "time": [60, 0]})
        >>> model.memberships()["node"].to_pylist()
        ['cy', 'ann', 'bob']
        """
        engine = self._engine
        engine.learn(self._as_events(X, engine.kinds))

    def advance(self, time: Any) -> None:
        """Move the clock without an event, so that refits, scores and silence alerts go on.

        Args:
            time: The new time. You promise that every earlier event has been learned, and none can be learned
                afterwards.

        >>> model = BlockForecaster()
        >>> model.advance("2025-03-01T09:00Z")
        >>> model.forecast()["origin"][0].as_py().isoformat()
        '2025-03-01T09:00:00+00:00'
        """
        self._engine.advance(to_seconds(time, self._options))

    def forecast(
        self, at: Any = None, *, quantiles: Sequence[float] = QUANTILES, within: Duration | None = None
    ) -> pa.Table:
        """Forecast each block pair's wait for its next event.

        Args:
            at: Forecast from this time instead of the model's clock. Nothing is assumed to happen until then.
            quantiles: The quantiles of the wait to give beside `expected_wait`. The level 0.1 becomes the
                column `q10`.
            within: A span of time. It adds the `chance` of an event in that span, the `expected_count` of
                events, and the count's 80% interval from `count_q10` to `count_q90`.

        Returns:
            A row per block pair, with `origin` (the time of the forecast), `sender_block`, `receiver_block`,
            `model`, `expected_wait` and the columns asked for. Waits are in seconds, and capped at the
            horizon.

        >>> model = BlockForecaster(blocks={"ann": "sales", "bob": "support"})
        >>> model.learn_many({"sender": "ann", "receiver": "bob", "time": 3600 * n} for n in range(400))
        >>> [round(chance, 1) for chance in model.forecast(within="12h")["chance"].to_pylist()]
        [0.0, 1.0, 0.0, 0.0]
        """
        span = None if within is None else parse_duration(within, "within")
        return views.forecast(self._engine, self._at(at), quantiles, span)

    @property
    def warming_up(self) -> bool:
        """Whether the first regular refit is still to come. Until then, forecasts rest on little history.

        >>> BlockForecaster().warming_up
        True
        """
        return self._engine.is_warming_up

    @property
    def next_refit(self) -> float | None:
        """The time by which the next refit is due, in Unix seconds. None until the first event.

        >>> model = BlockForecaster(pace="1h")
        >>> model.learn_one({"sender": "ann", "receiver": "bob", "time": 60})
        >>> model.next_refit
        7200.0
        """
        return self._engine.next_refit

    def volumes(
        self, step: Duration | None = None, ahead: Duration | None = None, *, at: Any = None
    ) -> pa.Table:
        """Forecast the number of events in each coming step.

        Args:
            step: The length of a step. The default is an hour, scaled with the pace.
            ahead: How far to look, rounded up to whole steps. The default is a day, scaled with the pace.
            at: Start at this time instead of the model's clock. Nothing is assumed to happen until then.

        Returns:
            A row per step and block pair, with `origin`, `start`, `end`, `sender_block`, `receiver_block`,
            `expected_count`, and the 80% interval from `count_q10` to `count_q90`. A null block stands for
            all blocks: those rows are the totals of each sender, of each receiver and of the network.

        >>> model = BlockForecaster(blocks={"ann": "sales", "bob": "support"})
        >>> model.learn_many({"sender": "ann", "receiver": "bob", "time": 3600 * n} for n in range(400))
        >>> network = model.volumes("12h", "1d").to_pylist()[-1]
        >>> network["sender_block"], network["receiver_block"], round(network["expected_count"])
        (None, None, 12)
        """
        spans = {"step": step, "ahead": ahead}
        seconds = {name: parse_duration(span, name) for name, span in spans.items() if span is not None}
        return views.volumes(self._engine, at=self._at(at), **seconds)

    def volume_scores(self, *, rolling: bool = False) -> pa.Table:
        """Score the forecasts of counts for the next forecast period and the next day.

        Args:
            rolling: Score only the last `score_window`, instead of the whole stream.

        Returns:
            A row per `span`, `scope` and `model`, with `rmse`, `pinball`, `bias`, `coverage`, the
            `mean_count` and the number of forecasts `n`. These are explained in docs/volumes.md.

        >>> model = BlockForecaster(blocks={"ann": "sales", "bob": "support"})
        >>> model.learn_many({"sender": "ann", "receiver": "bob", "time": 3600 * n} for n in range(400))
        >>> model.volume_scores()["model"].to_pylist()[:3]
        ['auto', 'recent-weeks', 'poisson']
        """
        return volume_views.scores(self._engine, rolling)

    def block_of(self, node: Any) -> str | None:
        """Find the block of one node.

        Args:
            node: The node's id, as text or an integer. With `bipartite`, you may leave out its kind if the
                other kind has no such id.

        Returns:
            The label of its block. It is None for a node that has had no contact or is forgotten, unless the
            node is in a known group.

        >>> model = BlockForecaster(blocks={"ann": "sales"})
        >>> model.block_of("ann"), model.block_of("zoe")
        ('sales', None)
        """
        return views.block_of(self._engine, node_id(node))

    def memberships(self) -> pa.Table:
        """List each node with its block. Forgotten nodes are left out.

        Returns:
            The columns `node` and `block`, in order of first contact.

        >>> model = BlockForecaster(blocks={"ann": "sales", "bob": "support"})
        >>> model.learn_many({"sender": "ann", "receiver": "bob", "time": 3600 * n} for n in range(400))
        >>> model.memberships().to_pylist()
        [{'node': 'ann', 'block': 'sales'}, {'node': 'bob', 'block': 'support'}]
        """
        return views.memberships(self._engine)

    def parameters(self) -> pa.Table:
        """Give the latest fit of each block pair.

        Returns:
            A row per model and block pair, with `baseline`, `jump` and `decay` per second, `branching_ratio`,
            `events` and `converged`. `HawkesFit` says what those mean. The table is empty before the first
            refit.

        >>> model = BlockForecaster(blocks={"ann": "sales", "bob": "support"})
        >>> model.learn_many({"sender": "ann", "receiver": "bob", "time": 3600 * n} for n in range(400))
        >>> row = model.parameters().to_pylist()[-3]
        >>> row["model"], row["sender_block"], row["receiver_block"], round(row["baseline"] * 3600)
        ('poisson', 'sales', 'support', 1)
        """
        return views.parameters(self._engine)

    def influence(self) -> pa.Table:
        """Say which block pairs set off events in which, by the latest fit of `auto`.

        Returns:
            A row for each influence that held-out events support. It names the blocks of the source pair and
            of the target pair. Its `kind` is `reply` if an event sets off at most one other, and `offspring`
            otherwise. `sets_off` is the mean number set off by each event of the source, `answered` is the
            share of the source's requests that get a reply, and `explains` is the share of the target's
            events that are set off this way. `delay_q10`, `delay_q50` and `delay_q90` are in seconds. Events
            at the same time count as one. See docs/timers.md.

        >>> model = BlockForecaster(blocks={"ann": "clients", "bob": "support"})
        >>> for n in range(200):
        ...     asked = 9000 * n + n**3 % 8000
        ...     model.learn_one({"sender": "ann", "receiver": "bob", "time": asked})
        ...     model.learn_one({"sender": "bob", "receiver": "ann", "time": asked + 50 + n % 20})
        >>> row = model.influence().to_pylist()[0]
        >>> row["target_sender_block"], row["kind"], round(row["answered"], 1), round(row["delay_q50"], -1)
        ('support', 'reply', 1.0, 60.0)
        """
        return views.influence(self._engine)

    def scores(self, *, rolling: bool = False) -> pa.Table:
        """Score the forecasts whose outcome is known.

        Args:
            rolling: Score only the last `score_window`, instead of the whole stream.

        Returns:
            A row per model, starting with the one whose forecasts you get. It has the columns of a run
            folder's `scores/`, where `total` is the RMSE of the wait in seconds. The columns of `log_scores/`
            follow, and are null for a model that has no density. These are explained in docs/scores.md.

        >>> model = BlockForecaster(blocks={"ann": "sales", "bob": "support"})
        >>> model.learn_many({"sender": "ann", "receiver": "bob", "time": 3600 * n} for n in range(400))
        >>> model.scores()["model"].to_pylist()[:4]
        ['auto', 'hawkes', 'seasonal', 'poisson']
        """
        return views.scores(self._engine, rolling)

    def alerts(self) -> pa.Table:
        """List the latest 1,000 bursts, silences and drifts, and with `anomalies=True` incidents too.

        Returns:
            A row per alert, with `time`, `kind`, the two blocks, `strength`, the `observed` and `expected`
            numbers of arrivals, and the `senders` and `receivers` behind it. See docs/alerts.md.

        >>> model = BlockForecaster(blocks={"ann": "sales", "bob": "support"})
        >>> model.learn_many({"sender": "ann", "receiver": "bob", "time": 3600 * n} for n in range(400))
        >>> model.advance(450 * 3600)
        >>> model.alerts()["kind"].to_pylist()
        ['silence']
        """
        return views.alerts(self._engine)

    def next_contacts(
        self, limit: int = 10, *, sender: Any = None, within: Duration = "1d", at: Any = None
    ) -> pa.Table:
        """List the likeliest contacts. Needs `links=True`.

        Args:
            limit: The largest number of contacts to list. The likeliest come first.
            sender: List only the contacts that this node makes.
            within: The span of time that the chances are for.
            at: The start of that span, if it is later than the model's clock. Nothing is assumed to happen
                until then.

        Returns:
            A row per node pair, with `origin`, `sender`, `receiver`, `within`, the `chance` of at least one
            event and the `expected_count`.

        >>> model = BlockForecaster(links=True, blocks={"ann": "sales", "bob": "support"})
        >>> model.learn_many({"sender": "ann", "receiver": "bob", "time": 3600 * n} for n in range(400))
        >>> model.next_contacts(1).select(["sender", "receiver"]).to_pylist()
        [{'sender': 'ann', 'receiver': 'bob'}]
        """
        name = None if sender is None else node_id(sender)
        return views.next_contacts(self._engine, limit, name, parse_duration(within, "within"), self._at(at))

    def contact_chance(self, sender: Any, receiver: Any, *, within: Duration = "1d", at: Any = None) -> float:
        """Give the chance that one node contacts another. Needs `links=True`.

        Args:
            sender: The id of the node that makes the contact.
            receiver: The id of the node that is contacted.
            within: The span of time that the chance is for.
            at: The start of that span, if it is later than the model's clock. Nothing is assumed to happen
                until then.

        Returns:
            The probability of at least one such event.

        >>> model = BlockForecaster(links=True, blocks={"ann": "sales", "bob": "support"})
        >>> model.learn_many({"sender": "ann", "receiver": "bob", "time": 3600 * n} for n in range(400))
        >>> model.contact_chance("ann", "bob") > 0.9 > model.contact_chance("bob", "ann")
        True
        """
        return views.contact_chance(
            self._engine, node_id(sender), node_id(receiver), parse_duration(within, "within"), self._at(at)
        )

    def contact_chances(
        self, pairs: Iterable[tuple[Any, Any]], *, within: Duration = "1d", at: Any = None
    ) -> pa.Table:
        """Give `contact_chance` for many node pairs at once. Needs `links=True`.

        Args:
            pairs: The node pairs, each as the id of a sender and the id of a receiver.
            within: The span of time that the chances are for.
            at: The start of that span, if it is later than the model's clock. Nothing is assumed to happen
                until then.

        Returns:
            The columns of `next_contacts`, with a row for each pair in the order given.

        >>> model = BlockForecaster(links=True, blocks={"ann": "sales", "bob": "support"})
        >>> model.learn_many({"sender": "ann", "receiver": "bob", "time": 3600 * n} for n in range(400))
        >>> chances = model.contact_chances([("ann", "bob"), ("ann", "cy")])["chance"]
        >>> [round(chance) for chance in chances.to_pylist()]
        [1, 0]
        """
        return views.contact_chances(
            self._engine, _id_pairs(pairs), parse_duration(within, "within"), self._at(at)
        )

    def link_scores(self, *, rolling: bool = False) -> pa.Table:
        """Score how well each event's receiver was foreseen. Needs `links=True`.

        Args:
            rolling: Score only the last `score_window`, instead of the whole stream.

        Returns:
            A row per `ranker`, which is the model or a baseline. It has the `log_likelihood` per event, the
            mean reciprocal rank `mrr`, `hits_at_10` and the number of events `n`. See docs/links.md.

        >>> model = BlockForecaster(links=True, blocks={"ann": "sales", "bob": "support"})
        >>> model.learn_many({"sender": "ann", "receiver": "bob", "time": 3600 * n} for n in range(400))
        >>> model.link_scores()["ranker"].to_pylist()
        ['model', 'recent', 'frequent']
        """
        return views.link_scores(self._engine, rolling)

    def score_one(self, x: Mapping[str, Any]) -> float:
        """Say how surprising an event's two nodes are, without learning it. Needs `links=True`.

        Args:
            x: An event, as for `learn_one`.

        Returns:
            Minus the log probability of its sender and receiver, given that an event happens at its time.
            Higher is more surprising. It is infinite for a self-loop, which the model never expects. To ask
            whether there are too many events, use `anomaly_one`.

        >>> model = BlockForecaster(links=True, blocks={"ann": "sales", "bob": "support"})
        >>> model.learn_many({"sender": "ann", "receiver": "bob", "time": 3600 * n} for n in range(400))
        >>> usual = model.score_one({"sender": "ann", "receiver": "bob", "time": 400 * 3600})
        >>> usual < model.score_one({"sender": "bob", "receiver": "ann", "time": 400 * 3600})
        True
        """
        sender, receiver, time = self._parse(x)
        engine = self._engine
        return views.link_tracker(engine).surprise(
            sender, receiver, views.moment(engine, time), engine.membership
        )

    def score_many(self, X: Any, *, given_sender: bool = False) -> pa.Table:
        """Give `score_one` for many candidate events, none of which is learned. Needs `links=True`.

        Args:
            X: Events, as for `learn_many`.
            given_sender: Take the sender as given, and score only the choice of receiver.

        Returns:
            The columns `sender`, `receiver`, `time` and `score`, by time and otherwise in the order given.

        >>> model = BlockForecaster(links=True, blocks={"ann": "sales", "bob": "support"})
        >>> model.learn_many({"sender": "ann", "receiver": "bob", "time": 3600 * n} for n in range(400))
        >>> candidates = [{"sender": "ann", "receiver": to, "time": 400 * 3600} for to in ("bob", "cy")]
        >>> usual, odd = model.score_many(candidates)["score"].to_pylist()
        >>> usual < 0.1 < 5 < odd
        True
        """
        links, events = views.link_tracker(self._engine), self._events_to_come(X)
        scores = links.surprises(events, self._engine.membership, given_sender)
        return events.to_table().append_column("score", pa.array(scores))

    def _events_to_come(self, X: Any) -> Events:
        events = self._as_events(X, self._engine.kinds)
        events = replace(events, times=np.asarray(events.times, np.float64))
        check_events(events)
        if len(events):
            check_steps(self._engine.clock, events.times)
        return events

    def anomaly_one(self, x: Mapping[str, Any]) -> float:
        """Say how odd an event is, given the recent rate, without learning it. Needs `anomalies=True`.

        Args:
            x: An event, as for `learn_one`.

        Returns:
            Minus the log probability that it is a usual event, and no part of an incident (see `incidents`).
            Most events score near 0, and one above 9 opens an incident. A self-loop gets 0.

        >>> model = BlockForecaster(anomalies=True, blocks={"ann": "sales", "bob": "support"})
        >>> model.learn_many({"sender": "ann", "receiver": "bob", "time": 3600 * n} for n in range(400))
        >>> model.anomaly_one({"sender": "ann", "receiver": "bob", "time": 400 * 3600}) < 0.1
        True
        >>> model.learn_many({"sender": "ann", "receiver": "bob", "time": 400 * 3600 + n} for n in range(20))
        >>> model.anomaly_one({"sender": "ann", "receiver": "bob", "time": 400 * 3600 + 20}) > 9
        True
        """
        sender, receiver, time = self._parse(x)
        engine = self._engine
        return views.anomaly_tracker(engine).score(sender, receiver, views.moment(engine, time))

    def anomaly_many(self, X: Any) -> pa.Table:
        """Give each event's `anomaly_one`, as if those before it had been learned. Needs `anomalies=True`.

        Nothing is learned, so call `learn_many` next.

        Args:
            X: Events, as for `learn_many`.

        Returns:
            The columns `sender`, `receiver`, `time` and `score`, by time and otherwise in the order given.

        >>> times = [3600 * n for n in range(400)] + [400 * 3600 + n for n in range(20)]
        >>> log = [{"sender": "ann", "receiver": "bob", "time": time} for time in times]
        >>> scores = BlockForecaster(anomalies=True).anomaly_many(log)["score"].to_pylist()
        >>> scores[399] < 0.1 and scores[-1] > 9
        True
        """
        anomalies, events = views.anomaly_tracker(self._engine), self._events_to_come(X)
        return events.to_table().append_column("score", pa.array(anomalies.scores(events)))

    def incidents(self) -> pa.Table:
        """List the latest 1,000 floods, sprays and pile-ons, oldest first. Needs `anomalies=True`.

        Returns:
            A row per incident, with `kind`, `start` and `end`, the `senders` and `receivers`, the `observed`
            and `expected` numbers of events, and whether it is `ongoing`. The kinds are explained in
            docs/anomalies.md.

        >>> model = BlockForecaster(anomalies=True, blocks={"ann": "sales", "bob": "support"})
        >>> model.learn_many({"sender": "ann", "receiver": "bob", "time": 3600 * n} for n in range(400))
        >>> model.learn_many({"sender": n, "receiver": "bob", "time": 400 * 3600 + n} for n in range(30))
        >>> model.incidents().select(["kind", "receivers", "observed"]).to_pylist()
        [{'kind': 'pile_on', 'receivers': ['bob'], 'observed': 30}]
        """
        return views.incidents(self._engine)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole model to one file, atomically. See `load` for an example.

        Args:
            path: The file, which is replaced if it exists.
        """
        write_state(as_path(path, "path"), whole_state(self._engine))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Open a stored model.

        Args:
            path: A file from `save`, a run folder or a `Run`. A folder's latest checkpoint is read, and is
                not changed.

        Returns:
            A model that carries on exactly as the stored one would have.

        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     BlockForecaster(blocks={"ann": "sales"}).save(f"{folder}/model.zip")
        ...     BlockForecaster.load(f"{folder}/model.zip").block_of("ann")
        'sales'
        """
        model = cls.__new__(cls)
        engine = load_engine(as_path(path, "path"))
        vars(model).update(engine.settings.to_json())
        model._adopt(engine)
        return model

    def __repr__(self) -> str:
        return f"{type(self).__name__}({describe_model(self._engine)})"

    def __getstate__(self) -> State:
        given = {name: getattr(self, name) for name in DEFAULTS if not is_unset(getattr(self, name))}
        return {"format": FORMAT, "given": given} | whole_state(self._engine)

    def __setstate__(self, state: State) -> None:
        vars(self).update(DEFAULTS | state["given"])
        self._adopt(engine_from(upgraded(state)))

    @property
    def _supervised(self) -> bool:
        return False


def _id_pairs(pairs: Any) -> list[tuple[str, str]]:
    rows = list(pairs) if isinstance(pairs, Iterable) else [pairs]
    for row in rows:
        if not isinstance(row, tuple | list | np.ndarray) or len(row) != 2:
            raise InputError(
                f"{row!r:.200} is no node pair. Give a list like [('ann', 'bob'), ('ann', 'cy')]."
            )
    return [(node_id(sender), node_id(receiver)) for sender, receiver in rows]
