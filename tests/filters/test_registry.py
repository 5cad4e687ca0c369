"""What must hold for every filter and every parameter, whatever is added later."""

import pickle
import warnings

import cloudpickle
import dask.array as da
import distributed
import numpy as np
import pytest
from every_filter import FILTERS, each
from numpy.testing import assert_allclose, assert_array_equal
from pictures import cells, rng
from scipy import ndimage

import napari_reacdiff as rd
from napari_reacdiff._catalog.job import prepare
from napari_reacdiff._catalog.registry import all_filters
from napari_reacdiff._engine.thread_pool import ThreadPool

SCENE = 20 + 150 * cells(128, 2)
PHOTONS = rng().poisson(SCENE, (3, *SCENE.shape)).astype(np.float32)
GRAINY = (SCENE + ndimage.gaussian_filter(rng().normal(0, 25, PHOTONS.shape), (0, 1, 1))).astype(
    "f4"
)
# Something for every filter to act on: hits of both signs, stripes of three kinds, and a hole.
SPOILT = PHOTONS + rng(1).normal(0, 6, 128) + rng(2).normal(0, 6, (128, 1))
SPOILT[:, :64] += rng(3).normal(0, 9, 128)
SPOILT += 9 * np.sin(2 * np.arange(128) + rng(4).uniform(0, 7, (128, 1)))
SPOILT[:, ::13, ::17] += rng(5).normal(0, 150, (10, 8))
SPOILT[:, 60:66, 70:76] = np.nan

MOVES = [[0, 0], [0.4, 1], [2, -1.5]]
LENS = {"aperture": 1.2, "emission": 500, "pixel_size": 0.1}
# What a filter needs in order to run quickly, and a parameter in order to have any effect.
NEEDS = {
    "deconvolve": {"fwhm": 2.5},
    "deconvolve.psf": {"psf": [[1, 2, 1]], "fwhm": None},
    "deconvolve.optics": {"optics": LENS, "fwhm": None},
    "align_rows": {"shift": 1},
    "correct_drift": {"shifts": MOVES},
    "combine_frames": {"shifts": MOVES},
    "align_rows.plane_shifts": {"shift": None, "plane_shifts": [1, 2, 3]},
    "correct_bleaching": {"decay": [1, 0.9, 0.5]},
    "correct_bleaching.flicker": {"decay": None},
    "speckle_diffusion": {"time": 2},
    "curvature_flow": {"time": 1, "dt": 0.1},
    **{
        f"{name}.{parameter}": {"window": 40}
        for name in ("fisher_diffusion", "reaction_diffusion")
        for parameter in ("polarity", "faintest")
    },
    "remove_outliers.keep_round": {"fwhm": 9},
    "remove_outliers.time_axis": {"fwhm": 1},
    "remove_outliers.transient_fwhm": {"time_axis": 0},
    "line_integral_convolution": {"field": np.indices((128, 128)) - 50.0},
    "fitzhugh_nagumo": {"time": 2},
    "brusselator": {"time": 0.3},
    "oregonator": {"time": 0.05},
    "tensor_diffusion": {"time": 1, "tensor": "contour"},
    "yaroslavsky.num_below": {"neighborhood": "rank"},
    "yaroslavsky.num_above": {"neighborhood": "rank"},
}
# Where neither halving the value nor doubling it is the thing to try.
OTHERS = {
    "time_axis": [0],
    "noise": [30],
    "flat": [np.linspace(0.5, 1.5, 128) * np.ones((128, 1))],
    "coarse_flat": [[[[[1, 2]]]]],
    "decay": [[1, 0.5, 0.2]],
    "shifts": [np.ones((3, 2))],
    "exposure_times": [[1, 2, 4]],
    "plane_shifts": [[0, 0, 0]],
    "size": [10],
    "fwhm": [1, 4],
    "psf": [[[1, 1, 1]]],
    "optics": [LENS | {"emission": 600}],
    "background": [15],
    "value_range": [(-50, 400)],
    "max_num_iter": [1],
    "length": [2, 128],
    "tolerance": [1e-5],
}
EVERY_PARAMETER = [
    (f, name)
    for f, entry in all_filters().items()
    for name in entry.parameters
    if not (entry.needs_time and name == "time_axis")
    # These need channels, and test_colours tries them.
    and not (entry.purpose.labels and name in ("channel", "stain"))
    # These say what to measure, and the tests of drift and combining try them.
    and not ("rotation" in entry.parameters and name in ("rotation", "channel"))
]


def other_values(parameter, value):
    if parameter.name in OTHERS:
        return OTHERS[parameter.name]
    if parameter.kind in ("choice", "flag"):
        return [each for each in parameter.choices or (True, False) if each != value]
    if parameter.kind == "levels" and isinstance(value, list):
        return [len(value) + 1]
    if not value:
        return [8 if value is None else 1]
    halved = max(value // 2, 1) if parameter.kind == "whole" else value / 2
    return [x for x in (halved, 2 * value) if x != value and parameter.minimum <= x]


@pytest.mark.parametrize(("name", "parameter"), EVERY_PARAMETER)
def test_every_parameter_changes_the_result(name, parameter):
    given = NEEDS.get(name, {}) | NEEDS.get(f"{name}.{parameter}", {})
    job = prepare(name, SPOILT, given)
    usual = job.run(ThreadPool())
    results = (
        prepare(name, SPOILT, given | {parameter: value}).run(ThreadPool())
        for value in other_values(job.filter.parameters[parameter], job.params[parameter])
    )
    assert any(
        result.shape != usual.shape or not np.allclose(result, usual, 1e-5, 1e-5, equal_nan=True)
        for result in results
    )


@each()
@pytest.mark.parametrize("image", [PHOTONS, GRAINY], ids=["white", "correlated"])
def test_pickled_tasks_give_the_same_bits(function, image):
    lazy = function(da.from_array(image[:1, :64, :64]))
    sent = cloudpickle.loads(cloudpickle.dumps(lazy))
    assert_array_equal(sent.compute(scheduler="sync"), lazy.compute(scheduler="sync"))


@pytest.mark.parametrize("name", all_filters())
def test_a_pickled_job_gives_the_same_bits(name):
    job = prepare(
        name,
        GRAINY if all_filters()[name].needs_time else GRAINY[0],
        NEEDS.get(name, {}),
        threads=ThreadPool(),
    )
    assert_array_equal(
        pickle.loads(cloudpickle.dumps(job)).run(ThreadPool()), job.run(ThreadPool())
    )


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_a_real_cluster_gives_the_pixels_of_a_run_in_memory():
    options = [{"time_axis": 0}, {"rician": True}, {"axes": (0, 1, 2)}, {"channel_axis": 0}]
    calls = [(f, {}) for f in FILTERS.values()] + [(rd.denoise, each) for each in options]
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster),
        warnings.catch_warnings(action="ignore", category=UserWarning),
    ):
        for function, given in calls:
            expected = function(GRAINY, **given)
            assert_allclose(function(da.from_array(GRAINY), **given).compute(), expected, atol=1e-3)


@pytest.mark.parametrize("name", [n for n in rd.__all__ if n.islower() and n != "filter_layer"])
def test_every_public_function_has_references(name):
    assert "References\n" in getattr(rd, name).__doc__


def test_masked_pixels_are_missing_in_any_container():
    from astropy.nddata import CCDData

    mask = rng().random(SCENE.shape) < 0.1
    image = np.where(mask, -9999, PHOTONS[0]).astype(np.int16)
    masked, expected = np.ma.masked_array(image, mask), rd.susan(np.where(mask, np.nan, PHOTONS[0]))
    for given in (masked, CCDData(image, unit="adu", mask=mask), [masked], da.from_array(masked)):
        assert_allclose(np.asarray(rd.susan(given)).squeeze(), expected, rtol=1e-5)
