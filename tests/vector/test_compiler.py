"""Cached machine code is that of the present sources, and a Numba that fails says so."""

import ast
import importlib.util
import json
import shutil
from pathlib import Path

import numba
import numpy as np
import pytest
from llvmlite import ir
from processes import run_python

import napari_reacdiff as rd
from napari_reacdiff._vector import jit
from napari_reacdiff._vector.simd import load
from napari_reacdiff._vector.sources import sources

PACKAGE = Path(rd.__file__).parent
_JIT = "from ._vector.jit import inline, kernel, variants\n"
# Each kernel reaches one number, and each in another way.
_MODULES = {
    "helper": "from .deep import DEEP\n@inline\ndef helped(): return DEEP",
    "deep": "DEEP = 10",
    "inlines": "from .helper import helped\n@kernel\ndef run(): return helped()",
    "listed": "A = 0\nB = 20",
    "brackets": "from . import (\n  _vector,\n  listed,\n)\n@kernel\ndef run(): return listed.B",
    "far": "FAR = 30",
    "varies": "from napari_reacdiff.far import FAR\n@variants\ndef make(n):\n"
    "    def run(): return FAR + n\n    return run\nrun = make(1)",
    "alone": "@kernel\ndef run(): return 40",
}
_CALL = """
    import importlib, json, pathlib
    {first}
    names = "inlines", "brackets", "varies", "alone"
    kernels = [importlib.import_module("napari_reacdiff." + name).run for name in names]
    print(json.dumps([[k(), bool(k.stats.cache_hits)] for k in kernels]))
"""


def test_a_kernel_is_compiled_again_just_when_one_of_its_sources_changes(tmp_path):
    package = tmp_path / PACKAGE.name
    shutil.copytree(PACKAGE / "_vector", package / "_vector")
    (package / "__init__.py").touch()
    for name, text in _MODULES.items():
        (package / f"{name}.py").write_text(_JIT + text)

    def results(first=""):
        settings = {"PYTHONPATH": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
        code = _CALL.format(first=first)
        return json.loads(run_python(code, NUMBA_CACHE_DIR=str(tmp_path / "cache"), **settings))

    # The upgrade comes while a process runs, which has imported some of the old files.
    late = (
        "import napari_reacdiff.inlines, napari_reacdiff.deep as deep; "
        "path = pathlib.Path(deep.__file__); path.write_text(path.read_text().replace('10', '11'))"
    )
    assert results(late) == [[10, False], [20, False], [31, False], [40, False]]
    for name, old, new in (("listed", "20", "22"), ("far", "30", "33")):
        (package / f"{name}.py").write_text(_JIT + _MODULES[name].replace(old, new))
    assert results() == [[11, False], [22, False], [34, False], [40, True]]


def _imports(path):
    """The slow and sure way to a module's files."""
    folder = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_bytes())):
        names = [each.name for each in node.names] if isinstance(node, ast.Import) else []
        if isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), folder)
            names = [module, *(f"{module}.{each.name}" for each in node.names)]
        for stem in (PACKAGE.parent.joinpath(*name.split(".")) for name in names):
            if stem.is_relative_to(PACKAGE):
                yield from filter(Path.is_file, (stem.with_suffix(".py"), stem / "__init__.py"))


def test_each_kernel_watches_what_it_imports_and_no_other_family():
    marks = b"\n@kernel", b"\n@variants"
    modules = [p for p in PACKAGE.rglob("*.py") if any(mark in p.read_bytes() for mark in marks)]
    assert len(modules) > 20
    for module in modules:
        watched = sources(module)
        assert watched == {module} | {other for each in watched for other in _imports(each)}
    morfu = sources(next(module for module in modules if module.name == "morfu.py"))
    assert PACKAGE / "_vector" / "transcendental.py" in morfu
    assert [module.name for module in morfu.intersection(modules)] == ["morfu.py"]


@pytest.mark.parametrize("library", ["llvmlite", "numpy"])
def test_another_library_gives_other_cache_files(monkeypatch, library):
    def name():
        return jit.kernel(lambda: 0).__qualname__

    before = name()
    assert name() == before
    monkeypatch.setattr(f"{library}.__version__", "99.0")
    assert name() != before


def test_a_numba_that_lacks_a_module_is_named():
    code = """
        import sys, numba, napari_reacdiff as rd
        numba.__version__, sys.modules["numba.cpython.unsafe.numbers"] = "9.9.9", None
        try:
            rd.perona_malik([1, 2, 3])
        except ImportError as error:
            print(error)
    """
    said = run_python(code)
    assert said.startswith("napari-reacdiff cannot build its kernels with Numba 9.9.9 and llvmlite")
    assert "numba.cpython.unsafe.numbers" in said
    assert 'pip install "numba==' in said


def test_a_numba_that_fails_while_it_compiles_is_named(monkeypatch):
    @jit.kernel
    def first(numbers):
        return load(numbers, 0)

    monkeypatch.setattr(ir.VectorType, "as_pointer", property(lambda self: self.gone))
    with pytest.raises(ImportError, match=f"Numba {numba.__version__} .*gone.*pip"):
        first(np.zeros(16))


def test_a_numba_that_lacks_an_option_is_named(monkeypatch):
    monkeypatch.setitem(jit._OPTIONS, "_gone", True)
    with pytest.raises(ImportError, match=r"cannot build its kernels.*_gone"):
        jit.kernel(lambda: 0)()


def test_a_full_disk_is_not_blamed_on_numba(monkeypatch):
    def fail(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr("numba.core.caching.Cache.save_overload", fail)
    with pytest.raises(OSError, match="No space"):
        jit.kernel(lambda: 1)()
