"""The reference is up to date and complete."""

import write_reference as reference

import streambppm


def test_the_reference_is_up_to_date():
    stale = [path.name for path, text in reference.pages().items() if path.read_text("utf-8") != text]
    assert not stale, f"A docstring or a flag has changed. Run `{reference.COMMAND}`."


def test_every_public_name_has_a_topic():
    assert sorted(name for names in reference.TOPICS.values() for name in names) == sorted(streambppm.__all__)
