"""Results do not depend on the width of the processor's registers, or on its caches."""

from functools import partial

import numpy as np
import pytest
from pictures import rng
from processes import run_python

import napari_reacdiff as rd
from napari_reacdiff._vector import caches
from napari_reacdiff._vector.simd import NARROW

_CALLS = """[
    rd.reaction_diffusion(image, threshold=0.5),
    rd.reaction_diffusion(image, levels=[0, 0.4, 1], presmooth=1),
    rd.brusselator(image, 0.1), rd.susan(image),
    rd.lic_smooth(image), rd.lic_smooth(image, axes=(0, 1, 2), channel_axis=None),
    rd.lic_smooth(image, channel_axis=0), rd.denoise(image[0], noise=0.3),
    rd.deconvolve(image, image[0, :5, :7], method="richardson_lucy", num_iter=2),
]"""
# LLVM splits or joins the vectors, so either layout runs on any processor.
_WITH_OTHER_REGISTERS = """
    import os, tempfile
    cache = tempfile.TemporaryDirectory()
    os.environ.update(NUMBA_CACHE_DIR=cache.name)
    from unittest import mock
    import numba, numpy as np, napari_reacdiff as rd
    # The compiler is set up for the real processor first.
    numba.njit(lambda: 0)()
    with mock.patch("numba.core.config.CPU_FEATURES", {features!r}):
        from napari_reacdiff._vector import simd
    image = np.load({given!r})
    np.save({found!r}, [np.resize(a, image.shape) for a in eval({calls!r})])
    print(simd.NARROW)
"""


def test_the_product_for_sse_gives_the_same_bits(tmp_path):
    code = """
        from unittest import mock
        import numba, numpy as np, zlib
        numba.njit(lambda: 0)()
        with mock.patch("numba.core.config.CPU_FEATURES", {!r}):
            from napari_reacdiff._vector.product import product
        a, b, c = np.random.default_rng(0).random((3, 48, 48), np.float32)
        product((a, 0, 48), (b, 0, 48), (c, 0, 48), 1, (46, 48, 48), True)
        print(zlib.crc32(c))
    """
    found = {
        run_python(code.format(f), NUMBA_CACHE_DIR=str(tmp_path)) for f in ("+sse4.2", "+avx2")
    }
    assert len(found) == 1


def test_the_layouts_for_avx2_and_for_avx512_agree(tmp_path):
    image = rng().random((3, 37, 50), np.float32)
    given, found = (str(tmp_path / f"{name}.npy") for name in ("given", "found"))
    np.save(given, image)
    features = "+avx512f" if NARROW == 8 else ""
    code = _WITH_OTHER_REGISTERS.format(features=features, given=given, found=found, calls=_CALLS)
    assert {int(run_python(code)), NARROW} == {8, 16}
    for theirs, ours in zip(np.load(found), eval(_CALLS), strict=True):
        np.testing.assert_allclose(theirs, np.resize(ours, image.shape), rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    "function", [partial(rd.reaction_diffusion, threshold=0.5), rd.fitzhugh_nagumo]
)
@pytest.mark.parametrize("axes", [(1, 2), (0, 1, 2)])
def test_the_cache_changes_no_bit(monkeypatch, function, axes):
    image, results = rng().random((5, 70, 90), np.float32), []
    for size in (1 << 10, 1 << 13, 1 << 20):
        monkeypatch.setattr(caches, "nearest_cache", lambda size=size: size)
        results.append(function(image, 2, axes=axes))
    assert all(np.array_equal(results[0], other) for other in results[1:])


@pytest.mark.parametrize(("text", "size"), [("48K\n", 48 << 10), ("", 32 << 10), ("0K", 32 << 10)])
def test_the_cache_is_read_from_linux(monkeypatch, tmp_path, text, size):
    (path := tmp_path / "size").write_text(text)
    monkeypatch.setattr(caches, "_LINUX", path)
    monkeypatch.setattr(caches.sys, "platform", "linux")
    assert caches.nearest_cache.__wrapped__() == size


def test_each_kind_of_processor_has_cache_files_of_its_own(tmp_path):
    (tmp_path / "one.py").write_text(
        "from napari_reacdiff._vector.jit import kernel\n@kernel\ndef one(): return 1\n"
    )
    code = f"import sys; sys.path.append({str(tmp_path)!r}); import one; one.one()"
    run_python(code, NUMBA_CACHE_DIR=str(tmp_path))
    run_python(code, NUMBA_CACHE_DIR=str(tmp_path), NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")
    assert len(list(tmp_path.rglob("*.nbi"))) == 2
