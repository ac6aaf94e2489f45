import json

import pytest
from live_runs import HEADER, ROWS, SETTINGS, lines, run_to_end

from streambppm import BlockForecaster


@pytest.fixture(scope="module")
def linked(tmp_path_factory):
    place = tmp_path_factory.mktemp("linked")
    (place / "log.csv").write_text(HEADER + lines(ROWS))
    return run_to_end(place / "log.csv", place / "run", links=True, **SETTINGS).folder


def plain(table):
    return json.loads(
        json.dumps(table.to_pylist(), default=lambda instant: instant.isoformat().replace("+00:00", "Z"))
    )


def test_json_has_the_answers_of_the_library(cli, linked):
    def ask(*flags):
        return json.loads(cli("forecast", linked, "--json", *flags).out)

    model, later = BlockForecaster.load(linked), ROWS[-1][2] + 600
    assert ask() == {
        "forecasts": plain(model.forecast()),
        "contacts": plain(model.next_contacts()),
        "warming_up": False,
        "next_refit": "2025-02-06T00:00:00Z",
    }
    assert ask("--at", later, "--within", "1h")["forecasts"] == plain(model.forecast(later, within="1h"))

    found = ask("--sender", "n3", "--limit", 4)
    assert found["contacts"] == plain(model.next_contacts(4, sender="n3"))
    assert [row["sender_block"] for row in found["forecasts"]] == [model.block_of("n3")] * 2

    found = ask("--sender", "n3", "--receiver", "n9", "--within", "2d")
    assert found["contact"]["chance"] == model.contact_chance("n3", "n9", within="2d") > 0
    assert found["blocks"] == {node: model.block_of(node) for node in ("n3", "n9")}


def test_tables_are_for_people(cli, linked):
    shown = cli("forecast", linked, "--all").out
    assert "Wait for the next event" in shown and "Likeliest contacts within 24 h" in shown
    assert (
        "n3 contacts n9 within 24 h is" in cli("forecast", linked, "--sender", "n3", "--receiver", "n9").out
    )


def test_the_tables_say_what_they_assume(cli, linked):
    assert "assumes" not in cli("forecast", linked).out
    assert "assumes no event in the 10 min before" in cli("forecast", linked, "--at", ROWS[-1][2] + 600).out


def test_a_capped_wait_is_explained(cli, linked, log, out):
    log.write_text(HEADER + lines(ROWS))
    run_to_end(log, out, **SETTINGS | {"horizon": "1min"})
    assert "A wait beyond the horizon counts as" in cli("forecast", out).out
    assert "horizon" not in cli("forecast", linked, "--sender", "n3", "--receiver", "n3").out


def test_questions_without_an_answer_are_refused(cli, linked, log, out, tmp_path):
    log.write_text("")
    run_to_end(log, out)
    assert "no events yet" in cli("forecast", out).err
    log.write_text(lines(ROWS[:20]))
    run_to_end(log, out)
    assert "rate so far stands in" in cli("forecast", out).out
    for arguments, words in [
        ([tmp_path], "no checkpoint"),
        ([out, "--limit", 3], "--links"),
        ([linked, "--sender", "nobody"], "nobody"),
        ([linked, "--receiver", "n1"], "--sender"),
        ([linked, "--at", "soon"], "--at"),
        ([linked, "--at", "2001-01-01"], "before the model's clock"),
    ]:
        outcome = cli("forecast", *arguments)
        assert outcome.status == 2
        assert words in outcome.err
