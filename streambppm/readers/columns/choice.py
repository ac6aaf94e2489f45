"""Finds the sender, receiver and time among the columns of a sample: by flag, by name, then by content."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from streambppm.errors import InputError
from streambppm.readers.columns import id_choice, naming, time_choice
from streambppm.readers.columns.sample import NoEventsError, TableSample
from streambppm.readers.columns.two_kinds import person_and_thing, two_kinds_warning

T = TypeVar("T")


@dataclass(frozen=True)
class EventColumns:
    """The positions of the three columns, from 0, and a warning if they are a guess.

    The time may be spread over several columns. `tested` has the column of each condition of `where`,
    and `network` that of `by`.
    """

    sender: int
    receiver: int
    time: tuple[int, ...]
    warning: str | None = None
    tested: tuple[int, ...] = ()
    network: int | None = None

    @property
    def used(self) -> tuple[int, ...]:
        return (self.sender, self.receiver, *self.time)

    @property
    def others(self) -> tuple[int, ...]:
        """The columns that are read beside those of the event."""
        return self.tested if self.network is None else (*self.tested, self.network)

    @property
    def read(self) -> tuple[int, ...]:
        """Every column that is read. One may stand here twice."""
        return (*self.used, *self.others)

    def arrange(self, values: Sequence[T], join: Callable[[Sequence[T]], T]) -> list[T]:
        """From a value for each column in `read` to the sender, the receiver, the time and the others."""
        end = len(self.used)
        return [*values[:2], join(values[2:end]), *values[end:]]


def choose_columns(sample: TableSample, date_columns: tuple[int, ...] = ()) -> EventColumns:
    """Choose the sender, receiver and time. Raises InputError if one is missing or ambiguous.

    `date_columns` are the columns that one date was cut into, in a file separated by spaces.
    """
    if sample.width < 3:
        raise NoEventsError(f"A log needs a sender, a receiver and a time. {sample.listing()}")
    tested = naming.tested_columns(sample.names, sample.width, sample.options)
    sample = sample.passing(tested)
    sender, receiver, time = naming.stated_columns(sample.names, sample.width, sample.options)
    network = naming.by_column(sample.names, sample.width, sample.options)
    if network is not None and network not in (sender, receiver, *time):
        if sample.width == 3:
            raise InputError(f"--by needs a column beside the sender, receiver and time. {sample.listing()}")
        sample = sample.without(network)
    named_sender, named_receiver = _named_ids(sample, {sender, receiver, *time})
    is_stated, is_time_detected = (sender, receiver) != (None, None), not (time or date_columns)
    sender = named_sender if sender is None else sender
    receiver = named_receiver if receiver is None else receiver
    time = time or date_columns or (time_choice.choose_time(sample, {sender, receiver}),)
    if len(time) == 1:
        time = date_columns if time[0] in date_columns else time_choice.with_time_of_day(sample, time[0])
    if sender is None or receiver is None:
        sender, receiver, is_guess = id_choice.choose_ids(sample, sender, receiver, time)
    else:
        is_guess = not is_stated and _is_misnamed(sample, sender, receiver)
    warnings = [
        not sample.options.bipartite and two_kinds_warning(sample.name(sender), sample.name(receiver)),
        is_guess
        and f"The sender was taken to be {sample.label(sender)} and the receiver {sample.label(receiver)}. "
        "If that is wrong, give --sender and --receiver.",
        is_time_detected and time_choice.warning_if_guessed(sample, time, {sender, receiver}),
    ]
    warning = " ".join(warning for warning in warnings if warning) or None
    return EventColumns(sender, receiver, time, warning, tested, network)


def _named_ids(sample: TableSample, stated: set[int | None]) -> tuple[int | None, int | None]:
    """The sender and receiver by name, unless the content belies it.

    `from` and `to` may also hold a period, and `source`, `target` or half of an odd pair a few codes.
    """
    names = [sample.name(at) for at in range(len(sample.names or ()))]
    while dated := [at for at in naming.named_ids(names) if at is not None and sample.holds_dates(at)]:
        names[dated[0]] = ""
    named = naming.named_ids(names)
    if sample.options.bipartite and named == (None, None):
        named = person_and_thing(names)
    sender, receiver = (None if at in stated else at for at in named)
    both = [at for at in (sender, receiver) if at is not None]
    if sample.width == 3 or (len(both) == 2 and sample.jaccard(*both) >= id_choice.MIN_JACCARD):
        return sender, receiver
    is_loose = len(both) == 2 and naming.are_mismatched(*(names[at] for at in both))
    sender, receiver = (
        None
        if at is None or ((is_loose or naming.is_vague_role(names[at])) and sample.holds_codes(at))
        else at
        for at in (sender, receiver)
    )
    return sender, receiver


def _is_misnamed(sample: TableSample, sender: int, receiver: int) -> bool:
    """Whether a column like `source` seems to name the system that wrote the row, and not its sender."""
    if not naming.is_vague_role(sample.name(sender)) or sample.jaccard(sender, receiver):
        return False
    others = (at for at in range(sample.width) if at != receiver)
    return any(sample.jaccard(at, receiver) >= id_choice.MIN_JACCARD for at in others)
