import shutil

import pytest

import shipboard
from tests.shipboard.handover import pool


@pytest.fixture(scope="session")
def pool_cruise(tmp_path_factory):
    """The folder with `disk`, the hand-over, and `cruise` after its quick look. Do not change it."""
    folder = tmp_path_factory.mktemp("pool")
    pool.write_recordings(folder / "disk/obs")
    pool.write_sheet(folder / "disk/sheet.csv")
    pool.write_logs(folder / "disk/nav", layback_m=70, delay_s=0.04)
    options = {"source_depth_m": pool.SOURCE_M, "layback_m": 70, "gun_delay_s": 0.04, "sound_speed": pool.WATER_M_S}
    shipboard.init_cruise(folder / "cruise", folders=folder / "disk", **options)
    with (folder / "cruise/cruise.toml").open("a") as file:
        file.write("\n[invert.tomo]\nspacing = 900\n")
    shipboard.run_quicklook(folder / "cruise")
    return folder


@pytest.fixture
def pool_copy(pool_cruise, tmp_path):
    folder = shutil.copytree(pool_cruise, tmp_path / "pool")
    return folder / "disk", folder / "cruise"
