"""The parser of messages between processes."""

import contextlib
import json
import math
import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.watching import commands
from controller.watching.frame import EdgeOhms, Frame, Line
from controller.watching.wire import MalformedError, decode, decode_command, encode, encode_command

NUMBERS = st.floats(allow_nan=False, allow_infinity=False)
COMMANDS = st.one_of(
    *map(st.builds, (commands.MakeSafe, commands.Stop, commands.Pause, commands.GoOn, commands.SingleStep)),
    st.builds(commands.Note, st.text(min_size=1)),
    st.builds(commands.SetEta, NUMBERS),
    st.builds(commands.SetTargets, st.dictionaries(st.text(), NUMBERS, max_size=3)),
    st.builds(commands.SetPace, st.none() | st.floats(1, 1e6)),
)
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["text", "eta", "volts"]), inner),
    max_leaves=5,
)
ENVELOPES = st.tuples(st.sampled_from(["Note", "SetEta", "SetTargets", "Stop", "Reset"]), JSON, JSON | st.just("me"))


@pytest.mark.slow
@given(COMMANDS, st.text(min_size=1, max_size=200))
def test_a_command_arrives_as_it_was_sent(command, by):
    assert decode_command(encode_command(command, by)) == (command, by)


@given(COMMANDS, st.data())
def test_a_command_that_is_cut_short_is_refused(command, data):
    whole = encode_command(command, "me")
    with pytest.raises(MalformedError):
        decode_command(whole[: data.draw(st.integers(0, len(whole) - 1))])


@given(st.binary() | (JSON | ENVELOPES).map(lambda value: json.dumps(value).encode()))
def test_any_bytes_are_refused_or_else_are_a_sound_command_for_a_viewer(data):
    with contextlib.suppress(MalformedError):
        command, by = decode_command(data)
        assert type(command) in commands.FROM_VIEWERS
        assert decode_command(encode_command(command, by)) == (command, by)


@pytest.mark.parametrize(
    "data",
    [
        pickle.dumps(commands.Stop()),
        b"[" * 60_000,
        encode_command(commands.Reset(), "me"),
        encode_command(commands.SetEta(math.nan), "me"),
        encode_command(commands.SetPace(0.0), "me"),
        encode_command(commands.Note("x" * 4001), "me"),
        encode_command(commands.Stop(), ""),
        b'["Stop", {"now": true}, "me"]',
    ],
    ids=["pickle", "deep", "not for viewers", "nan", "no pace", "long note", "no origin", "unknown field"],
)
def test_what_no_viewer_would_send_is_refused(data):
    with pytest.raises(MalformedError):
        decode_command(data)


def test_a_frame_keeps_a_cut_edge_and_a_file_name_that_is_not_unicode():
    edges, line = EdgeOhms((math.inf, 5.0), (1.0, 2.0), "relative", "now"), Line("12:00:00", "note", "\udcff", 3, "")
    frame = Frame(measurement=edges, lines=(line,), cut=frozenset({"A-B"}))
    assert decode(Frame, encode(frame)) == frame
