"""The parts of Numba and llvmlite that promise no stability, and the error when they change."""

import contextlib
from collections.abc import Iterator

import llvmlite
import numba

# Raise it when `tests/vector` and `tests/filters` pass with a newer one.
NEWEST_TESTED = "0.68"


class CompilerError(ImportError):
    """The installed Numba cannot build the kernels."""


@contextlib.contextmanager
def explained() -> Iterator[None]:
    """Turn a failure inside the compiler into an error that says what to install."""
    try:
        yield
    except (CompilerError, OSError, MemoryError):
        raise
    except Exception as error:
        cause = str(error).strip().partition("\n")[0]
        raise CompilerError(
            f"napari-reacdiff cannot build its kernels with Numba {numba.__version__} and "
            f"llvmlite {llvmlite.__version__} ({type(error).__name__}: {cause}). It uses their "
            f"internals, and was tested up to Numba {NEWEST_TESTED}. Upgrade napari-reacdiff, or "
            f'run: pip install "numba=={NEWEST_TESTED}.*"'
        ) from error


with explained():
    from llvmlite import binding
    from llvmlite import ir as ir
    from numba.core import cgutils as cgutils
    from numba.core import codegen, config
    from numba.core import event as event
    from numba.core import types as types
    from numba.core.sigutils import normalize_signature as normalize_signature
    from numba.cpython.unsafe.numbers import trailing_zeros as trailing_zeros

    # The processor that Numba compiles for.
    CPU_NAME: str = config.CPU_NAME or binding.get_host_cpu_name()
    CPU_FEATURES: str = (
        codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
    )
