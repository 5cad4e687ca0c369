import os
import signal

import dask.array as da
import distributed
import numpy as np
import pytest
import zarr
from every_filter import each
from numpy.testing import assert_allclose, assert_array_equal
from pictures import noisy, rng, step, with_holes
from spies import Counting

import napari_reacdiff as rd

STACK = with_holes(noisy(step((3, 61, 75)), 0.1).astype(np.float32))


def assert_lazy_and_equal(lazy, expected):
    assert isinstance(lazy, da.Array)
    assert (lazy.shape, lazy.dtype) == (expected.shape, expected.dtype)
    assert_allclose(lazy.compute(), expected, atol=2e-5)


@each()
@pytest.mark.parametrize("chunks", [(2, 32, 29), (1, (1, 57, 3), 7)])
def test_slices_equal_the_run_in_memory(function, chunks):
    assert_lazy_and_equal(function(da.from_array(STACK, chunks)), function(STACK))


@each()
def test_volumes_and_channels_equal_the_run_in_memory(function):
    image = noisy(step((9, 2, 21, 40)), 0.1).astype(np.float32)
    where = {"axes": (0, 2, 3), "channel_axis": 1, "spacing": (2, 1, 1)}
    lazy = function(da.from_array(image, (4, 1, 11, 17)), **where)
    assert_lazy_and_equal(lazy, function(image, **where))


def test_a_halo_larger_than_an_axis():
    volume, options = rng().random((5, 65, 65), np.float32), {"time": 5, "axes": (0, 1, 2)}
    lazy = rd.perona_malik(da.from_array(volume, (1, 32, 32)), **options)
    assert_lazy_and_equal(lazy, rd.perona_malik(volume, **options))


@pytest.mark.parametrize(
    ("function", "params"),
    [
        (rd.reaction_diffusion, {"time": [40, 0, 3.1]}),
        (rd.brusselator, {"time": [0.1, 0.5]}),
        (rd.denoise, {}),
        (rd.upscale, {"factor": 1.7}),
        (rd.inpaint, {"mask": np.eye(450, 510), "num_iter": 1}),
        (rd.line_integral_convolution, {"field": rng().normal(size=(2, 450, 510))}),
    ],
)
def test_large_chunks_leave_no_seam(function, params):
    image = noisy(step((450, 510)), 0.1).astype(np.float32)
    lazy = function(da.from_array(image, (221, 253)), **params)
    assert_lazy_and_equal(lazy, function(image, **params))


def test_denoising_a_deep_stack_leaves_no_seam():
    volume = noisy(step((61, 24, 28)), 0.1).astype(np.float32)
    lazy = rd.denoise(da.from_array(volume, (19, 24, 28)), axes=(0, 1, 2))
    assert lazy.numblocks[0] > 1
    assert_lazy_and_equal(lazy, rd.denoise(volume, axes=(0, 1, 2)))


def test_zarr_is_lazy():
    stored = zarr.array(STACK, chunks=(1, 30, 30))
    assert_lazy_and_equal(rd.perona_malik(stored), rd.perona_malik(STACK))


def test_building_reads_only_the_sample():
    source = Counting((400, 8192, 8192))
    image = source.lazily((1, 1024, 1024))
    rd.perona_malik(image, contrast=1)
    assert source.pixels == 0
    with pytest.warns(UserWarning, match="one class"):
        rd.reaction_diffusion(image)
    assert 0 < source.pixels < 200 * 1024**2


def test_a_long_evolution_keeps_its_chunks():
    image = da.zeros((1024, 1024), chunks=256, dtype="f4")
    assert rd.perona_malik(image, 500, contrast=1).chunks == image.chunks


def test_whole_planes_that_cannot_fit_are_refused():
    with pytest.raises(ValueError, match=r"depends on a block .* crop"):
        rd.connected_median(da.zeros((10**6, 10**6), chunks=10**4, dtype="u1"))


def test_tasks_start_no_threads_of_their_own(monkeypatch):
    monkeypatch.setattr("napari_reacdiff._engine.thread_pool._pool", None)
    lazy = rd.linear_diffusion(da.ones((1200, 1200), chunks=(600, 1200), dtype="f4"))
    assert_array_equal(lazy.compute(), 1)


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_a_cluster_survives_a_killed_worker():
    image = rng().random((12, 200, 200), np.float32) + (np.arange(200) > 90)
    lazy = rd.reaction_diffusion(da.from_array(image, (1, 100, 200)), 20)
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        # The last plane waits, so that the kill surely comes midway.
        gate = distributed.Event("gate")

        def hold(block, block_id=None):
            if block_id[0] == 11:
                distributed.Event("gate").wait(100)
            return block

        running = lazy.map_blocks(hold, meta=lazy._meta).persist()
        next(distributed.as_completed(distributed.futures_of(running)))
        os.kill(next(iter(client.run(os.getpid).values())), signal.SIGTERM)
        gate.set()
        assert_array_equal(running.compute(), rd.reaction_diffusion(image, 20))
