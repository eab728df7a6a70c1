"""Trains the picker's three networks on simulated records, and writes `shipboard/picking/scorer.npz`.

    OPENBLAS_NUM_THREADS=1 python -m training.first_breaks

`local` scores a candidate from the waveforms round it. `rivals` scores it again beside the others. `quality` turns the
path search's result and the timing into a probability. The last two are trained on records that `local` has not seen.
No field record is used.
"""

from dataclasses import replace
from functools import partial
from multiprocessing import Pool

import numpy as np
from scipy import special

from shipboard.picking._candidates import AHEAD, BEHIND, FIRST, LOG_PERIOD, LOG_SCATTER, SHIFT, candidates_in, scored
from shipboard.picking._first_breaks import CONSTANTS, FASTEST_M_S, likeliest, outruns_rock, run_of
from shipboard.picking._network import WEIGHTS_FILE
from shipboard.picking._pick_quality import quality_features
from shipboard.picking._rivals import contenders_among
from shipboard.picking._timing import SWING_SHARE, timed
from sim.records._record import random_record
from testbeds.records import headers_of
from training.perceptron import train

LOCAL_SEEDS = range(1_000_000, 1_009_000)  # the tests use seeds under a million
RIVALS_SEEDS = range(2_000_000, 2_005_000)
LOCAL_TRACE_STEP = 3  # neighbouring traces are so alike that only every third is learned from
NOISE_ONLY_SHARE = 0.1
NO_GEOMETRY_SHARE = 0.3  # of land records; a tenth of that at sea
KNOWN_WATER_WAVE_SHARE = 0.6  # of records at sea, which the picker then cuts off there
REDUCED_SHARE = 0.08  # of the rest, which are reduced and do not say so; the picker must see that, to warn of it
NEAR_M = 1500  # within this range nothing tells a water wave from a first break, unless the depths are known

# A candidate is of the first break if the onset lies between these, in periods of its band after it.
EARLIEST_SHIFT = -1.5
LATEST_SHIFT = 0.9
MOST_OCTAVES_OFF = 1.4  # between the band's period and the first break's; any other band is of some other wave
RIGHT_SWING_PERIODS = 0.6  # the path search is to find the onset within this
RIGHT_ARRIVAL_PERIODS = 0.9  # a pick within this of the onset is on the right arrival
REAL_PERIODS = 1.5  # and one that is further than this ahead of every arrival is of noise
REGRESSION_WEIGHT = 0.5


def example(seed):
    """A record, the run of traces that the picker would make of it, and the times that it should pick."""
    random = np.random.default_rng([seed, 1])
    record = random_record(
        seed, int(np.exp(random.uniform(np.log(10), np.log(90)))), noise_only=random.random() < NOISE_ONLY_SHARE
    )
    survey = record.survey
    has_geometry = random.random() > NO_GEOMETRY_SHARE * (0.1 if survey.at_sea else 1)
    first_s = record.first_s
    until_s = np.full(len(first_s), np.inf)
    if survey.at_sea and has_geometry and random.random() < KNOWN_WATER_WAVE_SHARE:
        until_s = survey.water_s - record.interval_s
    elif survey.at_sea and not record.noise_only:
        passes_for_first = (survey.range_m < NEAR_M) | (not has_geometry)
        first_s = np.where(passes_for_first, np.minimum(first_s, survey.water_s), first_s)
    elif has_geometry and random.random() < 0.15:  # like a source on the seafloor, whose water wave comes soon after
        until_s = survey.first_s * random.uniform(1.05, 2)
    if survey.at_sea and np.isinf(until_s).all() and random.random() < REDUCED_SHARE:
        reduction_s = survey.range_m / random.uniform(5000, 8000)
        first_s = first_s - reduction_s
        record = replace(record, start_s=record.start_s - reduction_s)
        record = replace(record, survey=replace(survey, water_s=survey.water_s - reduction_s))
    headers = headers_of(record, has_geometry)
    return record, run_of(headers, record.interval_s, until_s, record.in_line), first_s


def local_examples(seed):
    """The features of a record's candidates, and for each its class, the shift to the onset and the log period."""
    record, run, first_s = example(seed)
    found = candidates_in(record.samples, run, range(len(run)))
    found = found.take(found.trace % LOCAL_TRACE_STEP == seed % LOCAL_TRACE_STEP)
    period = record.period_s[found.trace] / found.period_s
    shift = (first_s[found.trace] - found.time_s) / found.period_s
    earliest_s = np.inf if record.noise_only else np.minimum(first_s, record.survey.water_s)[found.trace]
    kind = np.where(found.time_s + found.period_s / 2 > earliest_s, BEHIND, AHEAD)
    kind[(shift > EARLIEST_SHIFT) & (shift < LATEST_SHIFT) & (np.abs(np.log2(period)) < MOST_OCTAVES_OFF)] = FIRST
    return found.features.astype(np.float16), np.column_stack([kind, shift.clip(-9, 9), np.log(period)]).astype("f4")


def local_loss(output, targets):
    """Cross-entropy of the class; and, for first breaks, the Laplace likelihood of the onset and the period's error."""
    kind, shift, log_period = targets.T
    rows = np.arange(len(output))
    slope = np.zeros_like(output)
    slope[:, :SHIFT] = special.softmax(output[:, :SHIFT], axis=1)
    losses = -np.log(slope[rows, kind.astype(int)] + 1e-12)
    slope[rows, kind.astype(int)] -= 1

    weight = REGRESSION_WEIGHT * (kind == FIRST)
    scatter = np.exp(output[:, LOG_SCATTER].clip(-5, 2))
    error = output[:, SHIFT] - shift
    period_error = output[:, LOG_PERIOD] - log_period
    losses += weight * (np.abs(error) / scatter + np.log(scatter) + period_error**2)
    # The slope of the shift is scaled by the scatter's root, or the clearest onsets would drown all the rest.
    slope[:, SHIFT] = weight * np.sign(error) / np.sqrt(scatter)
    slope[:, LOG_SCATTER] = weight * (1 - np.abs(error) / scatter).clip(-5)
    slope[:, LOG_PERIOD] = weight * 2 * period_error
    return losses.mean(), slope


def binary_loss(output, targets):
    """Cross-entropy. A target of NaN is not known, and counts for nothing."""
    targets = targets.reshape(output.shape)
    return np.nanmean(np.logaddexp(0, output) - targets * output), np.nan_to_num(special.expit(output) - targets)


def contenders_of(local, seed):
    """A record's `example`, and its contenders within the limits that the picker sets."""
    record, run, first_s = example(seed)
    arrivals = scored(candidates_in(record.samples, run, range(len(run))), local)
    is_reduced = (first_s < run.range_m / FASTEST_M_S)[arrivals.trace]
    return record, run, first_s, contenders_among(arrivals.take(is_reduced | ~outruns_rock(arrivals, run)), run)


def is_right(time_s, trace, record, first_s, periods):
    return (np.abs(time_s - first_s[trace]) < periods * record.period_s[trace]).astype(np.float32)


def quality_examples(rivals, record, run, first_s, contenders):
    """The features of a record's timed picks and whether each is right and is real; or None if it has no picks."""
    choice = likeliest(
        [record.samples], contenders, rivals(contenders.features)[:, 0].astype(float), run, CONSTANTS.path
    )
    if not len(choice):
        return None
    channels = [record.samples[choice.trace]]
    onsets = timed(channels, choice, run, SWING_SHARE, CONSTANTS.timing)
    time_s = run.start_s[choice.trace] + onsets.at * run.interval_s
    earliest_s = np.inf if record.noise_only else np.minimum(first_s, record.survey.water_s)[choice.trace]
    is_real = time_s > earliest_s - REAL_PERIODS * record.period_s[choice.trace]
    if record.has_interference:  # a pick ahead of the first break may be of that, which is real too
        is_real = np.full(len(choice), np.nan)
    targets = np.column_stack([is_right(time_s, choice.trace, record, first_s, RIGHT_ARRIVAL_PERIODS), is_real])
    picked = np.isfinite(time_s)
    return quality_features(channels, choice, onsets, run)[picked], targets[picked]


def stacked(pairs):
    return (np.concatenate(part) for part in zip(*pairs, strict=True))


def train_local(pool):
    features, targets = stacked(pool.map(local_examples, LOCAL_SEEDS, chunksize=50))
    return train(features, targets, (128, 64, LOG_PERIOD + 1), local_loss, epochs=8)


def train_rivals(records):
    examples = [
        (found.features, is_right(found.time_s, found.trace, record, first_s, RIGHT_SWING_PERIODS))
        for record, _, first_s, found in records
    ]
    return train(*stacked(examples), (48, 24, 1), binary_loss, epochs=8)


def train_quality(pool, records, rivals):
    examples = filter(None, pool.starmap(partial(quality_examples, rivals), records, chunksize=50))
    return train(*stacked(examples), (32, 16, 2), binary_loss, epochs=30)


def save(**networks):
    arrays = {}
    for name, network in networks.items():
        arrays |= {f"{name}_{number}": weights for number, weights in enumerate(network.layers)}
    np.savez_compressed(WEIGHTS_FILE, **arrays)


def main():
    local_examples(LOCAL_SEEDS[0])  # which compiles the kernels once, for all the workers
    with Pool() as pool:
        local = train_local(pool)
        records = pool.map(partial(contenders_of, local), RIVALS_SEEDS, chunksize=50)
        rivals = train_rivals(records)
        save(local=local, rivals=rivals, quality=train_quality(pool, records, rivals))


if __name__ == "__main__":
    main()
