import numpy as np
import obspy
import pytest
import segyio

from shipboard.formats.traces._segy_reader import read_segy
from testbeds.tables import summary, write_csv

START = obspy.UTCDateTime("2027-03-01T23:59:00")
SHOTS_S = np.array([10.00317, 58.5, 100.77777])


def wave(time_s):
    return 1e5 * (np.sin(2 * np.pi * 7.3 * time_s) + np.sin(2 * np.pi * 31 * time_s))


@pytest.fixture
def cut(obsdeck, tmp_path):
    """Cuts gathers from an archive that ObsPy wrote."""

    def run(*options, rate_hz=128, ahead_s=0.0, gap=None, status=0):
        counts = np.round(wave(np.arange(130 * rate_hz) / rate_hz - ahead_s)).astype(np.int32)
        header = {"station": "OBS1", "network": "XX", "channel": "EDH", "sampling_rate": rate_hz, "starttime": START}
        stream = obspy.Stream([obspy.Trace(counts, header)])
        (stream.cutout(START + gap[0], START + gap[1]) if gap else stream).write(tmp_path / "raw.mseed", reclen=512)
        stations = write_csv(
            tmp_path / "stations.csv", station=["OBS1"], latitude=-17.5, longitude=179.999, depth_m=2000.5
        )
        times = [str(START + time_s) for time_s in SHOTS_S]
        place = {"latitude": -17.5, "longitude": [179.98, -179.99, -179.96], "depth_m": 9}
        shots = write_csv(tmp_path / "shots.csv", shot=[101, 102, 103], time=times, **place)
        tables = "--stations", stations, "--shots", shots
        ran = obsdeck("gather", tmp_path / "raw.mseed", *tables, "--out", tmp_path / "out", *options, status=status)
        return tmp_path / "out/OBS1.EDH.segy", ran

    return run


def misfit(gather):
    time_s = (SHOTS_S + gather.headers.start_s)[:, None] + np.arange(gather.samples.shape[1]) * gather.interval_s
    return np.abs(gather.samples - (wave(time_s) - wave(time_s).mean(axis=1, keepdims=True))).max() / 1e5


@pytest.mark.parametrize("rate_hz", [128, 1200])
@pytest.mark.parametrize("options", [(), ("--reduce", 6000, "--before", 0.5, "--length", 4)])
def test_traces_are_the_signal_at_the_right_fraction_of_a_sample(cut, rate_hz, options):
    gather = read_segy(cut(*options, rate_hz=rate_hz)[0])
    assert gather.interval_s == pytest.approx(1 / rate_hz, rel=1e-12)
    assert misfit(gather) < 0.004


def test_clock_drift_is_corrected_on_the_way(cut, tmp_path):
    (sync := tmp_path / "sync.txt").write_text("2027-03-01T00:00:00.25 2027-03-01\n2027-03-03T00:00:00.25 2027-03-03\n")
    assert "not corrected for clock drift" in cut(ahead_s=0.25)[1].err
    path, ran = cut("--sync", sync, ahead_s=0.25)
    assert misfit(read_segy(path)) < 0.004
    assert "not corrected" not in ran.err


def test_segyio_and_obspy_see_the_times_and_positions(cut):
    path, _ = cut(rate_hz=250)
    with segyio.open(path, ignore_geometry=True) as file:
        header = file.header[1]
        assert file.samples[:2].tolist() == [-1000, -996]
        assert (header[9], header[41], header[49], header[69], header[89]) == (102, -200_050, 900, -100, 2)
        assert header[73] / -header[71] / 3600 == pytest.approx(-179.99)
        assert file.attributes(37)[:].tolist() == [-2018, 1168, 4354]
        samples = file.trace[1].copy()
    trace = obspy.read(path, "SEGY")[1]
    assert (trace.stats.starttime, trace.stats.sampling_rate) == (START + 58, 250)
    assert np.array_equal(trace.data, samples)


def test_a_gap_is_zeros_and_is_counted(cut):
    path, ran = cut(gap=(59, 60))
    gather = read_segy(path)
    assert gather.headers.missing_samples.tolist() == [0, 127, 0]
    assert (gather.samples[1] == 0).sum() == 127
    assert "Traces with a gap" in ran.err
    assert summary(path.parent)["gathers"][0]["traces_with_gaps"] == 1


def test_a_channel_that_is_not_there_is_named_beside_those_that_are(cut):
    assert "it holds OBS1 EDH" in cut("--channel", "EHZ", status=2)[1].err


@pytest.mark.parametrize("name", ["obs-gather-goc/ew0210_o30.segy", "obs-gather-3c/Z.segy"])
def test_field_files_read_as_obspy_reads_them(data, name):
    gather, stream = read_segy(data / name), obspy.read(data / name, "SEGY")
    assert gather.interval_s == pytest.approx(stream[0].stats.delta)
    assert np.allclose(gather.samples, [trace.data for trace in stream], rtol=1e-6)


@pytest.mark.parametrize(("rate_hz", "resampled_hz"), [(128, 250), (128, 125), (1200, 1250), (1200, 500)])
def test_no_reader_drifts_silently(cut, rate_hz, resampled_hz):
    assert "give --resample" in cut(rate_hz=rate_hz)[1].err
    path, ran = cut("--resample", resampled_hz, rate_hz=rate_hz)
    assert "--resample" not in ran.err
    trace = obspy.read(path, "SEGY")[0]
    expected = wave(SHOTS_S[0] - 1 + trace.times())
    assert trace.stats.sampling_rate == resampled_hz
    assert np.ptp((trace.data - expected)[50:-50]) < 0.01 * 1e5
