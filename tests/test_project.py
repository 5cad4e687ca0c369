"""The shape of the project, and the interface that it has released."""

import json
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from command_line import reacdiff
from docks import COMMANDS, FILTER_TITLES, MANIFEST, TITLES, widget_class
from npe2.manifest.utils import import_python_name
from processes import run_python
from released import interface

from napari_reacdiff._catalog.registry import all_filters, form_of
from napari_reacdiff._io.formats import table

STORED = Path(__file__).parent / "stored"
ROOT = Path(__file__).parents[1]


def test_forms_and_flags_do_not_wait_for_numba():
    code = """
        import sys
        from napari_reacdiff._catalog.registry import all_filters
        print(next(iter(all_filters())), {"numba", "napari"} & set(sys.modules))
    """
    assert run_python(code) == "denoise set()"


def test_an_environment_is_made_whole_or_not_at_all(tmp_path, monkeypatch):
    scripts = runpy.run_path(str(ROOT / "scripts" / "environment.py"))

    def fail(folder, **options):
        (folder / "bin").mkdir(parents=True)
        raise OSError("no pip")

    monkeypatch.setattr("venv.create", fail)
    with pytest.raises(OSError, match="no pip"):
        scripts["install"](tmp_path / "env")
    monkeypatch.setitem(sys.modules, "ensurepip", None)
    with pytest.raises(SystemExit, match="python3-venv"):
        scripts["install"](tmp_path / "env")
    assert not list(tmp_path.iterdir())


def test_filtering_loads_neither_napari_nor_qt():
    code = """
        import sys, napari_reacdiff as rd
        rd.denoise([1, 2, 3])
        print({"napari", "qtpy", "dask", "torch"} & set(sys.modules))
    """
    assert run_python(code) == "set()"


def test_every_widget_is_in_a_menu_that_napari_has():
    from napari._app_model.constants import MenuId

    menus = MANIFEST.contributions.menus
    entries = [item.model_dump() for items in menus.values() for item in items]
    known = {*map(str, MenuId.contributables()), *(entry.get("submenu") for entry in entries)}
    assert set(menus) <= known
    assert {entry.get("command") for entry in entries} >= set(TITLES.values())
    leading = [entry.command for entry in menus["napari/layers/filter"][:2]]
    assert leading == [TITLES["Restore"], TITLES["Reaction-diffusion"]]


def test_the_manifest_has_each_filter_under_its_title_and_its_job():
    submenus = {
        item.command: menu
        for menu, items in MANIFEST.contributions.menus.items()
        for item in items
        if hasattr(item, "command")
    }
    found, jobs = {}, {}
    for title in [*FILTER_TITLES, "Segment objects", "Segment phases"]:
        for name in (names := widget_class(title).filters):
            found[name], form = title, form_of(name)
            assert names[1:] or form.title == title == COMMANDS[TITLES[title]].title
            if not (menu := submenus[TITLES[title]]).startswith("napari/"):
                jobs.setdefault(menu, set()).add(form.job)
    assert set(found) == {name for name, entry in all_filters().items() if entry.form.job}
    assert sorted(map(len, jobs.values())) == [1] * len(set.union(*jobs.values()))


@pytest.mark.parametrize("sample", MANIFEST.contributions.sample_data, ids=lambda s: s.key)
def test_samples_are_images(sample):
    layers = import_python_name(COMMANDS[sample.command].python_name)()
    for pixels, options, _ in layers:
        assert pixels.std() > 0
        # A sample's channels are named after their stains.
        assert layers[1:] or sample.display_name.lower().startswith(options["name"].lower())


def test_the_released_interface_is_exactly_what_is_listed():
    listed = [line.split() for line in (STORED / "interface.txt").read_text().splitlines()]
    assert {(name, word) for name, words in interface() for word in words} == {
        (name, word) for name, *words in listed for word in words
    }


@pytest.mark.parametrize("path", sorted(STORED.glob("output_v1*")), ids=lambda path: path.name)
def test_version_1_outputs_still_open(path):
    picture = table.read(path)
    assert np.array_equal(picture.data, np.arange(20).reshape(4, 5))
    assert picture.steps["Y"][0] == 2 * picture.steps["X"][0]
    assert (picture.recipe["filter"], picture.recipe["params"]["area"]) == ("grain_filter", 1)


def test_an_older_denoised_file_can_be_made_again(tmp_path):
    older = table.read(STORED / "denoised_v1.tif")
    (recipe := tmp_path / "recipe.json").write_text(json.dumps(older.recipe))
    with np.load(STORED / "recipes_v1" / "results.npz") as stored:
        np.save(source := tmp_path / "in.npy", stored["image"])
    reacdiff("run", "--recipe", recipe, source, "-o", tmp_path / "o.npy", "--model", "reaction1")
    np.testing.assert_allclose(np.load(tmp_path / "o.npy"), older.data, atol=1e-3)
