"""What runs in the ship's lab. Each function is a command: it reads files, writes `out` and returns its summary."""

from typing import TYPE_CHECKING

from obsdeck._lazy import lazy_names

if TYPE_CHECKING:
    from shipboard._steps._anisotropy import invert_anisotropy
    from shipboard._steps._attenuation import invert_q
    from shipboard._steps._clock import correct_clock
    from shipboard._steps._convert import convert
    from shipboard._steps._exchange import export_picks, import_picks
    from shipboard._steps._gather import cut_gathers
    from shipboard._steps._gather_files import HeaderOverrides
    from shipboard._steps._live_survey import live_survey
    from shipboard._steps._orient import orient
    from shipboard._steps._pick import pick
    from shipboard._steps._predicted_times import model_rays, model_times
    from shipboard._steps._profile import invert_profile
    from shipboard._steps._qc import check_gathers
    from shipboard._steps._quake_detect import detect_quakes
    from shipboard._steps._quake_invert import invert_quakes
    from shipboard._steps._quake_locate import locate_quakes
    from shipboard._steps._reflectivity import model_reflectivity
    from shipboard._steps._relocate import relocate
    from shipboard._steps._scholte import invert_scholte
    from shipboard._steps._section import draw_section
    from shipboard._steps._shots import export_shots
    from shipboard._steps._sound_speed import read_cast
    from shipboard._steps._statics import invert_statics
    from shipboard._steps._stationxml import stationxml
    from shipboard._steps._survey import survey
    from shipboard._steps._tomo import invert_tomo
    from shipboard._steps.streamer._ava import ava_streamer
    from shipboard._steps.streamer._migrate import migrate_streamer
    from shipboard._steps.streamer._prepare import prepare_streamer
    from shipboard._steps.streamer._quicklook import quicklook_streamer
    from shipboard._steps.streamer._radon import radon_streamer
    from shipboard._steps.streamer._redatum import redatum_streamer
    from shipboard._steps.streamer._stack import stack_streamer
    from shipboard._steps.waves._inversion import invert_waveform
    from shipboard._steps.waves._modelling import model_waves
    from shipboard.deck._serving import run_deck
    from shipboard.handover._init import init_cruise
    from shipboard.quicklook._run import run_quicklook

__all__ = [
    "HeaderOverrides",
    "ava_streamer",
    "check_gathers",
    "convert",
    "correct_clock",
    "cut_gathers",
    "detect_quakes",
    "draw_section",
    "export_picks",
    "export_shots",
    "import_picks",
    "init_cruise",
    "invert_anisotropy",
    "invert_profile",
    "invert_q",
    "invert_quakes",
    "invert_scholte",
    "invert_statics",
    "invert_tomo",
    "invert_waveform",
    "live_survey",
    "locate_quakes",
    "migrate_streamer",
    "model_rays",
    "model_reflectivity",
    "model_times",
    "model_waves",
    "orient",
    "pick",
    "prepare_streamer",
    "quicklook_streamer",
    "radon_streamer",
    "read_cast",
    "redatum_streamer",
    "relocate",
    "run_deck",
    "run_quicklook",
    "stack_streamer",
    "stationxml",
    "survey",
]
__getattr__ = lazy_names(
    __name__,
    {
        "_steps._anisotropy": "invert_anisotropy",
        "_steps._attenuation": "invert_q",
        "_steps._clock": "correct_clock",
        "_steps._convert": "convert",
        "_steps._exchange": "export_picks import_picks",
        "_steps._gather": "cut_gathers",
        "_steps._gather_files": "HeaderOverrides",
        "_steps._live_survey": "live_survey",
        "_steps._orient": "orient",
        "_steps._pick": "pick",
        "_steps._predicted_times": "model_rays model_times",
        "_steps._profile": "invert_profile",
        "_steps._qc": "check_gathers",
        "_steps._quake_detect": "detect_quakes",
        "_steps._quake_invert": "invert_quakes",
        "_steps._quake_locate": "locate_quakes",
        "_steps._tomo": "invert_tomo",
        "_steps._reflectivity": "model_reflectivity",
        "_steps._relocate": "relocate",
        "_steps._scholte": "invert_scholte",
        "_steps._section": "draw_section",
        "_steps._shots": "export_shots",
        "_steps._sound_speed": "read_cast",
        "_steps._statics": "invert_statics",
        "_steps._stationxml": "stationxml",
        "_steps._survey": "survey",
        "_steps.streamer._ava": "ava_streamer",
        "_steps.streamer._migrate": "migrate_streamer",
        "_steps.streamer._prepare": "prepare_streamer",
        "_steps.streamer._quicklook": "quicklook_streamer",
        "_steps.streamer._radon": "radon_streamer",
        "_steps.streamer._redatum": "redatum_streamer",
        "_steps.streamer._stack": "stack_streamer",
        "_steps.waves._inversion": "invert_waveform",
        "_steps.waves._modelling": "model_waves",
        "deck._serving": "run_deck",
        "handover._init": "init_cruise",
        "quicklook._run": "run_quicklook",
    },
)
