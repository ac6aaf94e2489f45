import json
import warnings

import numpy as np
import polars as pl
import pytest

from streambppm import InputError, SettingsError, inspect_log, read_events, sweep
from streambppm.readers import split
from streambppm.readers.formats import columnar, network_rows
from streambppm.readers.incremental import LineParser
from streambppm.readers.networks import NO_NETWORK
from streambppm.readers.options import ReadOptions

ROWS = [
    (("north", "7", "")[n % 3], f"u{n % 5}", f"u{(n + 1) % 5}", 1_700_000_000 + 60 * n) for n in range(90)
]


def lines(form, header=None):
    return "".join(f"{line}\n" for line in filter(None, [header, *(form.format(*row) for row in ROWS)]))


@pytest.mark.parametrize(
    ("content", "by"),
    [
        (lines("{0},{1},{2},{3}", "site,from,to,time"), "site"),
        (lines("{1},{2},{3}, {0} ", "sender,receiver,time,source"), "Source"),
        (lines("{0},{1},{2},{3}"), 1),
        (lines('{{"at": {{"site": "{0}"}}, "from": "{1}", "to": "{2}", "time": {3}}}'), "at.site"),
    ],
)
@pytest.mark.parametrize("size", [7, 100])
def test_each_live_event_has_its_network(content, by, size):
    pieces, state, found = content.encode().splitlines(keepends=True), {}, []
    for start in range(0, len(pieces), size):
        parser = LineParser(ReadOptions(by=by))
        parser.restore(json.loads(json.dumps(state)))
        parsed, state = parser.parse(b"".join(pieces[start : start + size])), parser.state()
        columns = parsed.networks.at(parsed.lines), parsed.senders, parsed.receivers
        found += zip(*(column.to_pylist() for column in columns), parsed.times, strict=True)
    assert found == ROWS


def test_bad_and_filtered_lines_have_their_networks_where_they_name_one():
    parser = LineParser(ReadOptions(by="site", where=("kind=call",)))
    parser.parse(lines("{1},{2},{3},call,{0}", "from,to,time,kind,site").encode())
    odd = ["a,b,noon,call,east", "a,b,1700009000,mail,west", "a,b,1700009000,call," + "x" * 2000]
    parsed = parser.parse("\n".join([*odd, "a,b,1700009000,call,me,east"]).encode())
    assert not len(parsed.times)
    assert parsed.networks.at(np.arange(4)).to_pylist() == ["east", "west", NO_NETWORK, NO_NETWORK]
    assert parsed.rejected[1].reason.startswith("the network is longer")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lines("{0},{1},{2},{3}", "city,from,to,time"), "no such column"),
        (lines("{1},{2},{3}", "site,to,time"), "needs a column beside"),
    ],
)
def test_a_missing_network_column_is_refused(content, message):
    with pytest.raises(InputError, match=message):
        LineParser(ReadOptions(by="site")).parse(content.encode())


def as_files(rows, form, folder):
    """The rows in one of the forms of a log. In the typed ones, each has two receivers."""
    folder.mkdir()
    records = [dict(zip(("site", "from", "to", "time"), row, strict=True)) for row in rows]
    if form == "JSON document":
        (folder / "log.json").write_text(json.dumps(records))
    elif form == "CSV files":
        for part in range(3):
            own = (",".join(map(str, row)) for row in rows if int(row[1][1]) % 3 == part)
            (folder / f"{part}.csv").write_text("\n".join(["site,from,to,time", *own]))
    else:
        frame = pl.DataFrame(records).with_columns(
            pl.col("site", "from").cast(pl.Categorical),
            pl.concat_list("to", pl.lit("all")),
            pl.from_epoch("time"),
        )
        if form == "polars":
            return frame
        frame.write_parquet(folder / "log.parquet")
    return folder


@pytest.mark.parametrize("form", ["JSON document", "CSV files", "polars", "Parquet"])
def test_a_networks_rows_read_as_its_own_log_does(form, tmp_path, monkeypatch):
    warnings.filterwarnings("ignore", "1 of .* rows was set aside")
    monkeypatch.setattr(split, "BUFFER_BYTES", 300)
    monkeypatch.setattr(columnar, "CHUNK_ROWS", 11)
    monkeypatch.setattr(network_rows, "CHUNK_ROWS", 16)
    rows = [*ROWS, ("7", "u1", "", ROWS[0][3])]
    log, options = as_files(rows, form, tmp_path / "all"), {"where": "from!=u4", "max_bad_share": 0.5}
    found = split.split_log(log, ReadOptions(by="site", **options), tmp_path / "split")
    assert list(found.networks) == ["", "7", "north"]
    for number, (site, ours) in enumerate(found.networks.items()):
        own = as_files([row for row in rows if row[0] == site], form, tmp_path / str(number))
        assert list(read_events(ours, **options)) == list(read_events(own, **options))
        assert inspect_log(ours, **options).reasons == inspect_log(own, **options).reasons
    assert inspect_log(log, by="site", until=ROWS[4][3]).networks.keys() == found.networks.keys()


def test_a_reader_that_would_merge_the_networks_refuses_the_keyword():
    with pytest.raises(SettingsError, match="no setting 'by'"):
        sweep(ROWS, {"seed": [0]}, by=1)
