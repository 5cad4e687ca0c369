"""One image gets other steps when its file says that another instrument made it."""

import nibabel
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from dicom_files import write_dicom
from pictures import rng

import napari_reacdiff as rd

NOISY = rng().poisson(200, (64, 64)).astype("i2")
HOT = NOISY.copy()
HOT[5::17, 7::13] = 5000
STRIPED = (NOISY + rng(1).normal(0, 25, 64)).astype("i2")
Y, X = np.mgrid[-1:1:64j, -1:1:64j]
SHADED = rng().poisson(5000 * (1 - 0.25 * (X * X + Y * Y))).astype("i2")


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def names(recipes):
    return [recipe.filter for recipe in recipes]


def suggested(pixels, modality):
    write_dicom("in.dcm", pixels, Modality=modality)
    return rd.suggest(rd.read("in.dcm"))


@pytest.mark.parametrize(
    ("modality", "level", "rician", "protect"),
    [("MR", 0, True, 5), ("MR", -200, False, 5), ("CT", 0, False, 5), ("OT", 0, False, None)],
    ids=["magnitude", "phase", "CT", "other"],
)
def test_only_a_magnitude_is_rician_and_only_a_patient_protected(modality, level, rician, protect):
    (step,) = suggested(NOISY + level, modality).steps
    assert step.filter == "denoise"
    assert (step.params["rician"], step.params["protect"]) == (rician, protect)


@pytest.mark.parametrize(
    ("pixels", "step", "modality"),
    [(NOISY, "denoise", "US"), (HOT, "remove_outliers", "US"), (STRIPED, "destripe", "CT")],
    ids=["speckle", "lettering", "stripes"],
)
def test_what_a_scanner_may_mean_is_only_offered(pixels, step, modality):
    assert step in names(suggested(pixels, "OT").steps)
    found = suggested(pixels, modality)
    assert (step in names(found.steps), step in names(found.offers)) == (False, True)


def test_a_scan_has_no_shading():
    assert names(suggested(SHADED, "DX").offers) == ["correct_shading", "subtract_background"]
    assert not suggested(SHADED, "MR").offers


@pytest.mark.parametrize(("telescope", "is_step"), [("CHANDRA", False), ("HST", True)])
def test_single_pixels_may_be_sources_where_photons_are_counted(telescope, is_step):
    fits.writeto("in.fits", HOT, fits.Header({"TELESCOP": telescope}))
    found = rd.suggest(rd.read("in.fits"))
    assert "remove_outliers" in names(found.steps if is_step else found.offers)


@pytest.mark.parametrize(
    ("name", "rician", "protect"),
    [("sub-1_T1w", True, 5), ("sub-1_pet", False, 5), ("T1w_other", False, None)],
)
def test_a_bids_name_ends_with_the_modality(name, rician, protect):
    nibabel.save(nibabel.Nifti1Image(NOISY, np.eye(4)), f"{name}.nii")
    (step,) = rd.suggest(rd.read(f"{name}.nii")).steps
    assert (step.params["rician"], step.params["protect"]) == (rician, protect)


def from_ome(pixels, axes, **said):
    tifffile.imwrite(
        "in.ome.tif", pixels, photometric="minisblack", metadata={"axes": axes, **said}
    )
    return rd.read("in.ome.tif")


@pytest.mark.parametrize(("axes", "offers"), [("TYX", ["correct_bleaching"]), ("ZYX", [])])
def test_dimming_with_depth_is_no_bleaching(axes, offers):
    scene = 100 + 900 * (rng(1).random((8, 8)) > 0.6).repeat(6, 0).repeat(6, 1)
    stack = rng().poisson(scene * 0.9 ** np.arange(8)[:, None, None]).astype("u2")
    assert names(rd.suggest(from_ome(stack, axes)).offers) == offers


@pytest.mark.parametrize(
    ("slices", "gap", "unit", "spacing"),
    [(4, 400, "nm", (0.4, 0.1, 0.1)), (4, 0.41, "µm", (0.1, 0.1)), (3, 0.2, "µm", (0.1, 0.1))],
)
def test_enough_close_slices_are_filtered_together(slices, gap, unit, spacing):
    sizes = {"PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1, "PhysicalSizeZ": gap}
    stack = rng().poisson(200, (slices, 40, 40)).astype("u2")
    (step,) = rd.suggest(from_ome(stack, "ZYX", PhysicalSizeZUnit=unit, **sizes)).steps
    assert step.spacing == spacing


def with_optics(pixels, axes, **sizes):
    lens = '<Instrument ID="Instrument:0"><Objective ID="Objective:0" LensNA="1.2"/></Instrument>'
    said = {"PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1, "Channel": {"EmissionWavelength": [520]}}
    from_ome(pixels, axes, **said, **sizes)
    xml = tifffile.tiffcomment("in.ome.tif").replace("<Image ", lens + "<Image ", 1)
    tifffile.tiffcomment("in.ome.tif", xml.encode())
    return rd.suggest(rd.read("in.ome.tif"))


def test_deconvolution_takes_the_place_of_denoising():
    found = with_optics(HOT.astype("u2"), "YX")
    assert (names(found.steps), names(found.offers)) == (
        ["remove_outliers", "denoise"],
        ["deconvolve"],
    )
    assert names(found.accepting("correct_drift").steps) == names(found.steps)
    for taken in (found.accepting("deconvolve"), found.accepting()):
        assert names(taken.steps) == ["remove_outliers", "deconvolve"]
        assert taken.reasons == (found.reasons[0], found.offers[0].reason)


def test_the_optics_of_a_volume_get_the_distance_of_its_slices():
    stack = rng().poisson(200, (4, 40, 40)).astype("u2")
    (offer,) = with_optics(stack, "ZYX", PhysicalSizeZ=0.3).offers
    assert offer.params["optics"]["pixel_size"] == pytest.approx([0.3, 0.1, 0.1])
