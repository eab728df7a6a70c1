"""A pool's whole hand-over, from `init --from` to the report: time and memory, against ObsPy reading the same files.

    python -m benchmarks.handover [REPEATS]

Memory is the peak sum of the proportional set sizes of the command and its workers. Kernels are compiled beforehand.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import obspy

from benchmarks.repeats import REPEATS, spread

DATA = Path(os.environ.get("OBSDECK_FIELD_DATA", Path(__file__).parents[2] / "shared" / "data"))
FIRST_REPORT = "A first report"


def family_mb(pid):
    try:
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        itself_kb = int(Path(f"/proc/{pid}/smaps_rollup").read_text().partition("Pss:")[2].split()[0])
    except (OSError, IndexError):
        return 0.0
    return itself_kb / 1000 + sum(map(family_mb, children))


def obsdeck(*arguments):
    """Seconds in all, seconds to the first report, and the peak memory in MB."""
    began_s = time.perf_counter()
    first_s = None
    peak_mb = 0.0
    command = [sys.executable, "-m", "obsdeck", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:

        def watch():
            nonlocal peak_mb
            while process.poll() is None:
                peak_mb = max(peak_mb, family_mb(process.pid))
                time.sleep(1)

        threading.Thread(target=watch, daemon=True).start()
        for line in process.stderr:
            first_s = first_s or (time.perf_counter() - began_s if line.startswith(FIRST_REPORT) else None)
    assert process.returncode == 0
    return time.perf_counter() - began_s, first_s, peak_mb


def read_with_obspy(folder):
    """Only reads and band-passes the recordings, as a script must before it cuts a trace."""
    began_s = time.perf_counter()
    for path in sorted(folder.rglob("*.mseed")):
        obspy.read(path).filter("bandpass", freqmin=3, freqmax=30)
    return time.perf_counter() - began_s


def hand_over(folder, every):
    tool = DATA.parent / "tools" / "handover.py"
    subprocess.run([sys.executable, tool, folder, "--every", str(every)], check=True)
    megabytes = sum(path.stat().st_size for path in (folder / "handover").rglob("*.mseed")) / 1e6
    return folder / "handover", megabytes


def from_scratch(disk, cruise):
    shutil.rmtree(cruise, ignore_errors=True)
    init_s = obsdeck("init", cruise, "--from", disk, "--source-depth", 15)[0]
    total_s, first_s, peak_mb = obsdeck("quicklook", cruise)
    return {"init, s": init_s, "quicklook, s": total_s, "first report, s": first_s, "memory, MB": peak_mb}


def with_one_new_instrument(disk, cruise, scratch):
    late = sorted((disk / "obs").iterdir())[0]
    aside = shutil.move(late, scratch)
    obsdeck("quicklook", cruise)
    shutil.move(aside, late)
    total_s, first_s, _ = obsdeck("quicklook", cruise)
    return {"quicklook, s": total_s, "first report, s": first_s}


def show(title, runs):
    print(title)
    for name in runs[0]:
        print(f"  {name}: {spread([run[name] for run in runs])}", flush=True)


def main(repeats):
    with tempfile.TemporaryDirectory() as scratch:
        cruise = Path(scratch, "cruise")
        (part, part_mb), (whole, whole_mb) = (hand_over(Path(scratch, str(every)), every) for every in (15, 1))
        from_scratch(part, cruise)
        small = []
        large = []
        one_more = []
        for _ in range(repeats):
            small.append(from_scratch(part, cruise))
            run = from_scratch(whole, cruise) | {"unchanged, s": obsdeck("quicklook", cruise)[0]}
            large.append(run | {"times ObsPy's reading": run["quicklook, s"] / read_with_obspy(whole)})
            one_more.append(with_one_new_instrument(whole, cruise, scratch))
        show(f"{part_mb:.0f} MB of recordings", small)
        show(f"{whole_mb:.0f} MB of recordings", large)
        show("One new instrument", one_more)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else REPEATS)
