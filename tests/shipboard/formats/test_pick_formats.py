import numpy as np
import pytest

from testbeds.tables import column, rows


def placed(folder):
    """Station place, shot place, phase and time of each pick."""
    places = {
        kind: {row[kind]: round(float(row["x_m"]), 2) for row in rows(folder / f"{kind}s.csv")}
        for kind in ("station", "shot")
    }
    return sorted(
        (places["station"][r["station"]], places["shot"][r["shot"]], r["phase"], float(r["time_s"]))
        for r in rows(folder / "picks.csv")
    )


def export(obsdeck, folder, to, *options):
    tables = (word for name in ("stations", "shots", "picks") for word in (f"--{name}", folder / f"{name}.csv"))
    obsdeck("picks", "export", *tables, "--to", to, *options, "--out", folder / to)
    return folder / to


def test_rayinvr(obsdeck, data, tmp_path):
    line, codes = data / "wide-angle-line", ("--codes", "1=W,5=P")
    depths = "--bathymetry", line / "bathy.txt", "--source-depth", 10
    assert (
        "stay numbers"
        in obsdeck(
            "picks", "import", line / "tx_OBS05.in", line / "tx_OBS06.in", *codes, *depths, "--out", tmp_path
        ).err
    )
    assert (387_558, 385_467, "W", 1.541) in placed(tmp_path)
    assert 900 < float(rows(tmp_path / "stations.csv")[1]["depth_m"]) < 1300
    written = (export(obsdeck, tmp_path, "rayinvr", *codes) / "tx.in").read_text().splitlines()
    original = {*(line / "tx_OBS05.in").read_text().splitlines(), *(line / "tx_OBS06.in").read_text().splitlines()}
    assert set(written) <= original
    assert len(written) > 0.95 * sum(text.split()[-1] in "15" for text in original)


@pytest.mark.parametrize(
    ("name", "to", "count", "first"),
    [
        ("wide-angle-line/ttimes.dat", "tomo2d", None, (120_860, 117_658, "P", 2.761)),
        ("koenigsee/koenigsee.sgt", "sgt", 714, (2, -4.5, "P", 0.00455)),
    ],
)
def test_there_and_back(obsdeck, data, tmp_path, name, to, count, first):
    obsdeck("picks", "import", data / name, "--out", tmp_path)
    before = [pick for pick in placed(tmp_path) if pick[2] == "P"]
    assert first in before
    assert count in (None, len(before))
    (written,) = (path for path in export(obsdeck, tmp_path, to).iterdir() if path.suffix != ".json")
    obsdeck("picks", "import", written, "--out", tmp_path / "again")
    assert placed(tmp_path / "again") == before


def test_a_tomo2d_file_serves_as_picks_beside_its_tables(obsdeck, data, tmp_path):
    obsdeck("picks", "import", data / "wide-angle-line/ttimes.dat", "--out", tmp_path)
    tables = "--stations", tmp_path / "stations.csv", "--shots", tmp_path / "shots.csv"
    obsdeck(
        "picks",
        "export",
        *tables,
        "--picks",
        data / "wide-angle-line/ttimes.dat",
        "--to",
        "tomo2d",
        "--out",
        tmp_path / "direct",
    )
    assert (tmp_path / "direct/ttimes.dat").read_text() == (
        export(obsdeck, tmp_path, "tomo2d") / "ttimes.dat"
    ).read_text()


def test_tomolab(obsdeck, data, tmp_path):
    folder = data / "bravoseis"
    tables = (
        "--stations",
        folder / "stations.csv",
        "--shots",
        folder / "orca_tomo_shotfile_final.txt",
        "--source-depth",
        15,
    )
    obsdeck("picks", "export", *tables, "--picks", folder / "water-picks", "--to", "tomolab", "--out", tmp_path)
    ours, theirs = (
        [line.split() for line in (root / "tlPick_BRA13_Pw.dat").read_text().splitlines()]
        for root in (tmp_path, folder / "water-picks")
    )
    assert {(w[0], int(w[2]), *w[3:6], len(w)) for w in ours} == {(w[0], int(w[2]), *w[3:6], len(w)) for w in theirs}
    obsdeck("picks", "import", tmp_path / "tlPick_BRA13_Pw.dat", "--out", tmp_path / "table")
    assert np.array_equal(column(rows(tmp_path / "table/picks.csv"), "time_s"), [float(w[4]) for w in ours])


def test_a_damaged_line_is_named(obsdeck, data, tmp_path):
    lines = (data / "wide-angle-line/ttimes.dat").read_text().splitlines()
    (path := tmp_path / "ttimes.dat").write_text("\n".join(lines[:9] + lines[10:]))
    assert "ttimes.dat, line 245" in obsdeck("picks", "import", path, "--out", tmp_path / "out", status=2).err
