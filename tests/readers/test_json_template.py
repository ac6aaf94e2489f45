import json
import random

import pytest

from streambppm.events import arrays
from streambppm.readers.formats.json_lines import detect_json
from streambppm.readers.formats.json_template import JsonTemplate
from streambppm.readers.formats.lines import Lines
from streambppm.readers.options import ReadOptions

LINE = '{"from": "a:1", "at":17.250,"of":{"n":[-3,true],"é\\"1":""},"to":40}\n'


def test_whatever_fits_a_template_is_what_json_reads():
    rng, template, fitting = random.Random(0), JsonTemplate(LINE), 0
    for _ in range(4000):
        line = LINE
        for _ in range(rng.randint(1, 2)):
            at = rng.randrange(len(line))
            line = line[:at] + rng.choice(["", *'0019.-e"\\ ,}\tż']) + line[at + rng.randint(0, 2) :]
        if columns := template.read(arrays.strings([LINE, line]), [0, 4, 1], whole=[4]):
            record, fitting = json.loads(line), fitting + 1
            sender, receiver, time = (column[1].as_py() for column in columns)
            assert (sender, receiver, float(time)) == (record["from"], str(record["to"]), record["at"])
    assert 200 < fitting < 2000


@pytest.mark.parametrize(
    "odd_line",
    [
        None,
        '{"kind":"mail","sender":"\\u0041","receiver":7,"time":1700000000}',
        '{"kind":"mail","sender":"a","receiver":7.0,"time":1700000000}',
        '{"kind":"mail","sender":"","receiver":7,"time":1.7e9}',
        '{"sender":"a","kind":"mail","receiver":7,"time":1700000000}',
    ],
)
def test_a_large_batch_is_split_as_each_line_would_be(odd_line, monkeypatch):
    texts = [
        f'{{"kind":"mail","sender":"ż{n % 7}","receiver":{n % 11},"time":{1.7e9 + n / 8:.3f}}}'
        for n in range(5000)
    ]
    layout = detect_json(texts[:100], ReadOptions(where=("kind=mail",)))
    if odd_line:
        texts[2500] = odd_line
    else:
        monkeypatch.delattr("pyarrow.json.read_json")
    chunk = layout.split(Lines.cut("\n".join([*texts, ""]).encode(), 1))
    columns = [column.to_pylist() for column in (chunk.senders, chunk.receivers, chunk.times, *chunk.others)]
    assert list(map(list, zip(*columns, strict=True))) == list(map(layout.split_line, texts))
