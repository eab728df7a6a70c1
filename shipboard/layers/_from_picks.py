"""The 1-D profiles and residuals that other inversions start from, straight from a survey's picks."""

import numpy as np

from obsdeck.basics._progress import announce
from shipboard.forward._layers import Profile
from shipboard.forward._water_leg import EntryPoints
from shipboard.jobs._grid_inputs import on_land
from shipboard.jobs._travel_time_inputs import TravelTimes
from shipboard.layers._profile import ProfileFit, invert_profile
from shipboard.layers._smooth_profile import smooth_profile
from shipboard.layers._statics import Residuals, invert_statics


def residuals_against(times: TravelTimes, profile: Profile) -> Residuals:
    """Observed less predicted times through a 1-D profile, with the rays that predict them."""
    water_s, range_m, rays = times.entries.through(profile)
    return Residuals(
        shot=np.unique_inverse(times.arrivals.shot).inverse_indices,
        station=np.unique_inverse(times.arrivals.station).inverse_indices,
        range_m=range_m,
        rays=rays,
        time_s=times.time_s - water_s - rays.time_s,
        sigma_s=times.sigma_s,
        profile=profile,
    )


def without_statics(times: TravelTimes) -> TravelTimes:
    """The picks with shot and station corrections taken off, all but their mean.

    If there are more shots and stations than picks, `times` itself is returned.
    """
    fit = invert_profile(times.entries, times.time_s, times.sigma_s, resamples=0)
    residuals = residuals_against(times, fit.profile)
    if residuals.site_count > len(times.time_s):
        return times
    statics = invert_statics(residuals)
    correction_s = residuals.time_s - statics.fit.residual - statics.trend_s
    return times.with_times(times.time_s - correction_s + correction_s.mean())


def corrected_profile(times: TravelTimes, resamples: int = 0) -> ProfileFit:
    """The layered profile of the times without their statics. It is resampled only if statics could be found."""
    corrected = without_statics(times)
    if corrected is times:
        resamples = 0
    return invert_profile(times.entries, corrected.time_s, times.sigma_s, resamples)


def starting_profile(times: TravelTimes) -> Profile:
    """A quick, smooth profile for other inversions to start from. They would move a sharp step badly."""
    announce("Inverting for a profile")
    thinned = times.thinned()
    if on_land(thinned.geometry):
        # Every ray enters at its shot. The search for the best entry point needs three candidates, so they are alike.
        range_m = thinned.arrivals.range_m(thinned.geometry)[:, None].repeat(3, axis=1)
        entries = EntryPoints(water_s=0 * range_m, range_m=range_m)
    else:
        entries = thinned.entries
    fit = invert_profile(entries, thinned.time_s, thinned.sigma_s, resamples=0, quick=True)
    smooth, _ = smooth_profile(fit.curve, fit.profile)
    return smooth
