import ast
import gc
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import streambppm
from streambppm._compile import ahead, cache, dispatcher, kernel, signatures
from streambppm.process.hawkes import sum_of_logs

HOW_TO_RECORD = "run `python tests/project/kernel_calls.py`, after adding a workload there if need be"

FITS = """
import numpy as np, streambppm
for seed in range(200):
    rng = np.random.default_rng(seed)
    openers = rng.uniform(0, 100, 100)
    replies = openers + rng.exponential(0.1, 100)
    print(streambppm.fit_hawkes(np.concatenate([openers, replies])))
"""


def test_fresh_and_cached_kernels_round_alike(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    fresh, cached = (subprocess.check_output([sys.executable, "-c", FITS], env=environment) for _ in range(2))
    assert list(tmp_path.rglob("*.nbc"))
    assert fresh.splitlines() == cached.splitlines()


CALLER = """
from streambppm._compile import kernel
from streambppm.middle import inner

@kernel
def outer(x):
    return inner(x) + 1
"""
CALLEE = """
from streambppm._compile import kernel

@kernel
def inner(x):
    return {} * x
"""
NOTICES = (
    "import logging, sys; logging.basicConfig(level='INFO', stream=sys.stdout, format='%(message).9s')\n"
)


def own_cache(folder):
    variables = {"NUMBA_CACHE_DIR": str(folder / "streambppm" / "cache"), "NUMBA_NUM_THREADS": "2"}
    return {"cwd": folder, "text": True, "env": os.environ | variables}


@pytest.fixture
def package(tmp_path):
    """A package with the compiler alone."""
    source, package = Path(streambppm.__file__).parent, tmp_path / "streambppm"
    shutil.copytree(source / "_compile", package / "_compile", ignore=shutil.ignore_patterns("__pycache__"))
    for name in "errors.py", "_subprocess.py":
        shutil.copy(source / name, package)
    (package / "__init__.py").touch()
    return package


def test_a_changed_callee_gives_the_new_answer(package, tmp_path):
    (package / "caller.py").write_text(CALLER)
    (package / "middle.py").write_text("from streambppm.callee import (\n    inner,\n)\n")

    def answer(factor):
        (package / "callee.py").write_text(CALLEE.format(factor))
        program = NOTICES + "from streambppm.caller import outer; print(outer(10))"
        return subprocess.check_output([sys.executable, "-B", "-c", program], **own_cache(tmp_path)).split()

    assert [answer(2), answer(2), answer(3)] == [["Compiling", "21"], ["21"], ["Compiling", "31"]]
    assert len(list(package.rglob("*.outer-*.nbc"))) == 1


RENAMED = """
from typing import NamedTuple
from streambppm._compile import kernel

class {0}(NamedTuple):
    x: int

@kernel
def first(row):
    return row.x

print(first({0}(7)))
"""


def test_a_stale_cache_may_name_a_class_that_is_gone(tmp_path):
    for name in ("Before", "After"):
        (tmp_path / "module.py").write_text(RENAMED.format(name))
        assert (
            subprocess.check_output([sys.executable, "-B", "-c", "import module"], **own_cache(tmp_path))
            == "7\n"
        )


def test_the_notice_is_not_for_the_users_own_kernels():
    program = NOTICES + "import numba, streambppm._compile; print(numba.njit(lambda x: x + 1)(1))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == ["2"]


def test_a_cached_kernel_runs_without_the_compiler_or_scipy():
    program = "import sys, streambppm; streambppm.fit_hawkes([1.0, 1.1, 5.0, 5.2, 9.0]); print(*sys.modules)"
    _, cached = (subprocess.check_output([sys.executable, "-c", program], text=True) for _ in range(2))
    assert "numba" in cached.split()
    assert "scipy.linalg" not in cached.split()


TWO_PROCESSES = """
import logging, os, pathlib, time
print("main")

class Interrupt(logging.Handler):
    def emit(self, record):
        while hasattr(record, "progress"):  # this process has yet to compile anything
            if any(pathlib.Path().rglob("*.nbc")):
                raise KeyboardInterrupt
            time.sleep(0.01)

log = logging.getLogger("streambppm")
log.setLevel("DEBUG")
log.addHandler(interrupt := Interrupt())
from streambppm import loops
try:
    loops.add0(1)
except KeyboardInterrupt:
    try:
        os.wait()
    except ChildProcessError:
        print("no helper is left")
log.removeHandler(interrupt)
print(loops.add0(1), len(list(pathlib.Path().rglob("*.nbc"))), loops.add7(1))
"""


def test_a_helper_shares_the_work_and_ends_with_an_interrupt(package, tmp_path):
    loops = [f"@kernel\ndef add{n}(x):\n    return x + {n}\n" for n in range(9)]
    (package / "loops.py").write_text("\n".join(["from streambppm._compile import kernel", *loops]))
    lines = ["[first]", *(f"loops.add{n}(int64)" for n in range(8)), "loops.gone(int64)", "loops.add1()"]
    (package / "_compile" / "signatures.txt").write_text("\n".join([*lines, "[next]", "loops.add8(int64)"]))
    (tmp_path / "main.py").write_text(TWO_PROCESSES)
    output = subprocess.check_output([sys.executable, "main.py"], timeout=120, **own_cache(tmp_path))
    assert output.splitlines() == ["main", "no helper is left", "1 8 8"]


def test_helpers_fit_the_cores_the_memory_and_the_work(monkeypatch, tmp_path):
    def helpers(cores, memory, kernels):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", cores)
        (tmp_path / "limit").write_text(memory)
        return ahead._helper_count(kernels)

    monkeypatch.setattr(ahead, "_MEMORY_LIMITS", [tmp_path / "limit", tmp_path / "absent"])
    assert [helpers(cores, "max", 80) for cores in (1, 2, 64)] == [0, 1, 3]
    assert [helpers(64, str(megabytes << 20), 80) for megabytes in (256, 1024, 2048)] == [0, 0, 2]
    assert helpers(64, "max", 7) == 0
    monkeypatch.setattr(sys, "executable", "/usr/bin/uwsgi")
    assert helpers(64, "max", 80) == 0


def test_progress_is_four_plain_lines_or_a_bar(capsys, monkeypatch):
    from streambppm.cli.messages import show_notices

    def shown():
        with show_notices():
            report = ahead._progress(20)
            for left in (20, 19, 19, 15, 14, 9, 3, 1, 0):
                report(left)
        return capsys.readouterr().err

    assert shown().splitlines() == [f"Compiled {done} of 20." for done in (5, 11, 17, 20)]
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    assert "Compiling" in (drawn := shown()) and "Compiled" not in drawn


@pytest.fixture
def kernel_calls(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent)
    import kernel_calls

    return kernel_calls


def test_the_list_of_signatures_is_what_the_workloads_call(kernel_calls, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    listed = {name: signatures.parse_calls(lines) for name, lines in signatures.workloads().items()}
    assert [*map(len, listed.values())] == [*map(len, signatures.workloads().values())], HOW_TO_RECORD
    assert {name: set(calls) for name, calls in listed.items()} == kernel_calls.record(), HOW_TO_RECORD


def test_every_kernel_that_python_code_names_is_listed(kernel_calls):
    def named(node, names):
        if any("kernel" in ast.unparse(each) for each in getattr(node, "decorator_list", ())):
            return
        if isinstance(node, ast.Name):
            yield names.get(node.id)
        elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            yield getattr(names.get(node.value.id), node.attr, None)
        for child in ast.iter_child_nodes(node):
            yield from named(child, names)

    used = {
        signatures.name_of(thing)
        for module in kernel_calls.MODULES
        for thing in named(ast.parse(Path(module.__file__).read_bytes()), vars(module))
        if isinstance(thing, dispatcher.Kernel)
    }
    listed = {line.partition("(")[0] for lines in signatures.workloads().values() for line in lines}
    assert used == listed, HOW_TO_RECORD


def test_the_command_leaves_nothing_to_compile(cli):
    outcome = cli("compile")
    calls = signatures.parse_calls([line for lines in signatures.workloads().values() for line in lines])
    assert outcome.status == 0 and f"All {len(calls)} loops" in outcome.out
    assert all(call.kernel.is_cached(call.signature) for call in calls)


@pytest.fixture
def read_only(tmp_path, monkeypatch):
    """Gives the test a cache of its own, and a function that makes every folder read-only."""

    def refuse(**_):
        raise PermissionError

    def forget():
        cache.folders.cache_clear()
        ahead._announce.cache_clear()

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    forget()
    yield lambda: (monkeypatch.setattr(tempfile, "TemporaryFile", refuse), forget())
    forget()


def double(x):
    return 2 * x


def was_cached(argument):
    fresh = kernel(double)
    assert fresh(argument) == 2 * argument
    return not fresh.stats.cache_misses


def test_a_cache_is_used_where_it_cannot_be_written(read_only):
    assert [was_cached(1), was_cached(1)] == [False, True]
    read_only()
    assert [was_cached(1), was_cached(1.5), was_cached(1.5)] == [True, False, False]


def test_a_damaged_cache_is_mended(read_only, tmp_path):
    was_cached(1)
    for pattern in "*.nbi", "*.nbc":
        (file,) = tmp_path.rglob(pattern)
        file.write_bytes(file.read_bytes()[:20])
        assert [was_cached(1), was_cached(1)] == [False, True]


def test_without_a_writable_folder_the_user_is_told_how_to_cache(read_only, caplog, cli):
    read_only()
    with caplog.at_level("INFO", "streambppm"):
        ahead.compile_workload_of(sum_of_logs)
    assert "set NUMBA_CACHE_DIR" in caplog.text
    outcome = cli("compile")
    assert outcome.status == 1 and "set NUMBA_CACHE_DIR" in outcome.err


def test_a_kernel_is_pickled_by_name():
    assert pickle.loads(pickle.dumps(sum_of_logs)) is sum_of_logs


def test_ctrl_c_waits_for_the_compiler_but_is_not_lost(request):
    # A shell starts its background jobs with Ctrl-C ignored.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    steps = []
    with pytest.raises(KeyboardInterrupt), dispatcher._undisturbed():
        signal.raise_signal(signal.SIGINT)
        steps.append(gc.isenabled())
    assert steps == [False] and gc.isenabled()
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def shuffle(table, flags, start, stop, step):
    """Indexes and loops in every way that `lowering` has a case for."""
    total, last = 0.0, -99
    for last in range(start, stop):
        table[last, -1] += table[np.uint64(1), np.int8(last)] + 0.5
        flags[last] = not flags[-1]
    for i in range(start, stop, step):
        total += table[i][0] + table[0, 1] + flags[np.uint8(2)]
        total += (i - 0.5) ** 2 + (i - 0.5) ** 3 + (i - 0.5) ** 4 + i**2
    for i, row in enumerate(table):
        for j in range(len(row)):
            row[j] += i
    return total, last, table[1:].copy()


SHUFFLE = kernel(shuffle)
ENDS = st.integers(-3, 3)


@given(ENDS, ENDS, ENDS.filter(bool), st.sampled_from([np.asarray, np.transpose, np.flipud]))
def test_the_short_code_does_what_python_does(start, stop, step, view):
    def outcome(function):
        table, flags = view(np.arange(16, dtype=np.int32).reshape(4, 4)), np.arange(4) % 3 == 0
        total, last, rest = function(table, flags, start, stop, step)
        return total, last, rest.tolist(), table.tolist(), flags.tolist()

    assert outcome(SHUFFLE) == outcome(shuffle)


def test_numba_is_left_as_it_was(read_only):
    """Also after a failure, and for a user's function that calls a kernel."""
    with pytest.raises(numba.TypingError):
        kernel(double)(None)
    twice = kernel(double)
    assert twice(3) == 6
    users = numba.njit(lambda x: twice(x) + 1)
    assert users(3) == 7 and "lambda" in users.inspect_llvm(users.signatures[0])


def test_the_locked_numba_gets_the_lean_compiler():
    lock = (Path(__file__).parents[2] / "requirements.lock").read_text()
    assert dispatcher.LEAN or f"numba=={numba.__version__}" not in lock
