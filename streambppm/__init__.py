"""Find the groups in a stream of contacts and forecast when each will next contact each other.

The names in `__all__` are the public API. Everything in the subpackages is internal.
"""

import importlib as _importlib
import sys as _sys
import typing as _typing

from streambppm.errors import InputError, SettingsError, StorageError, StreamBPPMError, StreamBPPMWarning

__version__ = "0.2.0"

__all__ = [
    "BlockFit",
    "BlockForecaster",
    "Events",
    "HawkesFit",
    "InputError",
    "Inspection",
    "Run",
    "SettingsError",
    "Simulation",
    "StorageError",
    "StreamBPPMError",
    "StreamBPPMWarning",
    "fit",
    "fit_hawkes",
    "inspect_log",
    "read_events",
    "replay",
    "rewind",
    "run",
    "simulate",
    "sweep",
    "write_report",
]

if _typing.TYPE_CHECKING:
    from streambppm._live import run
    from streambppm.events.batch import Events
    from streambppm.process.hawkes_fit import HawkesFit, fit_hawkes
    from streambppm.readers.inspection import Inspection, inspect_log
    from streambppm.readers.log import read_events
    from streambppm.report.page import write_report
    from streambppm.runtime.forecaster import BlockForecaster
    from streambppm.runtime.live.rewind import rewind
    from streambppm.runtime.offline.fit import BlockFit, fit
    from streambppm.runtime.offline.simulate import Simulation, simulate
    from streambppm.runtime.replay import replay
    from streambppm.runtime.result import Run
    from streambppm.runtime.sweep import sweep
else:
    # The same names, loaded on first use, so that `--help` does not pay for numba and river.
    _HOMES = {
        "BlockFit": "runtime.offline.fit",
        "BlockForecaster": "runtime.forecaster",
        "Events": "events.batch",
        "HawkesFit": "process.hawkes_fit",
        "Inspection": "readers.inspection",
        "Run": "runtime.result",
        "Simulation": "runtime.offline.simulate",
        "fit": "runtime.offline.fit",
        "fit_hawkes": "process.hawkes_fit",
        "inspect_log": "readers.inspection",
        "read_events": "readers.log",
        "replay": "runtime.replay",
        "rewind": "runtime.live.rewind",
        "run": "_live",
        "simulate": "runtime.offline.simulate",
        "sweep": "runtime.sweep",
        "write_report": "report.page",
    }
    # Pickles from 0.1.0 look for `Inspection` under this name.
    _sys.modules[f"{__name__}.events.inspection"] = _sys.modules[__name__]

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(_importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
