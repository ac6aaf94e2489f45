import json

import numpy as np
import pytest

from streambppm import InputError, SettingsError, sweep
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


def test_a_reader_that_would_merge_the_networks_refuses_the_keyword():
    with pytest.raises(SettingsError, match="no setting 'by'"):
        sweep(ROWS, {"seed": [0]}, by=1)
