"""A header describes the pixels that it comes with, and what is read is right or has a note."""

import json
from dataclasses import replace
from pathlib import Path

import h5py
import nrrd
import numpy as np
import pydicom
import pytest
import tifffile
from astropy.io import fits
from command_line import copy, reacdiff
from dicom_files import item, write_dicom
from numpy.testing import assert_allclose, assert_array_equal
from pictures import rng

import napari_reacdiff as rd
from napari_reacdiff._io.reader import read_layers
from napari_reacdiff._widgets.files import write_dicom as save_layer

RAMP = np.arange(256).reshape(16, 16)
PLACED = {"ImageOrientationPatient": [1, 0, 0, 0, 1, 0], "PixelSpacing": [2, 2]}


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def series(volumes=({},), pixels=RAMP, **shared):
    for number, own in enumerate(volumes):
        for z in range(2):
            place = {"ImagePositionPatient": [5, 0, 3 * z], "InstanceNumber": 2 * number + z}
            write_dicom(
                f"in/{number}_{z}.dcm", pixels.astype("i2"), **PLACED | place | shared | own
            )
    return rd.read("in")


def private(*elements):
    return {"elements": [pydicom.DataElement(*each) for each in elements]}


@pytest.mark.parametrize(("modality", "intercept"), [("PT", 0), ("CT", -1024)])
def test_values_beyond_the_stored_range_get_a_new_slope(modality, intercept):
    source = series(
        pixels=128 * RAMP, Modality=modality, RescaleSlope=0.01, RescaleIntercept=intercept
    )
    rd.write("out.dcm", result := 3 * source.data - 2.5 * intercept, like=source)
    assert_allclose(rd.read("out.dcm").data, result, atol=0.03)
    assert pydicom.dcmread("out.dcm/00001.dcm").RescaleIntercept == intercept


def test_values_beyond_twelve_bits_get_more():
    source = series(Modality="MR", bits=12)
    rd.write("out.dcm", 100.0 * source.data, like=source)
    assert_array_equal(rd.read("out.dcm").data[0], 100 * RAMP)


def test_a_big_endian_source_is_written_with_its_words_turned():
    write_dicom("little.dcm", RAMP.astype("u2"))
    dataset = pydicom.Dataset({each.tag: each for each in pydicom.dcmread("little.dcm")})
    dataset.file_meta = pydicom.dataset.FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRBigEndian
    dataset.PixelData = RAMP.astype(">u2").tobytes()
    dataset.add_new(0x60003000, "OW", b"\1\2\3\4")
    pydicom.dcmwrite("in.dcm", dataset, enforce_file_format=True)
    copy("in.dcm", "out.dcm")
    assert_array_equal((out := pydicom.dcmread("out.dcm")).pixel_array, RAMP)
    assert out[0x60003000].value == b"\2\1\4\3"


def test_padding_stays_padding():
    pixels = np.where(RAMP < 64, -2000, RAMP)
    series([private((0x00280120, "SS", -2000))], pixels, Modality="CT")
    reacdiff("run", "linear-diffusion", "in", "-o", "out.dcm", "--time", 1)
    out = pydicom.dcmread("out.dcm/00001.dcm")
    assert out.PixelPaddingValue == -2000
    assert_array_equal(out.pixel_array == -2000, RAMP < 64)


def test_an_overridden_spacing_moves_the_slices_too():
    series(Modality="CT")
    copy("in", "out.dcm", "--3d", "--spacing", "6,0.5,0.25")
    assert rd.read("out.dcm").sizes("ZYX", "mm") == [6, 0.5, 0.25]
    assert pydicom.dcmread("out.dcm/00002.dcm").ImagePositionPatient == [5, 0, 6]


def test_a_further_output_of_dicom_keeps_its_fractions():
    source = series(pixels=rng().poisson(50, (32, 32)), Modality="CT")
    reacdiff("run", "denoise", "in", "-o", "out.dcm", "--also", "noise")
    noise = rd.read("out_noise.nii.gz")
    assert (noise.data % 1).any()
    assert noise.spacing["X"] == source.spacing["X"]


def test_a_flat_field_beside_dicom_keeps_its_values():
    series(pixels=rng().poisson(500, (32, 32)), Modality="CT")
    rd.write("lamp.tif", flat := np.outer(np.ones(32), np.linspace(0.8, 1.2, 32)).astype("f4"))
    command = "run", "correct-shading", "in", "--dark", 0, "--flat", "lamp.tif"
    reacdiff(*command, "-o", "out.dcm", "--also", "flat")
    assert_allclose(np.squeeze(rd.read("out_flat.nii.gz").data), flat)


def test_a_layer_from_dicom_is_saved_as_dicom():
    series(Modality="CT", PatientID="7")
    ((data, options, kind),) = read_layers("in")
    save_layer("out.dcm", [(data + 1, options, kind)])
    assert_array_equal(rd.read("out.dcm").data[1], RAMP + 1)
    assert pydicom.dcmread("out.dcm/00001.dcm").PatientID == "7"


def test_pet_gets_what_an_uptake_value_needs():
    drug = item(
        RadionuclideTotalDose=2e8,
        RadionuclideHalfLife=6586.2,
        RadiopharmaceuticalStartTime="233000",
    )
    times = {"SeriesTime": "003000", "AcquisitionTime": "003100", "DecayCorrection": "START"}
    source = series(
        Modality="PT", Units="BQML", RadiopharmaceuticalInformationSequence=drug, **times
    )
    assert "the patient's weight" in source.notes[-1]
    copy("in", "out.nii.gz")
    wanted = {"Units": "Bq/mL", "InjectedRadioactivity": 200, "InjectionStart": -3600}
    wanted |= {
        "RadionuclideHalfLife": 6586.2,
        "FrameTimesStart": [60],
        "ImageDecayCorrectionTime": 0,
    }
    assert json.loads(Path("out.json").read_text()).items() >= wanted.items()


def test_a_shorter_vector_of_ge_is_a_lower_shell():
    def volume(vector):
        parts = ((0x001910BB + n, "DS", part) for n, part in enumerate(vector))
        return private((0x00431039, "IS", [2000 * any(vector), 8]), *parts)

    source = series(map(volume, [(0, 0, 0), (1, 0, 0), (0, 0, 0.5)]), Manufacturer="GE MEDICAL")
    assert_allclose(source.gradients, [[0, 0, 0, 0], [2000, -1, 0, 0], [500, 0, 0, 1]])


def test_directions_that_are_not_read_are_never_written_as_zeros():
    volumes = [{"ImageComments": f"b={b}(0.0,{b // 1000},0.0)"} for b in (0, 1000)]
    assert "directions" in series(volumes, Manufacturer="CANON_MEC", Modality="MR").notes[-1]
    assert "no .bvec" in copy("in", "out.nii").out
    assert_array_equal(np.loadtxt("out.bval"), [0, 1000])
    assert not Path("out.bvec").exists()


def test_a_mosaic_of_united_imaging_is_noticed_and_given_no_place():
    source = series(Manufacturer="UIH", ImageType=["ORIGINAL", "PRIMARY", "M", "GRID"])
    assert "United Imaging" in source.notes[-1]
    assert source.affine is None


def test_the_gradients_of_an_nrrd_go_through_its_measurement_frame():
    header = {"space": "right-anterior-superior", "kinds": ["list", "space", "space", "space"]}
    header |= {"space directions": np.r_[[[np.nan] * 3], np.eye(3)], "modality": "DWMRI"}
    header |= {
        "measurement frame": np.array([[0, 1, 0], [0, 0, 1], [1, 0, 0]]),
        "DWMRI_b-value": "800",
    }
    header |= {f"DWMRI_gradient_{n:04}": text for n, text in enumerate(["0 0 0", "2 0 0", "0 1 0"])}
    nrrd.write("in.nrrd", np.ones((3, 4, 5, 6), "i2"), header)
    assert_allclose(rd.read("in.nrrd").gradients, [[0, 0, 0, 0], [800, 0, -1, 0], [200, 0, 0, 1]])
    copy("in.nrrd", "out.nii")
    assert_allclose(np.loadtxt("out.bvec").T, [[0, 0, 0], [0, 1, 0], [0, 0, 1]])


def exposure(path, pixels, **planes):
    science = fits.ImageHDU(pixels.astype("f4"), fits.Header({"BUNIT": "electron"}), "SCI")
    others = (fits.ImageHDU(*plane, name=name) for name, plane in planes.items())
    Path(path).parent.mkdir(exist_ok=True)
    fits.HDUList([fits.PrimaryHDU(), science, *others]).writeto(path)


def test_a_combination_has_its_own_variance_and_none_of_the_first_frame_s_planes():
    for n in range(4):
        planes = {"ERR": [np.full((64, 64), 10, "f4")], "DQ": [np.zeros((64, 64), "i2")]}
        exposure(f"in/{n}.fits", rng(n).normal(200, 10, (64, 64)), **planes)
    for _ in range(2):
        reacdiff(
            "run",
            "combine-frames",
            "in",
            "-o",
            "out.fits",
            "--also",
            "variance,count",
            "--overwrite",
        )
    with fits.open("out.fits") as units:
        found = {unit.name: unit.header.get("BUNIT") for unit in units[1:]}
    assert found == {"SCI": "electron", "RD_VARIANCE": "(electron)**2", "RD_COUNT": None}
    assert np.median(rd.read("out.fits").variance) == pytest.approx(25, rel=0.1)
    copy("in", "cube.fits", "--stack")
    assert rd.read("cube.fits").data.shape == (4, 64, 64)
    with fits.open("cube.fits") as units:
        assert [unit.name for unit in units] == ["PRIMARY", "SCI"]


def test_raw_errors_are_not_taken_for_those_of_filtered_pixels():
    exposure("in.fits", rng().normal(200, 10, (64, 64)), ERR=[np.full((64, 64), 10, "f4")])
    for name, is_kept in (("denoise", False), ("remove-outliers", True)):
        reacdiff("run", name, "in.fits", "-o", f"{name}.fits")
        assert (rd.read(f"{name}.fits").variance is not None) == is_kept


@pytest.mark.parametrize(
    "cards", [{"HIERARCH MP_BAD": 0, "HIERARCH MP_DETECTED": 1}, {"BIT0": "BAD", "BIT1": "SOURCE"}]
)
def test_only_bits_that_mean_bad_rule_a_pixel_out(cards):
    flags, image = (
        np.arange(4096, dtype="i4").reshape(64, 64) // 1024 & 2,
        rng().poisson(200, (64, 64)),
    )
    flags[3, 3], image[40::9, 7] = 1, 9000
    exposure("in.fits", image, MASK=[flags, fits.Header(cards)])
    assert_array_equal(rd.read("in.fits").flags, flags == 1)
    reacdiff("restore", "in.fits", "-o", "out.fits")
    assert_array_equal(fits.getdata("out.fits", "MASK"), flags | 4 * (image == 9000))


GEO = [(33550, "d", 3, (10.0, 10.0, 0.0)), (33922, "d", 6, (0, 0, 0, 5e5, 4e6, 0))]
GEO += [(34735, "H", 8, (1, 1, 0, 1, 3072, 0, 1, 32633)), (42113, "s", 0, "-9999")]


@pytest.mark.parametrize("flags", [[], ["--dtype", "int16"]])
def test_a_geotiff_keeps_its_place_and_its_no_data(flags):
    tifffile.imwrite(
        "in.tif", np.where(RAMP < 64, -9999, 50).astype("i2"), extratags=GEO, metadata=None
    )
    reacdiff("run", "linear-diffusion", "in.tif", "-o", "out.tif", "--time", 2, *flags)
    with tifffile.TiffFile("out.tif") as file:
        assert [file.pages.first.tags[tag[0]].value for tag in GEO] == [tag[3] for tag in GEO]
        assert_allclose(file.asarray(), np.where(RAMP < 64, -9999, 50), atol=1e-3)
    assert "place on the map" in copy("in.tif", "out.fits").out


def test_an_enlarged_geotiff_covers_the_same_ground():
    tifffile.imwrite("in.tif", RAMP.astype("f4"), extratags=GEO, metadata=None)
    reacdiff("run", "upscale", "in.tif", "-o", "out.tif", "--factor", 2)
    with tifffile.TiffFile("out.tif") as file:
        assert file.pages.first.tags[33550].value == (5, 5, 0)
        assert file.pages.first.tags[33922].value == GEO[1][3]


def test_a_print_density_is_no_pixel_size_unless_a_run_has_recorded_it():
    tifffile.imwrite("in.tif", RAMP.astype("u1"), resolution=(300, 300), resolutionunit="inch")
    source = rd.read("in.tif")
    assert not source.spacing
    assert "print density" in source.notes[-1]
    rd.write("scan.tif", replace(source, spacing=dict.fromkeys("YX", (1 / 300, "in"))))
    assert rd.read("scan.tif").sizes("YX", "in") == pytest.approx([1 / 300] * 2)


def test_a_spectrum_image_of_hyperspy_has_its_energies_as_channels():
    with h5py.File("map.hspy", "w") as file:
        file["map/data"] = np.ones((4, 5, 6), "f4")
        for n, unit in enumerate(["nm", "nm", "keV"]):
            file.create_group(f"map/axis-{n}").attrs.update(units=unit, scale=n + 1, navigate=n < 2)
    picture = rd.read("map.hspy")
    assert (picture.axes, picture.spacing) == ("YXC", {"Y": (1, "nm"), "X": (2, "nm")})


@pytest.mark.parametrize("is_virtual", [False, True])
def test_frames_in_another_file_are_read_or_missed_by_name(is_virtual):
    with h5py.File("detector.h5", "w") as file:
        file["frames"] = RAMP.reshape(4, 8, 8)
    with h5py.File("scan.nxs", "w") as file:
        group, file["entry/mask"] = file.create_group("entry/data"), np.zeros((32, 32))
        group.attrs.update(NX_class="NXdata", signal="data")
        if is_virtual:
            layout = h5py.VirtualLayout((4, 8, 8), int)
            layout[:] = h5py.VirtualSource("detector.h5", "frames", (4, 8, 8))
            group.create_virtual_dataset("data", layout)
        else:
            group["data"] = h5py.ExternalLink("detector.h5", "/frames")
    assert_array_equal(rd.read("scan.nxs").data, RAMP.reshape(4, 8, 8))
    Path("detector.h5").unlink()
    with pytest.raises(rd.FileError, match=r"the file detector\.h5"):
        rd.read("scan.nxs")
