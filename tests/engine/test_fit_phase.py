"""A filter may stream over all frames before it runs, and its blocks know their places."""

from dataclasses import dataclass, replace
from functools import partial

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import rng
from spies import Counting

import napari_reacdiff as rd
from napari_reacdiff._catalog import registry
from napari_reacdiff._catalog.declarations import Settings
from napari_reacdiff._catalog.exact_array import ExactArray
from napari_reacdiff._catalog.parameters import Parameter
from napari_reacdiff._catalog.recipe import job_for, recipe_of
from napari_reacdiff._catalog.step import call
from napari_reacdiff._engine import sampling
from napari_reacdiff._engine.layout import Layout
from napari_reacdiff._engine.plan import Plan, Stage
from napari_reacdiff._engine.sampler import Sampler
from napari_reacdiff._engine.thread_pool import ThreadPool

MOVIE = rng().random((7, 20, 3, 2, 30)) * 1e6
WHERE = {"axes": (-4, -1), "channel_axis": -2}
EXPECTED = MOVIE - MOVIE.mean(axis=(1, 3, 4), keepdims=True)


@dataclass(frozen=True)
class Centring(Settings):
    means: ExactArray | None


def _fit(settings, sampler):
    if settings.means is not None:
        return settings
    means = sampler.map_frames(lambda frame: frame.astype(float).mean())
    shape = [sampler.image.shape[axis] for axis in sampler.layout.independent]
    return replace(settings, means=ExactArray.of(np.reshape(means, shape)))


def _subtract(means, block):
    block.emit(block.pixels - means[tuple(block.places.T)].reshape(-1, 1, 1, 1, 1))


def _plan(settings, layout, dtype):
    return Plan.of(
        Stage(partial(_subtract, np.asarray(settings.means)), (0, 0, 0), np.dtype(float))
    )


@pytest.fixture
def centre(monkeypatch):
    monkeypatch.setattr(registry, "_filters", registry.all_filters())
    monkeypatch.setattr(sampling, "_BATCH_PIXELS", 5000)

    @registry.define((Parameter("means", "", "array", automatic=True),), Centring, _plan, _fit)
    def centre(
        image,
        means=None,
        *,
        axes=None,
        channel_axis=None,
        spacing=None,
        workers=None,
        progress=None,
    ):
        return call(registry.find_filter("centre").function, locals())

    return centre


def test_memory_dask_and_a_region_agree_to_the_bit(centre):
    whole = centre(MOVIE, **WHERE)
    assert_allclose(whole, EXPECTED, atol=1e-6)
    assert_array_equal(centre(MOVIE, workers=1, **WHERE), whole)
    assert_array_equal(centre(da.from_array(MOVIE, (2, 9, 3, 1, 30)), **WHERE).compute(), whole)
    region = np.s_[4:6, 3:9, 1:3, :, 5:8]
    job = job_for(rd.Recipe("centre", **WHERE), MOVIE)
    assert_array_equal(job.run_region(region, ThreadPool()), whole[region])


def test_what_was_fitted_goes_through_a_recipe_without_loss(centre):
    recipe = recipe_of(job_for(rd.Recipe("centre", **WHERE), MOVIE))
    again = rd.Recipe.from_json(recipe.to_json())
    assert again == recipe
    assert_array_equal(again.apply(MOVIE), centre(MOVIE, **WHERE))
    assert_allclose(again.apply(MOVIE + 5), EXPECTED + 5, atol=1e-6)


@pytest.mark.parametrize("dtype", ["?", "i1", ">u2", "i8", "f2", ">f4", "f8"])
def test_an_exact_array_keeps_every_bit(dtype):
    array = np.frombuffer(rng().bytes(48 * np.dtype(dtype).itemsize), dtype).reshape(2, 4, 6).T
    again = np.asarray(ExactArray.of(vars(ExactArray.of(array))))
    assert again.dtype == np.dtype(dtype).newbyteorder("=")
    assert again.astype(dtype).tobytes() == array.tobytes()


@pytest.mark.parametrize("change", [{"dtype": "O"}, {"dtype": "x"}, {"data": "x"}, {"shape": [9]}])
def test_a_damaged_array_is_refused(change):
    with pytest.raises((TypeError, ValueError), match="means="):
        Parameter("means", "", "array").check(vars(ExactArray.of([1.0, 2.0])) | change)


def test_frames_come_in_order():
    sampler = Sampler(da.from_array(MOVIE, 2), Layout.of(5, **WHERE), threads=ThreadPool(3))
    every = MOVIE[:, 2, :, 1, 3].ravel()
    assert_array_equal(sampler.map_frames(lambda frame: frame[1, 0, 2, 3]), every)
    assert_array_equal(sampler.map_frames(lambda frame: frame[1, 0, 2, 3], 3), every[[0, 10, 20]])


def test_frames_along_one_axis_are_averaged_over_the_others():
    sampler = Sampler(da.from_array(MOVIE, 2), Layout.of(5, **WHERE), threads=ThreadPool(3))
    found = list(sampler.along(0, lambda frame: frame[1, 0, 2, 3]))
    assert_allclose(found, MOVIE[:, 2, :, 1, 3].mean(axis=1))


def test_progress_rises_through_the_fit_and_the_run(centre, monkeypatch):
    monkeypatch.setattr("napari_reacdiff._engine.thread_pool._REPORT_SECONDS", 0)
    reports = []
    centre(MOVIE, workers=1, progress=lambda done, total: reports.append(done / total), **WHERE)
    assert reports == sorted(reports)
    assert np.diff([0, *reports]).max() < 0.5
    assert sum(report < 0.3 for report in reports) > 20


def test_a_fit_can_be_cancelled_before_it_has_read_much(centre):
    def cancel(done, total):
        raise KeyboardInterrupt

    source = Counting((2000, 64, 64))
    with pytest.raises(KeyboardInterrupt):
        centre(source.lazily((1, 64, 64)), progress=cancel)
    assert 0 < source.pixels < 10 * 64 * 64
