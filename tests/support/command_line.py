"""Running `reacdiff` inside the test's own process."""

import contextlib
import io
from typing import NamedTuple

import pytest

from napari_reacdiff._cli import main


class Ran(NamedTuple):
    status: int
    out: str
    err: str


def reacdiff(*words, expect=0):
    out, err = io.StringIO(), io.StringIO()
    with (
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        pytest.raises(SystemExit) as stopped,
    ):
        main([str(word) for word in words])
    ran = Ran(stopped.value.code, out.getvalue(), err.getvalue())
    assert ran.status == expect, ran
    return ran


def copy(source, target, *flags, expect=0):
    """Run a filter that changes nothing."""
    return reacdiff("run", "grain-filter", source, "-o", target, "--area", 1, *flags, expect=expect)
