"""The report as one HTML page that needs nothing else."""

import os
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from streambppm._paths import as_path
from streambppm.errors import StreamBPPMError, StreamBPPMWarning
from streambppm.report.data import ReportData
from streambppm.report.files import retry_if_file_vanishes
from streambppm.report.layout import RenderedSection, render_page, render_section
from streambppm.report.sections import (
    behaviour,
    calibration,
    forecast,
    groups,
    incidents,
    influence,
    input_summary,
    likelihood,
    rolling_errors,
    verdict,
    volumes,
)
from streambppm.report.wording import FOLDER_KINDS, byline_facts
from streambppm.storage.disk import replacing
from streambppm.storage.file_names import REPORT, SUMMARY
from streambppm.storage.networks import NetworkFolders, read_marker

# Up to here, starting processes takes longer than they save.
_FEW_PAGES = 30


def write_report(folder: str | os.PathLike[str]) -> Path:
    """Write `report.html`, one self-contained page, in the folder of a replay, a run or a fit.

    The page shows the scores against the baselines, the latest forecasts, the blocks, their parameters
    and how the log was read. It is built from the folder alone, which a live run may be writing meanwhile.
    An earlier report is replaced only once the new one is complete.

    In a folder that was written with `by`, it writes each network's page, and then an index page and
    `networks.csv`, which rank the networks.

    Args:
        folder: The `out` folder of `replay`, `run` or `fit`.

    Returns:
        The path of the page.

    Raises:
        InputError: The folder has no readable `summary.json`, or a newer version wrote it.
        StorageError: One of its tables cannot be read.

    >>> import tempfile
    >>> from streambppm import fit, simulate
    >>> log = simulate({"sizes": [4], "baseline": 2.0}, duration=50)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = fit(log.events, folder, blocks=log.blocks)
    ...     page = write_report(folder)
    ...     page.name, "All 4 nodes are in one block." in page.read_text(encoding="utf-8")
    ('report.html', True)
    """
    path = as_path(folder, "folder") / REPORT
    if read_marker(path.parent):
        return _write_networks(path.parent)
    data, sections = draw_sections(path.parent)
    summary = data.summary
    byline = [FOLDER_KINDS.get(summary.get("kind", "run"), "Run")]
    byline += byline_facts(summary["events"], summary["nodes"], summary["blocks"], data.time_format)
    with replacing(path) as file:
        file.write(render_page(path.parent, byline, sections).encode())
    return path


def _write_networks(top: Path) -> Path:
    from streambppm._parallel import cores
    from streambppm.report.networks import write_index
    from streambppm.runtime.processes import ProcessExecutor

    folders = [path for path in NetworkFolders(top).paths.values() if (path / SUMMARY).exists()]
    with ProcessExecutor(cores()) if len(folders) > _FEW_PAGES else ThreadPoolExecutor(1) as executor:
        failures = list(filter(None, executor.map(_try_report, folders)))
    if failures:
        message = f"{len(failures):,} of {len(folders):,} pages could not be drawn. {failures[0]}"
        warnings.warn(message, StreamBPPMWarning, stacklevel=3)
    return write_index(top)


def _try_report(folder: Path) -> str | None:
    """Returns what went wrong, since one network's damage must not cost the others their pages."""
    try:
        write_report(folder)
    except StreamBPPMError as error:
        return str(error.args[0])
    return None


def draw_sections(folder: Path) -> tuple[ReportData, list[RenderedSection]]:
    """Read a folder and render every section that applies to it, in the order of the page."""

    def draw() -> tuple[ReportData, list[RenderedSection]]:
        data = ReportData(folder)
        first = likelihood if data.is_fit else verdict
        top = (volumes, first, forecast) if volumes.leads_page(data) else (first, forecast, volumes)
        modules = (*top, incidents, rolling_errors, calibration, groups, behaviour, influence, input_summary)
        sections = (module.section(data) for module in modules)
        return data, [render_section(section) for section in sections if section]

    return retry_if_file_vanishes(draw)
