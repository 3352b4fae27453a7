"""The lines between a driver and its mirror."""

from typing import get_args

import pytest

from tracking.mirror import messages

EXAMPLES = [
    messages.Alive(),
    messages.Opened(),
    messages.DealtWith(3),
    messages.CompleteUpTo(0),
    messages.Notice("two\nlines in цех"),
    messages.Failed("optuna", "database is locked"),
    messages.Working("mlflow"),
    messages.Done(in_vain=True),
    messages.Idle(),
]


def test_every_message_is_one_line_and_arrives_as_it_was_sent():
    assert {type(message) for message in EXAMPLES} == set(get_args(messages.Message))
    for message in EXAMPLES:
        [line] = messages.encode(message).splitlines()
        assert messages.decode(line) == message


@pytest.mark.parametrize("line", ["", '{"type": "DealtWith", "ru', "a library's greeting", "5", "[]", "{}"])
def test_a_line_that_is_no_message_is_passed_over(line):
    assert messages.decode(line) is None
