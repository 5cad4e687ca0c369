"""Threads, progress, cancelling, regions and caches."""

import os
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from every_filter import each
from numpy.testing import assert_allclose, assert_array_equal
from pictures import noisy, rng, step
from processes import run_python

import napari_reacdiff as rd
from napari_reacdiff._catalog.job import prepare
from napari_reacdiff._engine.thread_pool import ThreadPool

IMAGE = noisy(step((150, 170)), 0.1).astype(np.float32)


class StopError(Exception):
    pass


@each()
def test_progress_rises_to_its_total(function):
    calls = []
    function(IMAGE, progress=lambda done, total: calls.append(done / total))
    assert calls == sorted(calls)
    assert 0 <= calls[0] < calls[-1] == 1


@pytest.mark.parametrize(
    ("function", "params"),
    [
        (rd.perona_malik, {"time": 1e5}),
        (rd.tensor_diffusion, {"time": 1e5}),
        (rd.lic_smooth, {"length": 200, "step": 0.05, "contrast": 1e3}),
        (rd.disk_median, {"radius": 150}),
        (rd.susan, {"sigma": 55}),
        (rd.connected_median, {"area": 1000}),
        (rd.inpaint, {"mask": np.arange(1000) > 5, "num_iter": 1000}),
        (rd.fitzhugh_nagumo, {"time": 1e4}),
    ],
)
def test_raising_in_progress_stops_a_long_run(function, params):
    """Each of these would take minutes, most of them in a single pass."""
    calls = []

    def stop_soon(done, total):
        calls.append(done)
        if len(calls) == 3:
            raise StopError

    with pytest.raises(StopError):
        function(rng().random((1000, 1000), np.float32), progress=stop_soon, **params)
    assert len(calls) == 3
    assert calls[-1] < 100
    spent = time.process_time()
    time.sleep(0.1)
    assert time.process_time() - spent < 0.05


def test_filters_run_at_once_from_several_threads():
    functions = [rd.perona_malik, rd.grain_filter, rd.denoise, rd.lic_smooth] * 2
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda function: function(IMAGE), functions))
    for function, result in zip(functions, results, strict=True):
        assert_array_equal(result, function(IMAGE))


@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("reaction_diffusion", {"presmooth": 1, "time": 1}),
        ("perona_malik", {"time": [1, 9]}),
        ("grain_filter", {"post_median": 1}),
        ("connected_median", {}),
        ("disk_median", {"num_iter": 3}),
        ("susan", {}),
        ("tensor_diffusion", {"time": 2}),
        ("lic_smooth", {"num_iter": 2}),
        ("upscale", {"factor": 2.5}),
        ("denoise", {}),
        ("brusselator", {"time": 0.1}),
    ],
)
def test_a_region_equals_that_part_of_the_whole(name, params):
    image = noisy(step((2, 300, 330)), 0.1).astype(np.float32)
    job = prepare(name, image, params)
    region = (slice(1, 2), slice(130, 162), slice(150, 330))
    grown = [slice(job.plan.grown(s.start), job.plan.grown(s.stop)) for s in region[1:]]
    expected = job.run(ThreadPool())[(..., region[0], *grown)]
    assert_allclose(job.run_region(region, ThreadPool()), expected, atol=2e-5)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_the_pool_survives_a_fork():
    code = """
        import os, signal, numpy as np, napari_reacdiff as rd
        image = np.random.default_rng(0).random((600, 600), np.float32)
        expected = rd.perona_malik(image, workers=2)
        if not os.fork():
            signal.alarm(60)
            os._exit(0 if np.array_equal(rd.perona_malik(image, workers=2), expected) else 1)
        print(os.wait()[1])
    """
    assert run_python(code) == "0"


def test_a_later_process_does_not_compile():
    rd.reaction_diffusion(IMAGE)
    rd.grain_filter(IMAGE)
    code = """
        import numpy as np, napari_reacdiff as rd
        from numba.core import event
        with event.install_recorder("numba:compile") as compiled:
            rd.grain_filter(rd.reaction_diffusion(np.eye(30, dtype="f4")))
        print(len(compiled.buffer))
    """
    assert run_python(code) == "0"


def test_filters_where_no_cache_can_be_written(tmp_path):
    """Files stand where the cache folders would go, which stops even root."""
    package = tmp_path / "napari_reacdiff"
    shutil.copytree(Path(rd.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    (blocked := package / "_filters" / "diffusion" / "kernels" / "__pycache__").touch()
    homes = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    code = (
        "import napari_reacdiff as rd; print(rd.__file__, rd.linear_diffusion([0, 8, 0], .25)[1])"
    )
    assert run_python(code, PYTHONPATH=str(tmp_path), **homes) == f"{package / '__init__.py'} 6.0"
