"""The field surveys, as keywords for `invert_tomo`."""

import numpy as np

import shipboard
from shipboard.formats.navigation._geometry import read_geometry
from shipboard.formats.picks._pick_files import read_arrivals
from testbeds.tables import column, rows, write_csv


def _imported(folder, files, **options):
    shipboard.import_picks(files, out=folder, **options)
    return {name: folder / f"{name}.csv" for name in ("stations", "shots", "picks")} | {"out": folder / "out"}


def koenigsee(data, folder):
    return _imported(folder, data / "koenigsee/koenigsee.sgt")


def wide_angle_line(data, folder):
    files = sorted(data.glob("wide-angle-line/tx_OBS*.in"))
    floor = {"bathymetry": data / "wide-angle-line/bathy.txt"}
    return _imported(folder, files, codes="1=P,10=P,5=P,13=P", source_depth_m=10, **floor) | floor


def bravoseis(data, folder):
    own = data / "bravoseis"
    survey = {"shots": own / "orca_tomo_shotfile_final.txt", "source_depth_m": 15, "sound_speed": 1456}
    shipboard.relocate(**survey, stations=own / "stations.csv", picks=own / "water-picks", out=folder)
    survey |= {"stations": folder / "stations.csv", "bathymetry": own / "bravoseis.grd"}
    return survey | {"picks": own / "crustal-picks", "out": folder / "out"}


def left_out_s(keywords, **settings):
    """Inverts without a fifth of the shots. Returns the summary, and those shots' residuals."""
    survey = {key: keywords[key] for key in keywords.keys() - {"picks", "out"}}
    out = keywords["out"]
    geometry = read_geometry(survey["stations"], survey["shots"], survey.get("source_depth_m"))
    picks = read_arrivals([keywords["picks"]], geometry, ["P"])[0]
    left_out = (np.random.default_rng(0).random(len(geometry.shots)) < 0.2)[picks.shot]
    kept = picks.take(~left_out)
    held = picks.take(left_out)
    names = {"shot": geometry.shots.names[kept.shot], "station": geometry.stations.names[kept.station]}
    table = write_csv(out.parent / "kept.csv", **names, phase="P", time_s=kept.time_s, sigma_s=kept.sigma_s)
    summary = shipboard.invert_tomo(**survey, picks=table, out=out, **settings)
    shipboard.model_times(**survey, model=out / "model.nc", out=out.parent / "times.csv")
    return summary, held.time_s - column(rows(out.parent / "times.csv"), "time_s")[
        held.station * len(geometry.shots) + held.shot
    ]
