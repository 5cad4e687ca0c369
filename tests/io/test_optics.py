"""The optics that files state, and how the command line uses them."""

from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile
from command_line import reacdiff
from numpy.testing import assert_array_equal
from pictures import rng

import napari_reacdiff as rd
from napari_reacdiff._filters.deconvolution.psf import gaussian
from napari_reacdiff._io.formats import leica, zeiss
from napari_reacdiff._io.formats.tiff import lsm

PIXELS = rng().poisson(50, (2, 24, 24)).astype(np.uint16)
QUICK = "--method", "richardson_lucy", "--num-iter", "2"
OME = """<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">
<Instrument ID="Instrument:0"><Objective ID="Objective:1" LensNA="0.3"/>
<Objective ID="Objective:0" LensNA="{}" NominalMagnification="60" Immersion="Oil"/></Instrument>
<Image ID="Image:0"><ObjectiveSettings ID="Objective:0"/>
<Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" SizeX="24" SizeY="24" SizeZ="1" SizeC="2"
 SizeT="1" PhysicalSizeX="80" PhysicalSizeXUnit="nm" PhysicalSizeY="0.08">
<Channel ID="Channel:0" EmissionWavelength="450"/>
<Channel ID="Channel:1" EmissionWavelength="600" ExcitationWavelength="561" PinholeSize="73.2"
 AcquisitionMode="LaserScanningConfocalMicroscopy"/><TiffData/></Pixels></Image></OME>"""


def written(path):
    picture = rd.read(path)
    return np.asarray(picture.data), picture.recipe["params"]


def test_a_folder_is_deconvolved_with_each_files_own_optics(tmp_path):
    (folder := tmp_path / "in").mkdir()
    for aperture in (1.2, 1.4):
        path = folder / f"{aperture}.ome.tif"
        tifffile.imwrite(path, PIXELS, description=OME.format(aperture), metadata=None)
    reacdiff(
        "run", "deconvolve", folder, "-o", f"{tmp_path}/out/", "--sample-index", "1.45", *QUICK
    )
    (first, params), (second, _) = map(written, sorted((tmp_path / "out").iterdir()))
    optics = {
        "microscope": ["widefield", "confocal"],
        "aperture": 1.2,
        "emission": [450, 600],
        "excitation": [None, 561],
        "pinhole": [None, 2],
        "immersion_index": 1.515,
        "sample_index": 1.45,
        "pixel_size": [pytest.approx(0.08)] * 2,
    }
    assert params["optics"] == optics
    assert len(params["psf"]["values"]) == 2
    options = {"channel_axis": 0, "method": "richardson_lucy", "num_iter": 2}
    assert_array_equal(first, rd.deconvolve(PIXELS, optics=params["optics"], **options))
    assert np.abs(first - second).max() > 0.1


def test_flags_give_the_optics_that_a_file_lacks(tmp_path):
    np.save(path := tmp_path / "a.npy", PIXELS[0])
    words = "run", "deconvolve", path, "-o", tmp_path / "b.tif", *QUICK, "--aperture", "1.2"
    assert "give --emission and --pixel-size" in reacdiff(*words, expect=1).err
    assert "only one of" in reacdiff(*words, "--fwhm", "2", expect=2).err
    reacdiff(*words, "--emission", "520", "--pixel-size", "0.1")
    assert written(tmp_path / "b.tif")[1]["optics"]["emission"] == 520


def test_a_psf_file_is_resampled_to_the_images_pixels(tmp_path):
    for name, array, density in (("a", PIXELS[0], 10), ("psf", gaussian(np.full(2, 8.0)), 20)):
        options = {"resolution": (density, density), "metadata": {"unit": "um"}}
        tifffile.imwrite(tmp_path / f"{name}.tif", array.astype("f4"), imagej=True, **options)
    files = tmp_path / "a.tif", "-o", tmp_path / "b.tif", "--psf", tmp_path / "psf.tif"
    assert "resampled" in reacdiff("run", "deconvolve", *files, *QUICK).out
    expected = rd.deconvolve(PIXELS[0], fwhm=4, method="richardson_lucy", num_iter=2)
    assert np.abs(written(tmp_path / "b.tif")[0] - expected).max() < 0.3


def test_czi_names_the_objective_in_use():
    xml = """<r><Metadata><Information><Instrument><Objectives>
    <Objective Id="light"><LensNA>0.4</LensNA></Objective>
    <Objective Id="view"><LensNA>1.1</LensNA><Immersion>Water</Immersion></Objective>
    </Objectives></Instrument><Image>
    <ObjectiveSettings><ObjectiveRef Id="view"/></ObjectiveSettings>
    <Dimensions><Z><ZAxisDirection>FromSpecimenToObjective</ZAxisDirection></Z><Channels><Channel>
    <DetectionWavelength><Ranges>500-540</Ranges></DetectionWavelength>
    <AcquisitionMode>LatticeLightsheet</AcquisitionMode></Channel></Channels></Dimensions>
    </Image></Information></Metadata></r>"""
    assert zeiss._optics(ElementTree.fromstring(xml), [0]).stated(0) == {
        "microscope": "light_sheet",
        "aperture": 1.1,
        "emission": 520,
        "immersion_index": 1.333,
        "z_direction": "toward_coverslip",
    }


def test_lif_gives_each_active_detectors_band():
    xml = """<e><Data><Image><ATLConfocalSettingDefinition NumericalAperture="1.3" PinholeAiry="1"
    EmissionWavelengthForPinholeAiryCalculation="580"><Detector Channel="1" IsActive="0"/>
    <Detector Channel="2" IsActive="1"/><MultiBand Channel="1" LeftWorld="400" RightWorld="450"/>
    <MultiBand Channel="2" LeftWorld="490" RightWorld="510"/>
    <LaserLineSetting LaserLine="476" IntensityDev="5"/>
    <LaserLineSetting LaserLine="488" IntensityDev="0"/>
    </ATLConfocalSettingDefinition></Image></Data></e>"""
    optics = leica._optics(ElementTree.fromstring(xml), 1)
    assert (optics.emissions, optics.excitations, optics.pinholes) == ((500,), (476,), (1.16,))


@pytest.mark.parametrize(
    ("sweep", "emissions", "lasers"),
    [("λ", (520, 580), (488, 561)), ("Λ", (650, 650), (520, 580))],
    ids=["emission", "excitation"],
)
def test_a_lif_sweep_gives_each_channel_its_own_wavelength(sweep, emissions, lasers):
    element = ElementTree.fromstring(
        """<e><Data><Image><ATLConfocalSettingDefinition NumericalAperture="1.3">
        <Detector Channel="1" IsActive="1"/>
        <MultiBand Channel="1" LeftWorld="640" RightWorld="660"/>
        <LaserLineSetting LaserLine="488" IntensityDev="5"/>
        <LaserLineSetting LaserLine="561" IntensityDev="5"/>
        </ATLConfocalSettingDefinition></Image></Data></e>"""
    )
    optics = leica._swept(leica._optics(element, 1), element, sweep, np.array([520.0, 580.0]))
    assert (optics.emissions, optics.excitations) == (emissions, lasers)


def test_lsm_gives_its_objective_and_tracks():
    detector = {"SpiWavelengthStart": 500, "SpiWavelengthStop": 540, "PinholeDiameter": 48.5}
    tracks = [
        {"DetectionChannels": [detector], "IlluminationChannels": [{"Wavelength": 488}]},
        {"Acquire": 0, "DetectionChannels": [detector]},
        {
            "DetectionChannels": [{"FilterName": "LP 560"}],
            "IlluminationChannels": [{"Wavelength": 900}],
        },
    ]
    optics = lsm.optics_of({"Objective": "Plan-Apochromat 63x/1.40 Oil DIC", "Tracks": tracks}, 2)
    assert (optics.aperture, optics.immersion, optics.emissions) == (1.4, 1.515, (520, 590))
    assert optics.kinds == ("confocal", "two_photon")
    assert optics.pinholes[0] == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("pixel", "is_resampled"),
    [(0.05, True), (0.1, False), (None, False), (0.1 / 1000, False)],
    ids=["finer", "same", "unknown", "wrong unit"],
)
def test_a_psf_file_is_resampled_only_from_a_likely_size(pixel, is_resampled):
    psf = np.outer(*[np.hanning(11)] * 2).astype("f4")
    for name, data, size in (("in", PIXELS[0], 0.1), ("psf", psf, pixel)):
        sizes = {"PhysicalSizeX": size, "PhysicalSizeY": size} if size else {}
        tifffile.imwrite(f"{name}.ome.tif", data, metadata={"axes": "YX", **sizes})
    reacdiff("run", "deconvolve", "in.ome.tif", "--psf", "psf.ome.tif", "-o", "out.npy", *QUICK)
    plain = rd.deconvolve(PIXELS[0], psf, method="richardson_lucy", num_iter=2)
    assert np.array_equal(np.load("out.npy"), plain) != is_resampled
