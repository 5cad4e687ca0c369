"""The four ways in which the Deconvolve form gets its PSF."""

import dask.array as da
import numpy as np
import tifffile
from docks import press, run, until
from numpy.testing import assert_array_equal
from pictures import rng

import napari_reacdiff as rd
from benchmarks.star_fields import star_field
from napari_reacdiff._io.reader import get_reader

STACK = rng().poisson(50, (6, 24, 24)).astype(np.uint16)
CLASSICAL = {"method": "richardson_lucy", "num_iter": 3}
OME = """<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">
<Instrument ID="Instrument:0">
<Objective ID="Objective:0" LensNA="1.2" Immersion="Water"/></Instrument>
<Image ID="Image:0"><ObjectiveSettings ID="Objective:0"/>
<Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" SizeX="24" SizeY="24" SizeZ="3" SizeC="2"
 SizeT="1" PhysicalSizeX="0.1" PhysicalSizeY="0.1" PhysicalSizeZ="0.4">
<Channel ID="Channel:0" Name="a" EmissionWavelength="450"/>
<Channel ID="Channel:1" Name="b" EmissionWavelength="0.6" EmissionWavelengthUnit="&#181;m"
 AcquisitionMode="SpinningDiskConfocal"/><TiffData/></Pixels></Image></OME>"""


def test_from_the_files_optics(viewer, dock, tmp_path):
    tifffile.imwrite(tmp_path / "a.ome.tif", STACK, description=OME, metadata=None)
    path = str(tmp_path / "a.ome.tif")
    pixels, options, _ = get_reader(path)(path)[1]
    source = viewer.add_image(pixels, **options)
    form = dock("Deconvolve")
    form.source.mode.setCurrentText("3-D")
    psf = rd.microscope_psf(
        numerical_aperture=1.2, wavelength=0.6, spacing=(0.4, 0.1, 0.1), kind="confocal"
    )
    expected = rd.deconvolve(np.asarray(source.data), psf, axes=(0, 1, 2), **CLASSICAL)
    assert_array_equal(run(form, **CLASSICAL).data, expected)
    assert not form.fields.psf.picture.pixmap().isNull()


def test_from_a_layer_and_then_from_its_recipe(viewer, dock):
    psf = viewer.add_image(rng().random((3, 5, 5)))
    source = viewer.add_image(STACK)
    form = dock("Deconvolve")
    form.fields.psf.origin.setCurrentText("A layer")
    assert not press(form)
    assert "choose the layer" in form.message.text()
    form.fields.psf.layer_choice.choose(psf)
    result = run(form, **CLASSICAL)
    assert_array_equal(result.data, rd.deconvolve(STACK, psf.data, axes=(0, 1, 2), **CLASSICAL))
    viewer.layers.remove(psf)
    viewer.layers.selection.active = source
    other = dock("Deconvolve")
    other.load_recipe(rd.Recipe.from_json(result.metadata["reacdiff"]))
    assert_array_equal(run(other).data, result.data)


def test_from_stars_also_in_a_lazy_pyramid(viewer, dock):
    sky = star_field(rng(), 160, 4, 15)[0]
    viewer.add_image(sky)
    form = dock("Deconvolve")
    form.fields.psf.origin.setCurrentText("Beads or stars")
    until(lambda: "FWHM 4" in form.fields.psf.words.text())
    viewer.add_image([da.from_array(sky), da.from_array(sky[::2, ::2])], multiscale=True)
    assert run(form, **CLASSICAL).data[1].max().compute() > sky[::2, ::2].max()


def test_each_selected_layer_has_a_row_and_its_own_psf(viewer, dock, tmp_path):
    tifffile.imwrite(path := str(tmp_path / "a.ome.tif"), STACK, description=OME, metadata=None)
    for pixels, options, _ in get_reader(path)(path):
        viewer.add_image(pixels, **options)
    viewer.layers.select_all()
    form = dock("Deconvolve")
    blue, red = (form.fields.psf.optics.channels[layer.unique_id, -1] for layer in viewer.layers)
    assert (blue["emission"].value(), red["microscope"].value()) == (450, "confocal")
    assert " nm" in form.fields.psf.words.text()
    blue["emission"].set_value(470)
    recipes = [form.recipe(layer).params["optics"] for layer in viewer.layers]
    assert [each["emission"] for each in recipes] == [470, 600]


def test_the_objects_are_points_that_the_user_edits(viewer, dock):
    sky = star_field(rng(), 160, 4, 15)[0]
    viewer.add_image(sky, scale=(2, 2))
    form = dock("Deconvolve")
    form.fields.psf.origin.setCurrentText("Beads or stars")
    form.fields.psf.objects_button.click()
    until(lambda: len(viewer.layers) == 2)
    points = viewer.layers[1]
    assert_array_equal(points.data, rd.measure_psf(sky, return_objects=True)[1])
    assert tuple(points.scale) == (2, 2)
    points.data = points.data[:1]
    until(
        lambda: "FWHM" in form.fields.psf.words.text() and not form.fields.psf.objects._runner.busy
    )
    psf = rd.measure_psf(sky, objects=points.data)
    assert_array_equal(run(form, **CLASSICAL).data, rd.deconvolve(sky, psf, **CLASSICAL))
