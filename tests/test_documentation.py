"""Every example in the docstrings, the README and the manual runs."""

import doctest
import re
import shlex
from pathlib import Path

import npe2
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from command_line import reacdiff
from pictures import rng
from processes import run_python

import napari_reacdiff as rd
from napari_reacdiff._catalog import registry

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(f"(?s)```{language}\n(.*?)```", page.read_text("utf-8"))


def pages_with(language):
    found = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", found, ids=lambda page: page.name)


@pytest.mark.parametrize("name", rd.__all__)
def test_docstrings(name):
    scope = {"np": np} | {each: getattr(rd, each) for each in rd.__all__}
    example = doctest.DocTestParser().get_doctest(getattr(rd, name).__doc__, scope, name, "", 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted > failed == 0
    assert f"::: napari_reacdiff.{name}\n" in (ROOT / "docs" / "api.md").read_text("utf-8")


@pages_with("python")
def test_python_examples(page, viewer, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    npe2.PluginManager.instance().discover()
    # One example defines a filter of its own.
    monkeypatch.setattr(registry, "_filters", registry.all_filters())
    exec("\n".join(blocks(page, "python")), scope := {"viewer": viewer})
    assert {"rd", "blend"} & set(scope)


@pages_with("json")
def test_recipes(page):
    for text in blocks(page, "json"):
        assert rd.Recipe.from_json(text).apply(rng().random((4, 9, 9))).std() < 0.2


@pages_with("sh")
def test_commands(page, tmp_path, monkeypatch):
    from distributed import LocalCluster

    monkeypatch.chdir(tmp_path)
    stack = rng().poisson(50, (5, 32, 32)).astype(np.uint16)
    Path("raw").mkdir()
    for name in ("stack.tif", "raw/one.tif"):
        tifffile.imwrite(name, stack, imagej=True, metadata={"axes": "ZYX"})
    Path("stacks").mkdir()
    sizes = {"PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1, "PhysicalSizeZ": 0.3}
    tifffile.imwrite("stacks/one.ome.tif", stack, metadata={"axes": "ZYX"} | sizes)
    fits.writeto("sky.fits", stack[0])
    Path("recipe.json").write_text(rd.Recipe("susan").to_json())
    options = {"n_workers": 1, "processes": False, "protocol": "tcp", "host": "127.0.0.1"}
    with LocalCluster(**options, dashboard_address="127.0.0.1:0") as cluster:
        for line in "".join(blocks(page, "sh")).splitlines():
            line = re.sub(r"tcp://\S+", cluster.scheduler_address, line)
            program, *words = shlex.split(line, comments=True)
            if program == "reacdiff":
                assert reacdiff(*words).out
            else:
                # These install the project and start these very tests.
                assert (program, (ROOT / words[0]).is_file()) == ("python", True)


def figures_of(example):
    """Run an example, and return the numbers that lead the lines under each heading."""
    printed = run_python(f"import runpy; runpy.run_path({str(ROOT / 'examples' / example)!r})")
    parts = re.split(r"\n(?=\S)", printed)
    return [[float(each) for each in re.findall(r"\n  ([\d.]+)", part)] for part in parts]


def test_masnou_and_morels_experiments():
    (agreeing,), (changed, _), *_, (medians, grains, selective), relief = figures_of(
        "masnou_morel.py"
    )
    assert agreeing > 95
    assert 0 < changed <= 10
    assert 28 < medians < grains < selective
    assert relief == sorted(relief)


def test_the_bordeaux_reports_experiments():
    wave, edge, *images = figures_of("bordeaux.py")
    assert max(wave) < 0.01
    assert edge[2] > 5 * edge[0]
    for heat, as_printed, as_square in images:
        assert as_square - 2 > heat == pytest.approx(as_printed, abs=0.11)


def test_tschumperles_experiments():
    grain, moire = figures_of("tschumperle.py")
    for spoilt, blurred, ours in (grain, moire):
        assert spoilt < blurred < ours - 1
