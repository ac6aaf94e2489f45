"""Renders the report's charts in a child process. A thread would hold the GIL for 0.1 to 0.3 s."""

import json
import subprocess
import threading
import time
from dataclasses import dataclass, field, replace
from pathlib import Path

from streambppm._subprocess import start_python
from streambppm.report.layout import RenderedSection
from streambppm.storage.file_names import SUMMARY

# The pause after a rendering is this many times its duration, which leaves most of a core to the run.
_PAUSE_PER_WORK = 3.0
_MAX_PAUSE_SECONDS = 60.0


@dataclass(frozen=True)
class RenderedCharts:
    """The last successful rendering.

    Attributes:
        events: The number of events in the checkpoint that it shows.
        failure: Why a later attempt failed.
    """

    sections: list[RenderedSection] = field(default_factory=list)
    events: int = 0
    failure: str | None = None


class ChartRenderer:
    """Renders only when the page is requested, and only if the folder has changed."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.charts = RenderedCharts()
        self._lock = threading.Lock()
        self._child: subprocess.Popen[bytes] | None = None
        self._rendered_summary: bytes | None = None
        self._paused_until = 0.0

    @property
    def is_busy(self) -> bool:
        return self._child is not None

    def refresh(self) -> None:
        """Start a rendering if one is due. Its result replaces `charts`."""
        with self._lock:
            if self.is_busy or time.monotonic() < self._paused_until:
                return
            try:
                summary = (self.folder / SUMMARY).read_bytes()  # a checkpoint writes it last
            except OSError:
                return
            if summary != self._rendered_summary:
                self._begin(summary)

    def close(self) -> None:
        with self._lock:
            child, self._paused_until = self._child, float("inf")
        if child is not None:
            child.kill()
            child.wait()

    def _begin(self, summary: bytes) -> None:
        try:
            self._child = start_python(
                "-m",
                "streambppm.serve.render_process",
                self.folder.absolute(),
                stdin=subprocess.DEVNULL,  # ours may be the run's source
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
            )
        except OSError as error:
            self.charts = replace(self.charts, failure=str(error))
        else:
            threading.Thread(target=self._collect, args=(self._child, summary), daemon=True).start()

    def _collect(self, child: subprocess.Popen[bytes], summary: bytes) -> None:
        began = time.monotonic()
        output, errors = child.communicate()
        try:
            drawn = json.loads(output)
            self.charts = RenderedCharts(
                [RenderedSection(**section) for section in drawn["sections"]], drawn["events"]
            )
            self._rendered_summary = summary
        except ValueError:
            lines = errors.decode(errors="replace").splitlines() or [f"exit status {child.returncode}"]
            self.charts = replace(self.charts, failure=lines[-1])
        ended = time.monotonic()
        with self._lock:
            pause = min(_PAUSE_PER_WORK * (ended - began), _MAX_PAUSE_SECONDS)
            self._child, self._paused_until = None, max(self._paused_until, ended + pause)
