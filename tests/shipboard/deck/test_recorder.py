"""A real recorder and a real console, with the embedded broker between them."""

import asyncio
import json
import socket
import time

import aiomqtt
import obspy
import pytest

from firmware_host.links._sentences import sentence
from obsdeck.journals._journal import read_journal
from sim.demos._processes import Process, free_port, stop_all
from testbeds.machine import wait_for
from tests.shipboard.deck.rig import console, write_cruise


@pytest.fixture
def rig(obsdeck_bench, tmp_path):
    port, feed = free_port(), free_port(0, socket.SOCK_DGRAM)
    obsdeck_bench.gps(), obsdeck_bench.digitizer("board", "A")
    write_cruise(tmp_path / "ship", port, "A", more=f'[deck]\nnmea = "udp://127.0.0.1:{feed}"')
    write_cruise(tmp_path / "A", port, "A", obsdeck_bench._folder)
    with console(tmp_path / "ship") as client:
        client.broker, client.feed, client.recorder = port, feed, Process("record", tmp_path / "A")
        try:
            wait_for(lambda: activity(client) == "recording")
            yield client
        finally:
            stop_all([client.recorder])


def activity(client):
    return (own := client.instrument("A"))["in_touch"] and own["health"]["activity"]


def test_sync_launch_faults_and_power_down(rig, obsdeck_bench, tmp_path):
    assert "not been compared" in rig.post("stage", 409, station="A", stage="launched")["objection"]
    rig.post("command", station="A", action="sync")
    wait_for(lambda: rig.instrument("A")["stage"] == "synced")
    with socket.socket(type=socket.SOCK_DGRAM) as feed:
        fix = sentence("GPGGA", "120000", "0930.000", "N", "10415.000", "W", 1, 9, 1, 0, "M", 0, "M", "", "")
        feed.sendto(fix.strip(), ("127.0.0.1", rig.feed))
    wait_for(lambda: rig.get("state")["ship"])
    rig.post("stage", station="A", stage="launched", comment="=1+1")
    assert b"A,launched,9.50000000,-104.25000000,computer,,'=1+1," in rig.request("/deck-log.csv")[1]
    assert [text for text in rig.alarms() if "NMEA" not in text] == []
    for fault, words in (
        ("clipping", "clipped on DHZ"),
        ("low-battery", "low battery"),
        ("clock-jump", "jumped 2.0 s"),
    ):
        obsdeck_bench.fault("A", fault, 2)
        rig.await_alarm(words)
    assert "on the seafloor" in rig.post("stage", 409, station="A", stage="recovered")["objection"]
    rig.post("stage", station="A", stage="surveyed")
    assert "surveyed" in rig.post("stage", 409, station="A", stage="undo")["objection"]
    assert rig.post("stage", station="A", stage="undo", insist=True)["text"] == "A: surveyed is taken back."
    rig.post("stage", station="A", stage="recovered", insist=True)
    assert "since its recovery" in rig.post("stage", 409, station="A", stage="powered down")["objection"]
    assert activity(rig) == "recording"
    rig.post("stage", station="A", stage="powered down", insist=True)
    assert "since its recovery" in rig.instrument("A")["steps"]["powered down"]["overruled"]
    wait_for(lambda: activity(rig) == "stopped")
    traces = obspy.read(f"{tmp_path}/A/instruments/A/archive/*/*/*/DDH.D/*").merge(-1)
    assert len(traces) == 2  # the jump made the one gap, and the comparison none


def test_configure_stop_start_and_the_last_will(rig, tmp_path):
    (file := tmp_path / "ship/cruise.toml").write_text(file.read_text().replace("= 400", "= 200"))
    wait_for(lambda: rig.instrument("A")["settings_differ"])
    rig.post("command", station="A", action="configure")
    wait_for(lambda: "EHZ" in str(rig.get("live?station=A")))
    rig.post("command", station="A", action="stop")
    wait_for(lambda: activity(rig) == "stopped")
    rig.post("command", station="A", action="start")
    wait_for(lambda: activity(rig) == "recording")
    file.write_text(file.read_text().replace("= 200", "= 9600"))
    time.sleep(1.5)
    assert "1200 Hz" in rig.post("command", 502, station="A", action="configure")["error"]
    rig.recorder.end(limit_s=0)

    async def retained():
        async with aiomqtt.Client("127.0.0.1", rig.broker) as client:
            await client.subscribe("obsdeck/A/status")
            async for message in client.messages:
                if message.topic.value == "obsdeck/A/status":
                    return json.loads(message.payload)["link"]
            return None

    wait_for(lambda: asyncio.run(retained()) == "lost")
    rig.recorder = Process("record", tmp_path / "A")
    assert "EHZ" in wait_for(lambda: list(rig.recorder.said))[0]


def test_retained_stale_and_repeated_commands_on_the_wire(rig, tmp_path):
    async def exchange():
        async with aiomqtt.Client("127.0.0.1", rig.broker) as client, asyncio.timeout(90):

            async def heard(kind, **fields):
                async for message in client.messages:
                    content, fresh = json.loads(message.payload), not message.retain
                    if fresh and message.topic.value == f"obsdeck/A/{kind}" and fields.items() <= content.items():
                        return content
                return None

            async def send(id, action, life_s, retain=False):
                command = {"version": 1, "session": status["session"], "id": id, "action": action}
                command["expires_uptime_s"] = status["uptime_s"] + life_s
                await client.publish("obsdeck/A/command", json.dumps(command), retain=retain)
                return (await heard("reply", id=id))["outcome"]

            await client.subscribe([("obsdeck/A/status", 0), ("obsdeck/A/reply", 0)])
            status = await heard("status")
            outcomes = [await send(*own) for own in (("1", "stop", -1), ("2", "stop", 100), ("3", "start", 100))]
            outcomes.append(await send("2", "stop", 100, retain=True))
            await asyncio.to_thread(stop_all, [rig.recorder])
            rig.recorder = Process("record", tmp_path / "A")
            return outcomes, await heard("reply", outcome="refused")

    outcomes, after_restart = asyncio.run(exchange())
    assert (outcomes, "retained" in after_restart["text"]) == (["refused", "done", "done", "done"], True)
    kinds = [entry.kind for entry in read_journal(tmp_path / "A/instruments/A/journal.jsonl")[0]]
    assert [kind for kind in kinds if kind in ("start", "stop")] == ["start", "stop", "start", "stop", "start"]
