"""Finds the network that a request is about, and what answers for it."""

import threading
from pathlib import Path

from streambppm.errors import InputError, SettingsError
from streambppm.events import arrays
from streambppm.events.cells import quoted
from streambppm.readers.networks import network_column
from streambppm.runtime.live.shared_state import STARTING, NotReadyError, SharedState
from streambppm.serve.answers import Answers
from streambppm.serve.chart_renderer import ChartRenderer
from streambppm.serve.live_page import LivePage

# A page keeps its charts in memory and may have a process that draws them, so only the latest few are kept.
_MAX_PAGES = 4


class UnknownNetworkError(InputError):
    """The run has no such network."""


class ServedNetworks:
    """`network` is the parameter of that name, or None. Any thread may use this."""

    def __init__(self, shared: SharedState, folder: Path) -> None:
        self.whole, self.folder = shared, folder
        self._lock = threading.Lock()
        self._answers: dict[SharedState, Answers] = {}
        self._pages: dict[SharedState, LivePage] = {}  # the one that was asked for last comes last

    def is_about_all(self, network: str | None) -> bool:
        return network is None and self.whole.networks is not None

    def state(self, network: str | None) -> SharedState:
        if self.whole.networks is None:
            if network is None:
                return self.whole
            if self.whole.health.status == "starting":
                raise NotReadyError(STARTING)
            raise SettingsError(
                "This run has no --by, and so only one network. Leave out the parameter network."
            )
        if network is None:
            raise SettingsError(
                "network is missing. Add network=VALUE to the query; /health lists the values."
            )
        value = network_column(arrays.strings([network]))[0][0].as_py()
        if (found := self.whole.networks.get(value)) is None:
            raise UnknownNetworkError(f"There is no network {quoted(network)} here; /health lists them.")
        return found

    def answers(self, network: str | None) -> Answers:
        state = self.state(network)
        with self._lock:
            if state not in self._answers:
                self._answers[state] = Answers(state)
            return self._answers[state]

    def page(self, network: str | None) -> LivePage:
        state = self.state(network)
        if (folder := self.folder if state is self.whole else state.folder) is None:
            raise NotReadyError(state.why_not_ready())
        with self._lock:
            page = self._pages.pop(state) if state in self._pages else LivePage(state, ChartRenderer(folder))
            self._pages[state] = page
            if len(self._pages) > _MAX_PAGES:
                self._pages.pop(next(iter(self._pages))).close()
            return page

    def close(self) -> None:
        with self._lock:
            for page in self._pages.values():
                page.close()
