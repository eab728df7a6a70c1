import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from instrument._telemetry._orders import Orders
from obsdeck.archive._channels import StreamId
from obsdeck.archive._mseed import Block
from obsdeck.journals import _messages as messages
from obsdeck.journals._messages import Command, LiveSamples
from tests.support import FROZEN

SAMPLES = {path.name: path.read_bytes() for path in (FROZEN / "messages-1").iterdir()}


def read(name, payload=None):
    return messages.decode(f"obsdeck/OBS01/{name.partition('-')[0]}", SAMPLES[name] if payload is None else payload)


def test_frozen_messages_are_read():
    assert (read("status").recorder.battery_v, read("status-will").link) == (14.2, "lost")
    assert read("status-shots").shooting.interlocks["key"] == "the key is off"
    assert read("samples").blocks()[0].counts.tolist() == [5, -7, 2**31 - 1, -(2**31)]
    assert read("files").contents() == [b"abc", b""]
    assert read("receipt").held == {"journal.jsonl": 3}
    assert (read("command").action, read("reply").outcome) == ("hold", "done")


@given(st.lists(st.lists(st.integers(-(2**31), 2**31 - 1), min_size=1, max_size=30), min_size=1, max_size=4))
def test_live_samples_arrive_bit_for_bit(runs):
    blocks = [Block(StreamId("XX", "A", "00", "EHZ"), k, 100, np.array(own)) for k, own in enumerate(runs)]
    arrived = read("samples", messages.encode(LiveSamples.of("s", 1, blocks))).blocks()
    assert [block.counts.tolist() for block in arrived] == runs


@pytest.mark.parametrize(("name", "opening"), [("samples", "blocks"), ("files", "contents")])
def test_a_cut_or_damaged_body_is_never_taken(name, opening):
    payload = SAMPLES[name]
    flipped = [payload[:k] + bytes([payload[k] ^ 16]) + payload[k + 1 :] for k in range(len(payload) - 3, len(payload))]
    for damaged in [payload[:k] for k in range(len(payload))] + flipped:
        with pytest.raises(ValueError, match=r"\w"):
            getattr(read(name, damaged), opening)()


def test_a_later_version_is_refused_by_name_and_a_later_field_is_ignored():
    with pytest.raises(ValueError, match="version 2, which needs a newer obsdeck"):
        read("reply", SAMPLES["reply"].replace(b'"version":1', b'"version":2'))
    assert read("reply", SAMPLES["reply"].replace(b"{", b'{"new":1,')) == read("reply")


@pytest.mark.parametrize("topic", ["obsdeck/../status", "obsdeck/a b/status", "other/A/status", "obsdeck/A/status/x"])
def test_only_our_topics_have_a_unit(topic):
    assert messages.unit_of("obsdeck", topic) is None


@pytest.mark.parametrize(
    ("change", "retained", "why"),
    [
        ({}, True, "retained"),
        ({"session": "before"}, False, "earlier run"),
        ({"expires_uptime_s": 9.9}, False, "expired"),
        ({"expires_uptime_s": 1e6}, False, "would last"),
    ],
)
def test_an_old_command_is_refused(change, retained, why):
    command = Command(session="now", id="1", action="stop", expires_uptime_s=14).model_copy(update=change)
    reply = Orders("now").admit(command, retained, 10)
    assert (reply.outcome, why in reply.text) == ("refused", True)


def test_a_repeat_is_answered_and_never_carried_out():
    orders, command = Orders("now"), Command(session="now", id="1", action="sync", expires_uptime_s=14)
    assert orders.admit(command, False, 10) is None
    assert orders.admit(command, False, 11).outcome == "accepted"
    orders.answer(command, "done")
    assert [orders.admit(command, False, time_s).outcome for time_s in (12, 60, 9999)] == ["done", "done", "refused"]
