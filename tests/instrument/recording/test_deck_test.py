import numpy as np
import pytest

from instrument._recording._deck_test import Listener, channel_findings, disk_finding
from instrument._recording._recorder import DIGITIZER_PORT, driver_for
from obsdeck.archive._channels import stream_ids
from sim.devices._bench import make_digitizer
from sim.devices._device import VirtualLink
from testbeds.recorder_rig import START_NS, write_cruise


def listen(tmp_path, driver, last_channel):
    def signal(channel, rate_hz, first, count, clock):
        noise = np.random.default_rng([channel, first]).normal(0, 300, count)
        return (last_channel(noise) if channel == 3 else noise).astype(int)

    cruise, link = write_cruise(tmp_path, driver, rates_hz=(200,) * 4), VirtualLink(START_NS)
    heard, devices = (
        Listener(driver_for(cruise, "OBS01")),
        {DIGITIZER_PORT: make_digitizer(driver, START_NS, (200,) * 4, signal)},
    )
    link.connect(heard, devices)
    link.run(heard, devices, 10, 0.025)
    return heard, cruise.settings.instruments["OBS01"]


@pytest.mark.parametrize("driver", ["board", "earthdata", "gcf"])
@pytest.mark.parametrize(
    ("change", "verdict", "words"),
    [
        (lambda noise: noise + 50_000, "ok", "200 Hz"),
        (lambda noise: 0 * noise + 17, "fail", "is dead"),
        (lambda noise: noise / 200, "fail", "seems dead"),
        (lambda noise: noise * 20, "fail", "times the like channels"),
        (lambda noise: noise * 1000, "fail", "of full scale"),
        (lambda noise: np.where(noise > 600, 1e8, noise), "fail", "is clipped"),
    ],
)
def test_a_bad_channel_is_named_and_the_others_pass(tmp_path, driver, change, verdict, words):
    heard, settings = listen(tmp_path, driver, change)
    *others, last = channel_findings(heard, settings, stream_ids("XX", "OBS01", settings.channels, (200,) * 4))
    assert ([finding.verdict for finding in others], last.verdict, last.subject) == (["ok"] * 3, verdict, "OBS01 EH2")
    assert words in last.text


@pytest.mark.parametrize(("days", "verdict"), [(20, "ok"), (40, "warning"), (90, "fail"), (None, "warning")])
def test_disk_against_the_planned_duration(tmp_path, days, verdict):
    heard, settings = listen(tmp_path, "board", lambda noise: noise)
    assert disk_finding("OBS01", heard, settings, 10**10, days).verdict == verdict


def test_files_alone(obsdeck, tmp_path):
    obsdeck("init", tmp_path)
    assert "no drop positions" in obsdeck("check", tmp_path, "--files-only").out
    (tmp_path / "stations.csv").write_text("station,latitude,longitude,depth_m\nOBS01,9,-104,deep\n")
    assert "stations.csv, line 2" in obsdeck("check", tmp_path, "--files-only", status=2).err
