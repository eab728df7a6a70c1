import errno
import shutil
from collections import namedtuple

import obspy
import pytest

from instrument._recording._store import Store
from obsdeck.basics._time import SECOND
from obsdeck.journals._clock_records import Reset, read_clock_records
from sim.devices._guralp import Guralp
from testbeds.recorder_rig import START_NS, Rig, journal, traces

each_driver = pytest.mark.parametrize("driver", ["board", "earthdata", "gcf"])


def lengths(runs):
    return [len(stream) for stream in runs.values()]


def lag_s(rig, runs):
    return max((rig.link.true_ns - stream[-1].stats.endtime.ns) / SECOND for stream in runs.values())


@each_driver
@pytest.mark.parametrize("seed", range(3))
def test_corruption_and_a_short_outage_cost_nothing(tmp_path, driver, seed):
    rig = Rig(tmp_path, driver, seed=seed)
    for seconds, fault in ((5, None), (4, "corrupt"), (15, None), (12, "silence"), (20, None)):
        rig.run(seconds, fault)
    runs = rig.finish()
    assert lengths(runs) == [1] * 4
    assert lag_s(rig, runs) < 1.3
    assert not (rig.folder.root / "overlaps").exists()


@each_driver
def test_an_outage_beyond_the_digitizers_buffer_is_a_reported_gap(tmp_path, driver):
    rig = Rig(tmp_path, driver)
    for seconds, fault in ((5, None), (150, "silence"), (40, None)):
        rig.run(seconds, fault)
    runs = rig.finish()
    assert lengths(runs) == [2] * 4
    assert all(25 < gap["seconds"] < 148 for gap in journal(rig.cruise, "gap"))
    assert lag_s(rig, runs) < 1.3
    assert "sending no samples" in journal(rig.cruise, "alarm")[0]["text"]


@each_driver
@pytest.mark.parametrize("before_s", [1.4, 10, 42.3])
def test_a_digitizer_reboot(tmp_path, driver, before_s):
    rig = Rig(tmp_path, driver)
    rig.run(before_s)
    rig.run(25, "reboot")
    runs = rig.finish()
    assert all(gap["seconds"] < 4 for gap in journal(rig.cruise, "gap"))
    assert lag_s(rig, runs) < 2.1
    assert not (rig.folder.root / "overlaps").exists()
    if driver == "board":  # it lost its time, and the archive says so
        assert isinstance(read_clock_records(rig.folder.clock)[0][-1], Reset)
        flags = obspy.io.mseed.util.get_flags(str(max(rig.folder.archive.glob("*/*/*/GDH.D/*"))))
        assert flags["data_quality_flags_counts"]["suspect_time_tag"] > 0


@each_driver
def test_a_kill_loses_under_two_seconds_and_a_restart_fetches_those(tmp_path, driver):
    rig = Rig(tmp_path / "live", driver)
    rig.run(20.3)
    copy = type(rig.folder)(shutil.copytree(rig.folder.root, tmp_path / "copy"))
    Store(copy).close()
    assert lag_s(rig, traces(copy.archive)) < 2
    rig.link.true_ns += 8 * SECOND
    rig.restart()
    rig.run(30)
    assert lengths(rig.finish()) == [1] * 4


def test_a_power_cut_that_tears_every_file(tmp_path):
    rig = Rig(tmp_path)
    rig.run(25)
    for path in [*rig.folder.archive.glob("*/*/*/?[DH]?.D/*"), rig.folder.root / "spool"]:
        path.write_bytes(path.read_bytes()[:-300] + bytes(77))
    rig.restart()
    rig.run(10)
    assert lengths(rig.finish()) == [1] * 4
    assert len(journal(rig.cruise, "repair")) == 4


def test_a_step_of_the_hosts_clock_touches_no_sample(tmp_path):
    rig = Rig(tmp_path)
    for step_s in (0, -86_400, 3 * 86_400):
        rig.link.host_error_ns += step_s * SECOND
        rig.run(5)
    assert lengths(rig.finish()) == [1] * 4
    assert sum("stepped" in notice["text"] for notice in journal(rig.cruise, "notice")) == 2


@pytest.mark.parametrize("how", ["reported", "write fails"])
def test_a_full_disk_raises_an_alarm_and_overwrites_nothing(tmp_path, monkeypatch, how):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    rig = Rig(tmp_path)
    rig.run(20)
    before = {path: path.read_bytes() for path in rig.folder.archive.glob("*/*/*/*/*")}
    with monkeypatch.context() as patch:
        if how == "reported":
            patch.setattr("shutil.disk_usage", lambda _: namedtuple("Usage", "free")(1000))
        else:
            patch.setattr("obsdeck.archive._writer._DayFile.append", refuse)
        rig.run(20)
    rig.run(10)
    assert lengths(rig.finish()) == [1] * 4
    assert all(path.read_bytes().startswith(content) for path, content in before.items())
    assert any("cannot be stored" in alarm["text"] for alarm in journal(rig.cruise, "alarm"))


@each_driver
def test_the_schedule_is_kept_to_the_sample(tmp_path, driver):
    rig = Rig(tmp_path, driver, extra="start = 2027-03-10T23:59:40.5Z\nstop = 2027-03-11T00:00:05Z")
    rig.run(100)
    assert rig.recorder.done
    for (trace,) in rig.finish().values():
        assert (trace.stats.starttime.ns, trace.stats.npts * trace.stats.delta) == (
            START_NS + 10.5 * SECOND,
            pytest.approx(24.5),
        )


@pytest.mark.parametrize(("rates_hz", "codes"), [((128, 128, 64, 64), "EDH EHZ SH1 SH2"), ((1200, 300), "DHZ GDH")])
def test_channel_codes_and_health(tmp_path, rates_hz, codes):
    rig = Rig(tmp_path, rates_hz=rates_hz)
    rig.run(25)
    rig.finish()
    stream = obspy.read(rig.folder.archive / "*/*/*/*/*").merge()
    assert sorted(trace.stats.channel for trace in stream) == [*codes.split(), "VCQ", "VEP", "VKI", "VYD"]
    assert [stream.select(channel=code)[0].data[-1] for code in ("VEP", "VKI", "VCQ")] == [14_200, 250, 50]


def test_a_dm24_is_set_up_through_its_console_and_its_earlier_streams_are_kept(tmp_path):
    rig = Rig(tmp_path, "gcf", device=(unit := Guralp(START_NS, (400, 200, 50, 10), (0, 0, 7, 0))))
    rig.run(60)
    assert (unit.taps_hz, unit.masks) == ((1000, 500, 100, 50), [0, 3, 12, 0])
    assert lengths(rig.finish()) == [1] * 4
    assert len(list(rig.folder.archive.glob("*/*/*/SYX.D/*"))) == 3
