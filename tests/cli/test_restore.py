"""`reacdiff restore`, and pipelines in `reacdiff run`."""

import json
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
import tifffile
from command_line import reacdiff
from numpy.testing import assert_array_equal
from PIL import Image
from skimage import data

import napari_reacdiff as rd
from napari_reacdiff._io.formats import table
from napari_reacdiff._samples import raw_frame

RAW = raw_frame()[0][0][100:260, 100:260]
NAME = "a&amp;b's.tif"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("raw").mkdir()
    tifffile.imwrite(Path("raw", NAME), RAW)
    # A photograph's film grain would rightly be denoised.
    clean = np.dstack([data.grass()[:200, :200]] * 3 + [np.full((200, 200), 9, "u1")])
    Image.fromarray(clean).save("raw/clean.png")


def test_a_dry_run_prints_the_findings_and_writes_nothing():
    printed = reacdiff("restore", "raw", "--dry-run").out
    assert all(reason in printed for reason in rd.suggest(RAW).reasons)
    assert "Nothing needs" in printed
    assert [path.name for path in Path().iterdir()] == ["raw"]


def test_each_file_gets_what_it_needs_and_its_stamp_replays():
    reacdiff("restore", "raw")
    written = table.read(Path("restored", NAME))
    assert_array_equal(written.data, rd.suggest(RAW).apply(RAW))
    assert_array_equal(table.read(Path("restored/clean.tif")).data, Image.open("raw/clean.png"))
    assert "2 skipped" in reacdiff("restore", "raw", "--skip-existing").out
    Path("steps.json").write_text(json.dumps(written.recipe))
    command = "run", "--recipe", "steps.json", Path("raw", NAME), "-o"
    reacdiff(*command, "again.fits")
    assert_array_equal(table.read(Path("again.fits")).data, written.data)
    reacdiff(*command, "smoother.npy", "--strength", 2)
    assert table.read(Path("smoother.npy")).recipe["steps"][2]["params"]["strength"] == 2
    assert "several steps" in reacdiff(*command, "no.npy", "--noise", 2, expect=2).err


def test_the_report_is_one_file_in_which_names_stay_text():
    reacdiff("restore", "raw", "--report", "report.html")
    parser, texts, sources = HTMLParser(), [], []
    parser.handle_data = texts.append
    parser.handle_starttag = lambda tag, attributes: sources.append(dict(attributes).get("src"))
    parser.feed(Path("report.html").read_text("utf-8"))
    assert str(Path("raw", NAME)) in texts
    assert [source[:14] for source in sources if source] == ["data:image/png"] * 6
    for words in ("van Dokkum 2001", "threshold 5", "standard deviation", rd.__version__):
        assert words in " ".join(texts)
    assert (
        "exists" in reacdiff("restore", "raw", "-o", "b/", "--report", "report.html", expect=2).err
    )


def test_an_unsound_result_gets_a_warning_and_any_run_a_report():
    command = "run", "linear-diffusion", Path("raw", NAME), "--time", 9, "-o", "a.tif"
    assert "warning" in reacdiff(*command, "--report", "r.html").err
    page = Path("r.html").read_text("utf-8")
    assert all(
        words in page
        for words in ("The result has faults", "Where more than noise went", "Spots 4")
    )
    assert not reacdiff("restore", Path("raw", NAME), "-o", "b.tif").err


def test_a_resumed_report_covers_the_earlier_files():
    reacdiff("restore", Path("raw", NAME), "--report", "r.html")
    Path("raw/broken.tif").write_bytes(b"II*")
    reacdiff("restore", "raw", "--skip-existing", "--report", "r.html", expect=1)
    page = Path("r.html").read_text("utf-8")
    assert page.count("<h2>") == 3
    assert "which was trained on" in page


def test_the_error_and_the_mask_go_beside_the_result_or_into_its_fits():
    from astropy.io import fits

    options = "--error-map", "--also", "outliers"
    reacdiff("restore", Path("raw", NAME), "-o", "a.tif", *options)
    reacdiff("restore", Path("raw", NAME), "-o", "b.fits", *options)
    with fits.open("b.fits") as units:
        units.verify("exception")
        assert_array_equal(units[0].data, tifffile.imread("a.tif"))
        assert_array_equal(units["RD_ERROR"].data, tifffile.imread("a_error.tif"))
        assert_array_equal(units["RD_OUTLIERS"].data, tifffile.imread("a_outliers.tif"))
    reacdiff("run", "denoise", "b.fits", "-o", "c.fits", "--error-map")
    assert [unit[1] for unit in fits.info("c.fits", False)].count("RD_ERROR") == 1
