import numpy as np
import pytest
from pictures import rng
from processes import run_python

from napari_reacdiff._vector.product import product


@pytest.mark.parametrize("add", [False, True])
@pytest.mark.parametrize("shape", [(2, 1, 16), (6, 40, 48), (16, 7, 64), (26, 96, 112)])
def test_it_equals_matmul(shape, add):
    rows, depth, columns = shape
    a, b, c = (rng(n).random(s, "f4") for n, s in enumerate([(rows, depth), shape[1:], shape[::2]]))
    expected = a @ b + add * c
    for left, steps in ((a, (depth, 1)), (a.T.copy(), (1, rows))):
        out = c.copy()
        product((left, 0, steps[0]), (b, 0, columns), (out, 0, columns), steps[1], shape, add)
        np.testing.assert_allclose(out, expected, rtol=1e-5)


def test_the_blocks_for_other_processors_give_the_same_bits(tmp_path):
    code = """
        import numpy as np
        from napari_reacdiff._vector import product as module
        a, b = np.random.default_rng(0).random((2, 160, 160), "f4")
        results = []
        for module.HAS_AVX512 in (False, True):
            compiled = module.kernel(module.product.py_func)
            compiled._cache.disable()
            for columns in (16, 64, 80, 160):
                results.append(out := np.zeros_like(a))
                compiled((a, 0, 160), (b, 0, 160), (out, 0, 160), 1, (20, 160, columns), False)
        print(np.array_equal(results[:4], results[4:]), np.allclose(out[:20], a[:20] @ b))
    """
    assert run_python(code, NUMBA_CACHE_DIR=str(tmp_path)) == "True True"
