import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import tifffile
from command_line import copy, reacdiff
from pictures import noisy, rng, step
from PIL import Image
from processes import run_python

import napari_reacdiff as rd
from napari_reacdiff._catalog.registry import all_filters

IMAGE = noisy(step((3, 32, 40), 300), 10).astype(np.float32)


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", IMAGE)
    return tmp_path


def names_in(folder):
    return sorted(path.name for path in Path(folder).iterdir())


@pytest.mark.filterwarnings("ignore:.*(dark level|a guess|not found|separate objects|nothing in)")
@pytest.mark.parametrize("name", all_filters())
def test_every_filter_is_listed_explained_and_equal_to_its_function(name):
    dashed, flags, beside = name.replace("_", "-"), [], {}
    if companion := all_filters()[name].companion:
        beside[companion.name] = {
            "mask": np.eye(32, 40),
            "field": [1, 2],
            "variance": [9],
            "seeds": [[1, 9, 9]],
        }[companion.name]
        np.save("beside.npy", beside[companion.name])
        flags = [f"--{companion.name}", "beside.npy"]
    if name == "deconvolve":
        flags, beside = ["--fwhm", 3, 2], {"fwhm": (3, 2)}
    if name == "align_rows":
        flags, beside = ["--shift", -1.5], {"shift": -1.5}
    assert dashed in reacdiff("list").out
    assert "Filter" in reacdiff("run", dashed, "--help").out
    reacdiff("run", dashed, "a.npy", "-o", "out.npy", *flags)
    assert np.array_equal(np.load("out.npy"), getattr(rd, name)(IMAGE, **beside), equal_nan=True)


def test_flags_reach_the_function():
    flags = "--time 1,2 --value-range -500 30000 --contrast 2.5e1 --axes 0 1 2 --spacing 2,1,1"
    reacdiff("run", "reaction-diffusion", "a.npy", "-o", "out.npy", *flags.split(), "--workers", 1)
    expected = rd.reaction_diffusion(
        IMAGE, [1, 2], value_range=(-500, 30000), contrast=25, axes=(0, 1, 2), spacing=(2, 1, 1)
    )
    assert np.array_equal(np.load("out.npy"), expected)


def test_a_recipe_is_resolved_for_each_file_and_flags_override_it():
    Path("r.json").write_text(rd.Recipe("susan", {"sigma": 3}).to_json(), encoding="utf-16")
    np.save("b.npy", 100 * IMAGE)
    reacdiff("run", "--recipe", "r.json", "a.npy", "b.npy", "-o", "out", "--exclude-center")
    for name in ("a.npy", "b.npy"):
        expected = rd.susan(np.load(name), 3, exclude_center=True)
        assert np.array_equal(np.load(f"out/{name}"), expected)


def test_dtype_rounds_clips_and_counts():
    outside = np.count_nonzero((IMAGE.round() < 0) | (IMAGE.round() > 255))
    assert f"{outside:,} pixels clipped" in copy("a.npy", "out.npy", "--dtype", "uint8").out
    assert np.array_equal(np.load("out.npy"), IMAGE.round().clip(0, 255))


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("sharpen a.npy -o o.npy", "sharpen"),
        ("susan a.npy -o o.npy --area 3", "--area"),
        ("susan a.npy -o o.npy --sigma -1", "sigma"),
        ("susan a.npy -o o.jpg", ".jpg"),
        ("susan a.npy b.npy -o o.npy", "folder"),
        ("susan a.npy -o o.npy --dtype complex", "dtype"),
        ("--recipe none.json a.npy -o o.npy", "none.json"),
    ],
)
def test_a_wrong_command_gets_one_line_and_writes_nothing(words, named):
    (line,) = reacdiff("run", *words.split(), expect=2).err.splitlines()
    assert named in line
    assert names_in(".") == ["a.npy"]


@pytest.mark.parametrize("target", ["a.npy", "old.npy", "./"])
def test_nothing_is_replaced_without_overwrite(target):
    np.save("old.npy", IMAGE)
    assert "--overwrite" in reacdiff("run", "susan", "a.npy", "-o", target, expect=1).err
    assert np.array_equal([np.load("a.npy"), np.load("old.npy")], [IMAGE, IMAGE])
    reacdiff("run", "susan", "a.npy", "-o", target, "--overwrite")
    assert np.array_equal(np.load(target.replace("./", "a.npy")), rd.susan(IMAGE))


def test_inputs_never_collide_and_a_bad_one_stops_nothing():
    for number, folder in enumerate(("x", "y")):
        Path(folder).mkdir()
        np.save(f"{folder}/same.npy", IMAGE + number)
    Path("x/[red]bad.tif").write_bytes(b"II*\0")
    ran = reacdiff("run", "grain-filter", "x", "y", "-o", "out", "--area", 1, expect=1)
    assert "[red]bad.tif" in ran.err
    assert np.array_equal([np.load(f"out/{name}") for name in names_in("out")], [IMAGE, IMAGE + 1])


@pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals")
@pytest.mark.parametrize("how", ["SIGTERM", "SIGKILL"])
def test_a_stopped_batch_resumes(how):
    np.save("b.npy", rng().random((1500, 1500), np.float32))
    words = ["run", "perona-malik", "a.npy", "b.npy", "-o", "out", "--time"]
    command = [sys.executable, "-m", "napari_reacdiff", *words, "5000"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert b"written" in process.stdout.readline()
        time.sleep(0.3)
        process.send_signal(getattr(signal, how))
        process.communicate()
    assert process.returncode == {"SIGTERM": 130, "SIGKILL": -9}[how]
    assert names_in("out") == ["a.npy"]
    first = Path("out/a.npy").read_bytes()
    assert "1 skipped, 1 written" in reacdiff(*words, 1, "--skip-existing").out
    assert Path("out/a.npy").read_bytes() == first


def test_a_failed_write_leaves_the_old_output_and_no_draft(monkeypatch):
    def fail(path, *rest, **options):
        Path(path).write_bytes(b"half")
        raise OSError(28, "No space left on device")

    Path("out.tif").write_bytes(b"old")
    monkeypatch.setattr(tifffile, "imwrite", fail)
    assert "No space" in copy("a.npy", "out.tif", "--overwrite", expect=1).err
    assert (names_in("."), Path("out.tif").read_bytes()) == (["a.npy", "out.tif"], b"old")


def test_a_scheduler_does_the_work():
    from distributed import LocalCluster

    options = {"n_workers": 1, "processes": False, "protocol": "tcp", "host": "127.0.0.1"}
    with LocalCluster(**options, dashboard_address="127.0.0.1:0") as cluster:
        reacdiff("run", "susan", "a.npy", "-o", "o.tif", "--scheduler", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks > 0
    np.testing.assert_allclose(tifffile.imread("o.tif"), rd.susan(IMAGE), atol=1e-3)


def test_info_tells_axes_spacing_noise_and_assumptions():
    assert "--axes" in reacdiff("info", "a.npy").out
    metadata = {"axes": "ZYX", "spacing": 2.5, "unit": "um"}
    tifffile.imwrite("a.tif", IMAGE, imagej=True, metadata=metadata)
    told = reacdiff("info", "a.tif").out
    assert "ZYX" in told
    assert "spacing 2.5 µm" in told
    assert float(told.split("standard deviation")[1].split()[0]) == pytest.approx(10, rel=0.1)


def test_the_demo_writes_a_picture_where_there_is_no_display(monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    first, second = (Path(reacdiff("demo").out.strip()) for _ in range(2))
    assert first != second
    page = np.array(Image.open(first), float)[100:300, :, 0]
    grain = np.abs(np.diff(page))
    assert np.median(grain[:, 440:800]) < 0.6 * np.median(grain[:, 32:392])


def test_help_and_version_load_nothing_heavy():
    assert rd.__version__ in reacdiff("--version").out
    loaded = run_python("""
        import contextlib, sys
        from napari_reacdiff._cli import main
        with contextlib.suppress(SystemExit):
            main(["--help"])
        print([name for name in ("numpy", "numba", "napari", "dask") if name in sys.modules])
    """)
    assert loaded.endswith("[]")
