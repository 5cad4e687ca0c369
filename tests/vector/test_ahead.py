"""A helper process compiles the slowest kernels, and nothing depends on it."""

import numpy as np
import pytest
from pictures import rng
from processes import run_python

import napari_reacdiff as rd
from napari_reacdiff import _samples
from napari_reacdiff._filters.diffusion.ahead import reaction_kernels
from napari_reacdiff._filters.networks.unet.ahead import network_kernels
from napari_reacdiff._vector.internals import normalize_signature


def test_the_listed_types_are_those_of_a_real_call():
    rd.denoise(rng().normal(size=(64, 64)))
    rd.reaction_diffusion(_samples.noisy_coins()[0][0], None)
    for kernel, types in (*network_kernels(), *reaction_kernels()):
        assert normalize_signature(types)[0] in kernel.signatures


@pytest.mark.parametrize(("python", "hits"), [("sys.executable", 1), ("'no/such/python'", 0)])
def test_a_kernel_comes_from_the_helper_or_else_is_compiled_here(tmp_path, python, hits):
    code = f"""
        import sys, numpy as np
        from napari_reacdiff._filters.networks.unet.ahead import network_kernels
        from napari_reacdiff._vector import ahead
        sys.executable, (grow, types) = {python}, network_kernels()[-1]
        ahead.compile_ahead([(grow, types)])
        ahead._helpers[0].thread.join()
        ones = lambda *shape: np.ones(shape, np.float32)
        grow(ones(1, 1, 2, 16), ones(16, 64), out := ones(1, 2, 4, 16), (0, 2))
        print(sum(grow.stats.cache_hits.values()), *np.unique(out))
    """
    assert run_python(code, NUMBA_CACHE_DIR=str(tmp_path)) == f"{hits} {np.float32(17)}"
