"""Forecasts that await their outcome. Each is resolved under the membership it was issued with."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from streambppm._compile import kernel
from streambppm._types import Floats, Ints, State
from streambppm.evaluation.scores import by_model
from streambppm.events.batch import EventArrays
from streambppm.online.membership import Membership


@dataclass(frozen=True)
class IssuedForecasts:
    """Forecasts of one membership.

    Attributes:
        waits: Shape (origins, pairs, models, 4): the mean and three quantiles.
        actual: Shape (origins, pairs): min(wait, horizon), or NaN while it is unknown.
    """

    membership: Membership
    origins: Floats
    waits: Floats
    actual: Floats


@dataclass
class _OpenGroup:
    """The open forecasts of one membership. `cursors` has each pair's first unresolved origin."""

    membership: Membership
    cursors: Ints
    origins: Floats
    actual: Floats
    waits: list[Floats] = field(default_factory=list)  # in pieces, to spare copying the bulk of the group

    def take(self, count: int) -> IssuedForecasts:
        pieces, missing = [], count
        while missing:
            piece = self.waits.pop(0)
            if len(piece) > missing:
                self.waits.insert(0, piece[missing:])
            pieces.append(piece[:missing])
            missing -= len(pieces[-1])
        taken = IssuedForecasts(
            self.membership, self.origins[:count], np.concatenate(pieces), self.actual[:count]
        )
        self.origins, self.actual, self.cursors = (
            self.origins[count:],
            self.actual[count:],
            self.cursors - count,
        )
        return taken


class PendingForecasts:
    """Forecasts leave in order of origin, once every pair's outcome is in.

    With an infinite horizon, one that is still open after `give_up_after` leaves without an outcome.
    """

    def __init__(self, models: list[str], horizon: float, give_up_after: float) -> None:
        self._models = models
        self._limit = horizon if math.isfinite(horizon) else give_up_after
        self._censored = horizon if math.isfinite(horizon) else math.nan
        self._groups: list[_OpenGroup] = []

    def issue(self, membership: Membership, origins: Floats, waits: Floats) -> None:
        if not self._groups or self._groups[-1].membership is not membership:
            pairs = membership.n_pairs
            self._groups.append(
                _OpenGroup(membership, np.zeros(pairs, np.int64), np.empty(0), np.empty((0, pairs)))
            )
        group = self._groups[-1]
        group.origins = np.concatenate([group.origins, origins])
        group.actual = np.concatenate([group.actual, np.full(waits.shape[:2], math.nan)])
        group.waits.append(waits)

    def resolve(
        self, rows: EventArrays, pairs: Ints, current: Membership, given_blocks: Ints, clock: float
    ) -> list[IssuedForecasts]:
        """Take in events, whose `pairs` are under the `current` membership, and return what is resolved."""
        for group in self._groups:
            if group.cursors.min() < len(group.origins):
                own = pairs if group.membership is current else group.membership.assign(rows, given_blocks)[0]
                _resolve(
                    rows.times,
                    own,
                    clock,
                    self._limit,
                    self._censored,
                    group.origins,
                    group.cursors,
                    group.actual,
                )
        resolved = []
        while self._groups:
            if count := int(self._groups[0].cursors.min()):
                resolved.append(self._groups[0].take(count))
            if len(self._groups[0].origins):
                break
            del self._groups[0]
        return resolved

    @property
    def memberships(self) -> list[Membership]:
        return [group.membership for group in self._groups]

    def unresolved(self) -> Iterator[IssuedForecasts]:
        for group in self._groups:
            yield IssuedForecasts(
                group.membership, group.origins, np.concatenate(group.waits), group.actual.copy()
            )

    def state(self, current: Membership) -> State:
        return {
            "models": self._models,
            "groups": [
                {
                    "membership": None if group.membership is current else group.membership.state(),
                    "cursors": group.cursors,
                    "origins": group.origins,
                    "actual": group.actual,
                    "waits": np.concatenate(group.waits),
                }
                for group in self._groups
            ],
        }

    def restore(self, state: State, current: Membership) -> None:
        self._groups = [
            _OpenGroup(
                current if group["membership"] is None else Membership.from_state(group["membership"]),
                group["cursors"].copy(),
                group["origins"],
                group["actual"].copy(),
                [by_model(group["waits"], 2, state["models"], self._models, math.nan)],
            )
            for group in state["groups"]
        ]


@kernel
def _resolve(
    times: Floats,
    pairs: Ints,
    clock: float,
    limit: float,
    censored: float,
    origins: Floats,
    cursors: Ints,
    actual: Floats,
) -> None:
    """Give each origin its pair's first later event, then censor the waits that exceed the limit."""
    count, i = len(origins), 0
    passed = cursors.max()  # so many origins lie before the event at hand
    while i < len(times):
        while passed < count and origins[passed] < times[i]:
            passed += 1
        until = origins[passed] if passed < count else math.inf
        behind = 0
        for cursor in cursors:
            behind += cursor < passed
        while i < len(times) and times[i] <= until and behind:
            pair = pairs[i]
            if cursors[pair] < passed:
                for origin in range(cursors[pair], passed):
                    wait = times[i] - origins[origin]
                    actual[origin, pair] = wait if wait < limit else censored
                cursors[pair] = passed
                behind -= 1
            i += 1
        # Every pair is resolved up to here, so skip the remaining events before the next origin.
        step = 1024
        while step:
            while i + step <= len(times) and times[i + step - 1] <= until:
                i += step
            step //= 4
    for pair in range(len(cursors)):
        while cursors[pair] < count and clock - origins[cursors[pair]] >= limit:
            actual[cursors[pair], pair] = censored
            cursors[pair] += 1
