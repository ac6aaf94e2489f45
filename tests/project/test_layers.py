"""Imports point down the list of rooms, and scripts use the public API alone."""

import ast
import subprocess
import sys
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import streambppm

PACKAGE = Path(streambppm.__file__).parent
ROOT = Path(__file__).parents[2]
ROOMS = [
    "cli",
    "_live",
    "serve",
    "report",
    "runtime",
    "storage",
    "sources",
    "readers",
    "online",
    "forecasters",
    "evaluation",
    "links",
    "volumes",
    "anomalies",
    "blocks",
    "process",
    "events",
]
FOUNDATION = {
    "_compile",
    "_hashing",
    "_parallel",
    "_row_tables",
    "_sampling",
    "_subprocess",
    "_types",
    "_paths",
    "_text",
    "errors",
    "limits",
    "__version__",
}


def imported_parts(file):
    """What follows `streambppm.` in each of the file's imports and attribute look-ups."""
    for node in ast.walk(ast.parse(file.read_text())):
        names = []
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{file} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            names = [f"{node.value.id}.{node.attr}"]
        yield from (name.split(".")[1] for name in names if name.startswith("streambppm."))


def test_every_room_has_its_place():
    assert {file.parent.name for file in PACKAGE.glob("*/__init__.py")} - FOUNDATION == set(ROOMS) - {"_live"}


@pytest.mark.parametrize("room", ROOMS)
def test_imports_point_down(room):
    allowed = FOUNDATION | set(ROOMS[ROOMS.index(room) :])
    files = [*(PACKAGE / room).rglob("*.py"), *PACKAGE.glob(f"{room}.py")]
    assert files
    assert {
        (file.name, part) for file in files for part in imported_parts(file) if part not in allowed
    } == set()


@pytest.mark.parametrize("folder", ["replay", "examples"])
def test_scripts_use_the_public_api_alone(folder):
    used = {(file.name, part) for file in (ROOT / folder).glob("*.py") for part in imported_parts(file)}
    assert used
    assert {(name, part) for name, part in used if part not in [*streambppm.__all__, "__version__"]} == set()


def test_the_command_starts_without_heavy_modules():
    program = "import sys, streambppm.cli; print(*{name.split('.')[0] for name in sys.modules})"
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert "click" in loaded.stdout.split()
    assert {"numba", "pyarrow", "river", "scipy", "matplotlib"}.isdisjoint(loaded.stdout.split())


def test_a_replay_loads_no_heavy_module_that_it_does_not_need(tmp_path):
    times = pa.array([10**18 + hour * 3600 * 10**9 + 1 for hour in range(400)], pa.timestamp("ns"))
    pq.write_table(
        pa.table({"from": ["a"] * 400, "to": ["b"] * 400, "time": times}), tmp_path / "log.parquet"
    )
    arguments = ["-X", "importtime", "-m", "streambppm", "replay", "log.parquet", "--out", "run"]
    streambppm.replay(tmp_path / "log.parquet", tmp_path / "first")  # compiling would load scipy.linalg
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 0
    assert "pyarrow.parquet" in done.stderr
    assert [
        name
        for name in ("pandas.core", "scipy.linalg", "river", "matplotlib", "holidays")
        if f" {name}\n" in done.stderr
    ] == []
