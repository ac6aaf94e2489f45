"""Order, duplicates, bad rows, strays and limits."""

import json
import random

import pytest
from readers.logs import ROWS, make_rows, read, rows_of, text, write

from streambppm import InputError, StreamBPPMWarning, inspect_log, read_events
from streambppm.limits import MAX_ID_LENGTH, MAX_JSON_DEPTH, MAX_LINE_BYTES
from streambppm.readers.log import open_log
from streambppm.readers.options import ReadOptions

DAY, YEAR = 86_400, 365 * 86_400
JSON_LINE = '{{"sender": "{s}", "receiver": "{r}", "time": {t}}}'


def set_aside(folder, content, **options):
    """The events, and the rejected rows, of a log that gives exactly one warning."""
    with pytest.warns(StreamBPPMWarning, match="set aside") as caught:
        rows = read(folder, content, rejected=folder / "rejected.jsonl", **options)
    assert len(caught) == 1
    return rows, [json.loads(line) for line in (folder / "rejected.jsonl").read_text().splitlines()]


def inserted(content, line, at):
    lines = content.splitlines()
    return "\n".join([*lines[: at - 1], line, *lines[at - 1 :]]) + "\n"


def test_newest_first_equals_the_clean_log(tmp_path, tiny_blocks):
    assert read(tmp_path, text(rows=ROWS[::-1])) == ROWS


@pytest.mark.parametrize("instants", [2, 30, 10_000])
@pytest.mark.parametrize("drop", [False, True])
def test_external_sort_and_counts_match_a_naive_reader(tmp_path, tiny_blocks, instants, drop):
    rng = random.Random(instants)
    rows = [(rng.choice("abcd"), rng.choice("abcd"), 20 * rng.randrange(instants)) for _ in range(1500)]
    expected = sorted(dict.fromkeys(rows) if drop else rows, key=lambda row: row[2])
    times = [time for sender, receiver, time in expected if sender != receiver]
    with open_log(write(tmp_path, text(rows=rows)), ReadOptions(drop_duplicates=drop)) as log:
        assert [row for batch in log.batches() for row in rows_of(batch)] == expected
        assert (log.events, log.first_time, log.last_time, log.resolution) == (
            len(times),
            times[0],
            times[-1],
            20,
        )
        assert log.duplicates == len(rows) - len(set(rows))
        assert log.statistics.ties == len(times) - len(set(times))
        assert log.events + log.self_loops + log.rejected == len(rows)
        log.write_rejected(tmp_path / "rejected.jsonl")
    listed = [json.loads(line)["line"] for line in (tmp_path / "rejected.jsonl").read_text().splitlines()]
    assert listed == [at + 2 for at, row in enumerate(rows) if drop and rows.index(row) < at]


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("ann,bob", "2 fields"),
        ("ann,bob,1709280000,5", "4 fields"),
        (",bob,1709280000", "sender is missing"),
        ("ann, ,1709280000", "receiver is missing"),
        ("ann,bob,", "time is missing"),
        ("ann,bob,NaN", "unreadable"),
        ("ann,bob,inf", "unreadable"),
        ('ann,"bob,1709280000', "quote"),
        ("ann,ghost,0", "stray"),
        ("ann,ghost,2099-01-01", "stray"),
        ("ann,bob,1709280000000", "outside the years"),
        ("ann,bob,01/02/2024", "day from month"),
        pytest.param("x" * (MAX_ID_LENGTH + 1) + ",bob,1709280000", "limit", id="long id"),
        pytest.param("ann,bob," + "1" * MAX_LINE_BYTES, "limit", id="long line"),
    ],
)
@pytest.mark.parametrize(
    ("header", "at"), [("sender,receiver,time", 2), ("sender,receiver,time", 70), (None, 1)]
)
def test_bad_row_is_set_aside(tmp_path, line, reason, header, at):
    rows, (bad,) = set_aside(tmp_path, inserted(text(header=header), line, at))
    assert rows == ROWS
    assert (bad["source"], bad["line"], bad["text"]) == (str(tmp_path / "log"), at, line[:10_000])
    assert reason in bad["reason"]


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ('{"sender": "ann", "rec', "not valid JSON"),
        ('{"sender": "ann", "receiver": null, "time": 1709280000}', "receiver is missing"),
        ('{"sender": "ann", "receiver": [], "time": 1709280000}', "receiver is missing"),
        ('{"sender": "ann", "receiver": ["bob", {}], "time": 1709280000}', "receiver is neither"),
        ('{"sender": true, "receiver": "bob", "time": 1709280000}', "sender is neither"),
        ('{"sender": "\\udc00", "receiver": "bob", "time": 1709280000}', "sender is neither"),
        ('{"sender": "ann", "receiver": "bob", "time": NaN}', "the time"),
        ("null", "not a JSON object"),
        pytest.param('{"x": ' + "[" * MAX_JSON_DEPTH + "]" * MAX_JSON_DEPTH + "}", "nested", id="deep"),
        pytest.param('{"x": ' * 100_000, "nested", id="very deep"),
    ],
)
@pytest.mark.parametrize("at", [1, 70])
def test_bad_json_is_set_aside(tmp_path, line, reason, at):
    rows, (bad,) = set_aside(tmp_path, inserted(text(JSON_LINE, None), line, at))
    assert (rows, bad["line"]) == (ROWS, at)
    assert reason in bad["reason"]


def test_line_numbers_count_every_line(tmp_path, tiny_blocks):
    content = "# note\n\n" + text('{s},{r},{t},"two\r\nlines"', "from,to,time,body") + "ann,ghost,0,\nann\n"
    assert [bad["line"] for bad in set_aside(tmp_path, content, max_bad_share=0.1)[1]] == [244, 245]


def test_two_stray_quotes_swallow_no_rows(tmp_path):
    content = inserted(inserted(text(), '"ann,bob,1709280000', 10), 'ann",bob,never', 20)
    assert set_aside(tmp_path, content, max_bad_share=0.1)[0] == ROWS


def test_rejected_rows_add_no_nodes(tmp_path):
    assert inspect_log(write(tmp_path, text() + "ghost,ann,0\n")).nodes == 7


def test_too_many_bad_rows_stop_with_examples(tmp_path):
    with pytest.raises(InputError, match=r"(?s)2 of 122 rows.*line 122.*'ann,bob,x'.*`max_bad_share`"):
        read(tmp_path, text() + "ann,bob,x\nann,bob,0\n")
    with pytest.raises(InputError, match="none is allowed"):
        read(tmp_path, text() + "ann,bob,x\n", max_bad_share=0)


def spread(start, span, count):
    return [start + span * step // count for step in range(count)]


@pytest.mark.parametrize(
    ("times", "strays"),
    [
        (spread(0, 1000, 200), []),
        ([0, *spread(300 * DAY, DAY, 200)], []),
        ([*spread(50 * YEAR, DAY, 200), 50 * YEAR + 330 * DAY], []),
        (spread(50 * YEAR, 7 * DAY, 150) + spread(53 * YEAR, 7 * DAY, 50), []),
        (spread(-150 * YEAR, 200 * YEAR, 60), []),
        (spread(34 * YEAR, 20 * YEAR, 200), [0]),
        (spread(34 * YEAR, 20 * YEAR, 200), [129 * YEAR]),
        (spread(54 * YEAR, 30 * DAY, 20), [-1, 0, 0, 44 * YEAR, 129 * YEAR]),
        (spread(54 * YEAR, 30 * DAY, 200), [0] * 60),
        (spread(0, 300 * DAY, 200), [54 * YEAR]),
    ],
    ids=range(10),
)
def test_which_times_are_strays(times, strays):
    frame = {"from": ["a"] * len(times + strays), "to": ["b"] * len(times + strays), "time": times + strays}
    found = inspect_log(frame, time_unit="s")
    assert (found.rejected, found.first_time, found.last_time) == (len(strays), times[0], times[-1])
    assert inspect_log(frame, time_unit="s", keep_stray_times=True).rejected == 0


def test_seconds_among_milliseconds(tmp_path):
    assert set_aside(tmp_path, inserted(text("{s},{r},{t}000"), "ann,bob,1709280000", 2))[0] == ROWS


@pytest.mark.parametrize("content", [b"a" * (3 * MAX_LINE_BYTES), b"[" * 100_000], ids=["line", "nesting"])
def test_limits_refuse(tmp_path, content):
    with pytest.raises(InputError, match="limit of"):
        read(tmp_path, content)


def test_local_dates_have_a_resolution_of_a_day(tmp_path):
    path = write(tmp_path, text("{s},{r},{d:%Y-%m-%d}", rows=make_rows(200)))
    with open_log(path, ReadOptions(timezone="Europe/Paris")) as log:
        assert log.resolution == DAY
    with open_log(write(tmp_path, "a,b,0\nb,a,90001\na,b,200000\n"), ReadOptions()) as log:
        assert log.resolution == 1


def test_batches_suit_the_kernels(tmp_path):
    with open_log(write(tmp_path, text(rows=ROWS[::-1])), ReadOptions()) as log:
        (batch,) = log.batches()
    columns = (batch.senders, batch.receivers, batch.times)
    assert [column.dtype for column in columns] == ["int32", "int32", "float64"]
    assert all(column.flags.writeable and column.flags.c_contiguous for column in columns)


def test_integer_ids_stay_text(tmp_path):
    assert read_events(write(tmp_path, "7,07,1\n0,00,2\n")).nodes.to_pylist() == ["0", "00", "07", "7"]


def test_inspect_command(tmp_path, cli):
    path = write(tmp_path, "From;To;Date\nann;\x1b[31mbob;13.01.2024 10:00\nbob;ann;13.01.2024 12:00\n")
    shown = cli("inspect", path)
    assert shown.status == 0
    assert all(part in shown.out for part in ("semicolons", "day first", "2024-01-13 10:00:00 UTC", "2 h"))
    assert "\x1b" not in shown.out
    found = json.loads(cli("inspect", path, "--json", "--timezone", "+01:00").out)
    assert (found["events"], found["nodes"], found["first_time"]) == (2, 3, 1_705_136_400)


def test_inspect_says_that_duplicates_count(tmp_path, cli):
    path = write(tmp_path, "from,to,time\nann,bob,5\nann,bob,5\nbob,ann,6\n")
    assert (
        "Duplicates   1 (they count as events unless you give --drop-duplicates)" in cli("inspect", path).out
    )


def test_inspect_shows_a_log_that_a_run_would_refuse(tmp_path, cli):
    path = write(tmp_path, text() + "ann,bob,x\n")
    shown = cli("inspect", path, "--strict", "--rejected", tmp_path / "bad.jsonl")
    assert (shown.status, "120" in shown.out, "line 122" in shown.err) == (2, True, True)
    assert json.loads((tmp_path / "bad.jsonl").read_text())["line"] == 122
    assert cli("inspect", path, "--rejected", path).status == 2
    assert cli("inspect", tmp_path / "absent.csv").status == 2
