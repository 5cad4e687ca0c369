"""The shape of the project, and the interface that it has released."""

import ast
import inspect
import sys
from importlib.util import resolve_name
from pathlib import Path

import numpy as np
import pytest
import typer
from docks import COMMANDS, MANIFEST, TITLES
from npe2.manifest.utils import import_python_name
from pictures import noisy, step
from processes import run_python

import napari_reacdiff as rd
from napari_reacdiff._cli.app import build
from napari_reacdiff._io import formats

PACKAGE, STORED = Path(rd.__file__).parent, Path(__file__).parent / "stored"
LIBRARY = {"_kernels", "_engine", "_filters", "_analysis"}
MAY_IMPORT = {
    "_kernels": {"_kernels"},
    "_engine": {"_engine"},
    "_filters": LIBRARY,
    "_analysis": LIBRARY,
    "_io": LIBRARY | {"_io"},
    "_cli": LIBRARY | {"_io", "_cli", "_samples", "_widgets", "__version__"},
}


def imports_of(path):
    package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_point_one_way(folder):
    names = [n.split(".") for path in (PACKAGE / folder).glob("*.py") for n in imports_of(path)]
    assert {name[1] for name in names if name[0] == "napari_reacdiff"} <= MAY_IMPORT[folder]
    assert not {name[0] for name in names} & {"napari", "magicgui", "qtpy", "superqt", "torch"}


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
    assert set(menus) <= {str(menu) for menu in MenuId.contributables()}
    assert {item.command for items in menus.values() for item in items} == set(TITLES.values())
    assert menus["napari/layers/filter"][0].command == TITLES["Denoise"]


@pytest.mark.parametrize("sample", MANIFEST.contributions.sample_data, ids=lambda s: s.key)
def test_samples_are_images(sample):
    ((pixels, options, _),) = import_python_name(COMMANDS[sample.command].python_name)()
    assert pixels.std() > 0
    assert sample.display_name.lower().startswith(options["name"])


def interface():
    methods = [f"Recipe.{n}" for n in ("apply", "to_json", "from_json", "to_python")]
    for name in [*rd.__all__, *methods, "NoiseModel.std"]:
        words = []
        for at, p in enumerate(inspect.signature(eval(f"rd.{name}")).parameters.values()):
            place = f"{at}:" * (p.kind is p.POSITIONAL_OR_KEYWORD)
            words.append(place + "**" * (p.kind is p.VAR_KEYWORD) + p.name)
        yield name, words
    root = typer.main.get_command(build(["run"]))
    for name, command in {"": root, **root.commands}.items():
        yield f"reacdiff/{name}", [o for p in command.params for o in p.opts if o.startswith("-")]
    yield "manifest", list(COMMANDS)
    yield "samples", [sample.key for sample in MANIFEST.contributions.sample_data]


def test_the_released_interface_is_exactly_what_is_listed():
    listed = [line.split() for line in (STORED / "interface.txt").read_text().splitlines()]
    assert {(name, word) for name, words in interface() for word in words} == {
        (name, word) for name, *words in listed for word in words
    }


@pytest.mark.parametrize("path", sorted(STORED.glob("output_v1*")), ids=lambda path: path.name)
def test_version_1_outputs_still_open(path):
    picture = formats.read(path)
    assert np.array_equal(picture.data, np.arange(20).reshape(4, 5))
    assert picture.steps["Y"][0] == 2 * picture.steps["X"][0]
    assert (picture.recipe["filter"], picture.recipe["params"]["area"]) == ("grain_filter", 1)


def test_the_kernels_equal_the_trainings_forward_pass(monkeypatch):
    torch = pytest.importorskip("torch")
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "training")
    from model import SCALES_PER_STAGE, evolve

    del sys.modules["model"]
    with np.load(PACKAGE / "_filters" / "denoise_weights.npz") as stored:
        weights = {name: torch.from_numpy(array) for name, array in stored.items()}
    assert tuple(weights["scales"]) == SCALES_PER_STAGE
    image = noisy(step((48, 64), 5), 1).astype(np.float32)
    expected = evolve(torch.from_numpy(image)[None, None], weights)[0, 0]
    np.testing.assert_allclose(rd.denoise(image, noise=1), expected.numpy(), atol=1e-4)
