"""What runs in the ship's lab. Each function is a command: it reads files, writes `out` and returns its summary."""

from typing import TYPE_CHECKING

from obsdeck.basics._lazy import lazy_names

if TYPE_CHECKING:
    from shipboard.deck._serving import run_deck
    from shipboard.gathers._clock_job import correct_clock
    from shipboard.gathers._convert_job import convert
    from shipboard.gathers._gather_job import cut_gathers
    from shipboard.gathers._section_job import draw_section
    from shipboard.gathers._shots_job import export_shots
    from shipboard.handover._init import init_cruise
    from shipboard.jobs._gather_inputs import HeaderOverrides
    from shipboard.layers._anisotropy_job import invert_anisotropy
    from shipboard.layers._attenuation_job import invert_q
    from shipboard.layers._profile_job import invert_profile
    from shipboard.layers._reflectivity_job import model_reflectivity
    from shipboard.layers._scholte_job import invert_scholte
    from shipboard.layers._statics_job import invert_statics
    from shipboard.picking._exchange_job import export_picks, import_picks
    from shipboard.picking._pick_job import pick
    from shipboard.picking._qc_job import check_gathers
    from shipboard.positioning._live_ranging_job import live_survey
    from shipboard.positioning._orientation_job import orient
    from shipboard.positioning._ranging_job import survey
    from shipboard.positioning._relocation_job import relocate
    from shipboard.positioning._sound_speed_job import read_cast
    from shipboard.quakes._detection_job import detect_quakes
    from shipboard.quakes._joint_inversion_job import invert_quakes
    from shipboard.quakes._location_job import locate_quakes
    from shipboard.quicklook._run import run_quicklook
    from shipboard.quicklook._stationxml_job import stationxml
    from shipboard.streamer._ava_job import ava_streamer
    from shipboard.streamer._datuming_job import redatum_streamer
    from shipboard.streamer._migration_job import migrate_streamer
    from shipboard.streamer._prepare_job import prepare_streamer
    from shipboard.streamer._quicklook_job import quicklook_streamer
    from shipboard.streamer._radon_job import radon_streamer
    from shipboard.streamer._stack_job import stack_streamer
    from shipboard.tomography._times_job import model_rays, model_times
    from shipboard.tomography._tomography_job import invert_tomo
    from shipboard.waveform._inversion_job import invert_waveform
    from shipboard.waveform._modelling_job import model_waves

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
        "layers._anisotropy_job": "invert_anisotropy",
        "layers._attenuation_job": "invert_q",
        "gathers._clock_job": "correct_clock",
        "gathers._convert_job": "convert",
        "picking._exchange_job": "export_picks import_picks",
        "gathers._gather_job": "cut_gathers",
        "jobs._gather_inputs": "HeaderOverrides",
        "positioning._live_ranging_job": "live_survey",
        "positioning._orientation_job": "orient",
        "picking._pick_job": "pick",
        "tomography._times_job": "model_rays model_times",
        "layers._profile_job": "invert_profile",
        "picking._qc_job": "check_gathers",
        "quakes._detection_job": "detect_quakes",
        "quakes._joint_inversion_job": "invert_quakes",
        "quakes._location_job": "locate_quakes",
        "tomography._tomography_job": "invert_tomo",
        "layers._reflectivity_job": "model_reflectivity",
        "positioning._relocation_job": "relocate",
        "layers._scholte_job": "invert_scholte",
        "gathers._section_job": "draw_section",
        "gathers._shots_job": "export_shots",
        "positioning._sound_speed_job": "read_cast",
        "layers._statics_job": "invert_statics",
        "quicklook._stationxml_job": "stationxml",
        "positioning._ranging_job": "survey",
        "streamer._ava_job": "ava_streamer",
        "streamer._migration_job": "migrate_streamer",
        "streamer._prepare_job": "prepare_streamer",
        "streamer._quicklook_job": "quicklook_streamer",
        "streamer._radon_job": "radon_streamer",
        "streamer._datuming_job": "redatum_streamer",
        "streamer._stack_job": "stack_streamer",
        "waveform._inversion_job": "invert_waveform",
        "waveform._modelling_job": "model_waves",
        "deck._serving": "run_deck",
        "handover._init": "init_cruise",
        "quicklook._run": "run_quicklook",
    },
)
