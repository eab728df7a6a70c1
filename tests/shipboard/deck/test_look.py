"""The console on the folder of a finished cruise, with no instrument in touch."""

import shutil

import numpy as np
import pytest

import shipboard
from sim.demos._processes import free_port
from testbeds.machine import wait_for
from testbeds.tables import apart_m, by, rms, rows
from tests.shipboard.deck.rig import console


def settled(client):
    def done():
        state = client.get("state")
        return not state["modelling"] and all(own["last_shot"] for own in state["instruments"])

    wait_for(done, 240)


def picks_at(client, station):
    return {trace["shot"]: trace["picks"] for trace in client.get(f"section?station={station}")["traces"]}


@pytest.mark.long
def test_the_folder_alone_gives_the_results_and_edits_follow_the_clock(cruise):
    """OBS01 has not had its closing comparison, so its picks are made on a clock that is 9 ms out."""
    with (cruise / "cruise.toml").open("a") as file:
        file.write(f'\n[telemetry]\nbroker = "127.0.0.1:{free_port()}"\n')
    batch = {
        (r["shot"], r["phase"]): float(r["time_s"])
        for r in rows(cruise / "results/picks.csv")
        if r["station"] == "OBS01"
    }
    shutil.rmtree(cruise / "results")
    closed = (clock := cruise / "instruments/OBS01/clock.jsonl").read_text()
    clock.write_text("".join(closed.splitlines(keepends=True)[:-1]))
    with console(cruise) as client:
        settled(client)
        found = by(cruise / "results/live/relocate/stations.csv", "station")
        errors_m = [
            apart_m(found[r["station"]], r["latitude"], r["longitude"]) for r in rows(cruise / "truth/stations.csv")
        ]
        assert rms(errors_m) < 6
        assert client.get("models")["models"]["profile"]["surface_velocity_m_s"] == pytest.approx(2200, abs=150)
        before = picks_at(client, "OBS01")
        drift_s = np.median([picks["W"]["time_s"] - batch[shot, "W"] for shot, picks in before.items() if "W" in picks])
        assert abs(drift_s) > 0.006
        assert float(found["OBS01"]["clock_offset_s"]) == pytest.approx(drift_s, abs=0.004)
        client.post("pick", station="OBS01", shot="12", phase="P", time_s=before["12"]["P"]["time_s"] + 0.05)
        client.post("pick", station="OBS01", shot="13", phase="W", time_s=None)
        client.post("pick", station="OBS01", shot="14", phase="S", time_s=1.0)
        assert (
            "outside the trace" in client.post("pick", 400, station="OBS01", shot="14", phase="S", time_s=99)["error"]
        )
    with console(cruise) as client:
        assert picks_at(client, "OBS01")["14"]["S"]["time_s"] == pytest.approx(1.0, abs=1e-6)
        client.post("undo", number=3)
        client.post("undo", 400, number=3)
        clock.write_text(closed)
        wait_for(
            lambda: (
                abs(picks_at(client, "OBS01").get("12", {}).get("W", {}).get("time_s", 0) - batch["12", "W"]) < 0.003
            )
        )
        now = picks_at(client, "OBS01")
        assert now["12"]["P"]["time_s"] == pytest.approx(before["12"]["P"]["time_s"] + 0.05 - drift_s, abs=0.002)
        assert (now["13"]["W"]["time_s"], "S" in now["14"]) == (None, False)
    shipboard.run_quicklook(cruise)
    edited = {r["shot"]: r["time_s"] for r in rows(cruise / "results/picks.csv") if r["picker"] == "person"}
    assert (float(edited["12"]), edited["13"], len(edited)) == (
        pytest.approx(now["12"]["P"]["time_s"], abs=1e-5),
        "",
        2,
    )
