"""The README, the docs and the examples run, and the scripts in replay/ print sound figures."""

import math
import re
import runpy
import shlex
import shutil
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from itertools import dropwhile, groupby
from pathlib import Path

import click
import pytest

import streambppm
from streambppm.cli import cli as commands

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SCRIPTS = [file for file in sorted((ROOT / "replay").glob("*.py")) if '"__main__"' in file.read_text()]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))
NETWORK = {"sizes": [12, 12], "baseline": {"within": 1.5, "between": 0.2}, "jump": 1, "decay": 2}


def by_name(files):
    return pytest.mark.parametrize("file", files, ids=lambda file: file.name)


def snippets(page):
    return re.findall(r"^```(python|console)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.fixture(scope="module")
def messages(tmp_path_factory):
    path = tmp_path_factory.mktemp("manual") / "messages.csv"
    streambppm.simulate(NETWORK | {"time_unit": "h"}, path, duration="3w")
    return path


@pytest.fixture
def run_script(tmp_path, monkeypatch, capsys):
    """Run a script in this process and in an empty folder, and return what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(file, *arguments):
        monkeypatch.syspath_prepend(file.parent)
        monkeypatch.setattr(sys, "argv", [str(file), *map(str, arguments)])
        try:
            runpy.run_path(str(file), run_name="__main__")
        except SystemExit as stop:
            assert not stop.code
        return capsys.readouterr().out

    return run


@by_name([page for page in PAGES if snippets(page) and page.name != "tutorial.md"])  # see test_tutorial.py
def test_snippets_run(file, messages, tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    shutil.copy(messages, tmp_path)
    names = {}
    for language, code in snippets(file):
        if language == "python":
            exec(compile(code, file.name, "exec"), names)
        for command in re.findall(r"^\$ streambppm (.*)", code.replace("\\\n", ""), re.MULTILINE):
            outcome = cli(*shlex.split(command, comments=True))
            assert outcome.status == 0, f"{command}: {outcome.err}"


def shell_calls(text):
    """The arguments of each call of `streambppm` in a page's `sh` blocks, also within a pipeline."""
    for block in re.findall(r"^```sh\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        for line in block.replace("\\\n", "").splitlines():
            words = shlex.shlex(line, posix=True, punctuation_chars=True)
            words.whitespace_split = True
            for _, call in groupby(words, key=lambda word: set(word) <= set("|&;<>()")):
                program, *arguments = [*dropwhile(re.compile(r"\w+=").match, call)] or [""]
                if Path(program).name == "streambppm":
                    yield arguments


def test_calls_are_found_wherever_a_shell_would_run_them():
    block = "cat x | A=1 bin/streambppm run - \\\n --out 'a b' > log && streambppm demo  # streambppm no"
    assert list(shell_calls(f"```sh\n{block}\n```")) == [["run", "-", "--out", "a b"], ["demo"]]


@by_name([page for page in PAGES if any(shell_calls(page.read_text()))])
def test_shell_lines_parse(file):
    """They are not run, since many need a broker or never end."""
    for arguments in shell_calls(file.read_text()):
        with suppress(click.exceptions.Exit):  # after --help or --version
            commands.make_context("streambppm", [*arguments])
            commands.commands[arguments[0]].make_context(arguments[0], arguments[1:])


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()] == []


def test_ci_runs_the_readmes_test_command():
    command = (ROOT / ".ci" / "run").read_text().splitlines()[-1]
    assert "pytest" in command
    assert command in PAGES[0].read_text()


@by_name(EXAMPLES)
def test_examples_run(file, run_script):
    assert run_script(file).strip()


@by_name(SCRIPTS)
def test_scripts_give_sound_figures_in_quick_mode(file, run_script, request, tmp_path):
    """Every script in replay/ needs a `check_<its name>` below. None of them sets a limit on speed."""
    flags = run_script(file, "--help")
    arguments = ["--data", request.getfixturevalue("data")] if "--data" in flags else []
    arguments += ["--out", tmp_path] if "--out" in flags else []
    began = time.perf_counter()
    text = run_script(file, "--quick", *arguments)
    globals()[f"check_{file.stem}"](Printout(text, time.perf_counter() - began))
    for figure in re.findall(r"^Figure: (.*)", text, re.MULTILINE):
        assert Path(figure).read_bytes().startswith(b"\x89PNG")


@dataclass
class Printout:
    """What a script printed, and how long it ran."""

    text: str
    seconds: float

    def rows(self, label):
        """For each line or table row that starts with `label`, the numbers that follow it."""
        lines = re.findall(rf"^[| ]*{re.escape(label)}(.*)", self.text, re.MULTILINE)
        assert lines, f"no line starts with {label!r}"
        number = r"-?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?"
        return [[float(found.replace(",", "")) for found in re.findall(number, line)] for line in lines]

    def row(self, label):
        return self.rows(label)[0]


def check_alerts(out):
    for model in "auto", "hawkes":
        assert [row[-3:] for row in out.rows(f"{model}: false alerts")] == [[0, 0, 0]] * 2
    for fault, most_minutes in ("burst", 30), ("outage", 24 * 60), ("doubling", 7 * 24 * 60):
        for caught, planted, delay in out.rows(fault):
            assert caught == planted == 1
            assert delay < most_minutes


def check_anomalies(out):
    for log, least in ("CollegeMsg", 0.7), ("Manufacturing", 0.85):
        ours, midas, alerted = out.row(log)[:3]
        assert ours > max(midas, least) and midas > 0.1 and alerted > 80
    assert [row[-1] for row in out.rows("Bursty") + out.rows("Conversations")] == [0, 0, 0]


def check_bench(out):
    assert out.row("Reclustering 1,000 nodes and 20,000 events")[1] > 95  # percent placed right
    ours, bare, ratio = out.row("`learn_many`")
    assert ratio == pytest.approx(ours / bare, rel=0.1)


def check_bench_live(out):
    for source in "JSON Lines:", "Kafka:":
        events, seconds, rate, _ = out.row(source)
        assert events == 20_000
        assert events / rate == pytest.approx(seconds, abs=0.06, rel=0.01)
    median, _, percentile_99, longest = out.row("Latency:")
    assert 0 < median <= percentile_99 <= longest


def check_bench_live_networks(out):
    """The script itself fails if an event is not learned."""
    for label, expected in ("one network", 1000), ("2 networks", 2000):
        events, seconds, rate, _, megabytes = out.row(f"Backlog, {label}:")
        assert events == expected and 50 < megabytes < 8000
        assert events / rate == pytest.approx(seconds, abs=0.06, rel=0.01)


def check_bench_networks(out):
    for place in "One Dask worker", "Two Dask workers", "Local processes":
        assert out.row(place)[-2:] == [2, 2]
    assert "its own log: True" in out.text


def check_bench_read(out):
    for form in "integer ids", "text ids":
        bare, ours, ratio, _ = out.row(form)
        # The times are printed to 0.01, and the ratio to 0.1.
        assert ratio * bare == pytest.approx(ours, abs=0.006 * (1 + ratio) + 0.05 * bare)


def check_bench_report(out):
    seconds, _, file_megabytes, memory_megabytes = out.row("10,000 events, 100 nodes")
    assert 0 < seconds < out.seconds
    assert 0.01 < file_megabytes < 8 < memory_megabytes < 8000  # a wrong unit is off by a thousand


def check_bench_startup(out):
    (to_help,), (events, to_replay, *_) = out.row("--help:"), out.row("Simulated log,")
    milliseconds, ratio = out.row("a bare read")
    assert 0 < to_help < to_help + to_replay < out.seconds and 4000 < events < 6000
    assert ratio * milliseconds / 1000 == pytest.approx(to_replay, rel=0.1)
    assert "finite: True" in out.text


def check_block_scoreboard(out):
    assert out.row("Mean adjusted Rand index, K = 4, duration 40")[0] > 0.9
    for n_blocks in 4, 1:
        assert out.row(f"Networks with K = {n_blocks} where auto finds it, duration 80") == [100]
    assert out.row("Manufacturing mail, K = 2")[-1] > 0  # the blocks say something about later events
    right, networks, fit, _, stream, *_, without_flag, _ = out.row("Three tastes")
    assert right == networks and min(fit, stream) > 0.9 > without_flag


def check_crash(out):
    """The script itself fails if the output differs. This checks that there was something to compare."""
    assert int(out.text.split()[0]) >= 12  # kills
    rejected, messages, changes = out.row("Each pass gave")
    assert rejected > 20 and messages > 100 and changes == 1


def check_forgetting(out):
    first, _, third, ratio = out.row("1w | checkpoint")
    assert 0.1 < first < 2 and 0.1 < third < 2 and ratio < 1.1
    assert 8 < out.row("1w | memory")[0] < 8000  # a wrong unit is off by a thousand
    kept, forgetting = out.row("MathOverflow | never"), out.row("MathOverflow | 1w")
    assert forgetting[0] < 0.9 * kept[0] and forgetting[3] == pytest.approx(kept[3], abs=0.02)


def check_soak(out):
    """The script itself fails if rows are lost unseen. This checks that there were losses to see."""
    _, green, wholesale, clean_green, clean = out.row("/health was")
    assert green == 0 and wholesale >= 3 and clean_green > clean / 2


def check_link_scoreboard(out):
    for split in "reality", "enron", "mid":
        with_links, without, best_peer = out.row(split)
        assert 0 > with_links > max(without, best_peer)
    for log in "Facebook", "CollegeMsg", "Manufacturing":
        model, recent, frequent = out.row(log)[:3]
        assert 1 > model > max(recent, frequent) > 0
    assert out.row("Given the sender")[0] > out.row("The pair's latest contact")[0] > 50


def check_paper_classes(out):
    spectral, searched, default = (
        out.row(method)[0] for method in ("Spectral  ", "Spectral + local search", "Default")
    )
    assert 0 < spectral < min(searched, default) and max(searched, default) <= 1


def check_paper_fits(out):
    by_pair = [out.rows(f"{a} to {b}") for a in (0, 1) for b in (0, 1)]
    events = [sum(row[0] for row in table) for table in zip(*by_pair, strict=True)]
    assert events == [2161, 2161, 5734, 5734]  # each stage's block pairs share out the whole log
    for log in "reality", "mid":
        two_blocks, eight_blocks, _ = out.row(log)
        assert two_blocks < eight_blocks < 0


def check_paper_forecast(out):
    for model in "hawkes", "poisson", "sbm-1h", "drifting-1h":
        for total, within, between in out.rows(f"{model}  "):
            assert total == pytest.approx(math.sqrt((within**2 + between**2) / 2), abs=0.02)
    assert out.row("0 h")[0] == out.row("hawkes")[0]  # origins moved by nothing are the weekly ones
    assert out.rows("hawkes")[1][0] < out.rows("poisson  ")[1][0]  # over hourly origins


def check_paper_independence(out):
    papers_design, rare_bursts = out.rows("The deviation is up to")
    assert papers_design[0] < 1 < rare_bursts[0]  # as multiples of the bound
    for given_zero, _, given_one, _, _ in out.rows("100 "):
        assert given_one < 0 < given_zero


def check_paper_scaling(out):
    """Each experiment varies one size: the nodes at equal events, then the events at equal nodes."""
    assert out.row("256 ")[0] == pytest.approx(out.row("64 ")[0], rel=0.2)
    (short, _), (long, _) = out.rows("128 ")
    assert 3.5 < long / short < 6  # four times the duration, and a quiet start


def check_scoreboard(out):
    _, auto, _, poisson, snapshots, coverage, log_lead, _ = out.row("The paper's simulation")
    assert log_lead == pytest.approx(0, abs=0.05)
    assert auto == pytest.approx(1, abs=0.02)  # nothing beats the true model by much
    assert min(poisson, snapshots) > 1.03
    assert coverage == pytest.approx(80, abs=3)


def check_short_logs(out):
    _, forecasts, auto, hawkes, _, snapshots, *_ = out.row("The paper's simulation")
    assert forecasts > 1000
    assert 0 <= hawkes - auto < 0.05  # hawkes is the true model, but its first fits have few events
    assert hawkes < 0.97 * min(snapshots, 1)


def check_timers(out):
    *_, early, late, _, papers_late = out.row("5 h 17 min")
    assert max(early, late) < 5 < papers_late
    (blocks, nodes, papers, _), alerts = out.rows("The same, one block")
    assert papers < 75 < min(blocks, nodes) <= max(blocks, nodes) < 97
    assert alerts == [0, 0, 0]
    caught, planted, minutes, *_ = out.row("1 d ")
    assert caught == planted and minutes < 120
    assert out.row("5,000 in an hour")[0] < 1.1


def check_volume_scoreboard(out):
    for span in "hour", "day":
        own, recent_weeks, ratio, bias, *coverage = out.row(f"The paper's simulation, next {span}")
        assert ratio == pytest.approx(own / recent_weeks, abs=0.005) and ratio < 0.97
        assert abs(bias) < 7
    assert coverage[0] == pytest.approx(80, abs=6)
