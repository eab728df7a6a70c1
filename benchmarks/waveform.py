"""Waveform inversion of a 12 km line over a slow channel, with default settings; with `given`, the wavelet is known.

Its peer is the forward modelling of the same gathers on the finer grid.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import shipboard
from benchmarks.process import apart
from benchmarks.repeats import beside_a_peer, interleaved, spread
from testbeds.channels import Channel


def main(folder):
    channel = Channel()
    keywords = {}
    summary = {}

    def model():
        run = apart(channel.write, folder / "data")
        keywords.update(run.result)
        return run.time_s

    def invert():
        shutil.rmtree(folder / "out", ignore_errors=True)  # or it would resume
        wavelet = {"wavelet": keywords["gathers"] / "wavelet.csv"} if "given" in sys.argv else {}
        run = apart(shipboard.invert_waveform, **keywords, **wavelet, out=folder / "out")
        summary.update(run.result)
        return run.time_s, run.peak_mb

    runs = interleaved(model=model, invert=invert)
    time_s, peak_mb = runs["invert"].T
    print(f"The start is {1000 * channel.start_error_s(keywords, folder):.0f} ms RMS off, by rays.")
    beside_a_peer(f"inversion in {spread(peak_mb, 'MB')}", time_s, runs["model"], "making the data")
    print({key: summary[key] for key in ("start_delay_rms_s", "delay_rms_s", "variance_reduction", "warnings")})
    print(channel.scores(folder / "out/model.nc"))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
