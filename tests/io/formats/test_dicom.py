import os
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
import tifffile
from command_line import copy, reacdiff
from dicom_files import write_dicom
from pictures import rng

from napari_reacdiff._io.formats import table
from napari_reacdiff._io.reader import get_reader

STACK = rng().integers(0, 30000, (5, 24, 32), np.uint16)
PLANE, AXIAL = STACK[0], [1, 0, 0, 0, 1, 0]


def test_a_dicom_series_is_sorted_by_position_and_rescaled(here):
    (here / "series").mkdir()
    for number, z in enumerate([3, 0, 4, 1, 2]):
        write_dicom(
            f"series/IM{number}",
            STACK[z],
            InstanceNumber=number,
            ImagePositionPatient=[0, 0, 2.5 * z - 4],
            PixelSpacing=[0.5, 0.7],
            RescaleSlope=1,
            RescaleIntercept=-1024,
        )
    copy("series", "out.nii")
    out = nibabel.load("out.nii")
    assert np.array_equal(out.get_fdata().T, STACK - 1024.0)
    assert out.header.get_zooms() == pytest.approx((0.7, 0.5, 2.5))
    ((pixels, options, _),) = get_reader("series")("series")
    assert (pixels.shape, options["scale"]) == (STACK.shape, [2.5, 0.5, 0.7])
    assert options["units"] == ["millimeter"] * 3


def test_multi_frame_dicom_finds_the_rescale_in_its_functional_groups(here):
    rescale, group = pydicom.Dataset(), pydicom.Dataset()
    rescale.RescaleSlope, rescale.RescaleIntercept = 0.5, -100
    group.PixelValueTransformationSequence = [rescale]
    write_dicom("in.dcm", STACK, SharedFunctionalGroupsSequence=[group])
    assert np.array_equal(table.read(here / "in.dcm").data, STACK / 2 - 100)


def test_compressed_dicom_names_its_decoder():
    write_dicom("in.dcm", PLANE)
    dataset = pydicom.dcmread("in.dcm")
    dataset.file_meta.TransferSyntaxUID = pydicom.uid.JPEGLosslessSV1
    dataset.PixelData = pydicom.encaps.encapsulate([b"\xff\xd8\xff\xd9"])
    dataset.save_as("in.dcm")
    assert "pylibjpeg" in copy("in.dcm", "out.tif", expect=1).err


def write_slices(folder, places, cosines=AXIAL, **attributes):
    for number, place in enumerate(places):
        where = {"ImagePositionPatient": np.round(place, 5).tolist(), "PixelSpacing": [0.5, 0.7]}
        where["ImageOrientationPatient"] = np.round(cosines, 6).tolist()
        write_dicom(f"{folder}/{number}.dcm", STACK[number], **where, **attributes)


@pytest.mark.parametrize("tilt", [0, 20])
@pytest.mark.parametrize("turn", [np.eye(3), [[0, 1, 0], [0, 0, -1], [-1, 0, 0]]])
def test_nifti_puts_each_voxel_where_it_is_in_the_patient(turn, tilt):
    row, column, across = np.array(turn, float)
    column = np.cos(np.radians(tilt)) * column - np.sin(np.radians(tilt)) * across
    places = [(3, -8, 20) + 2.5 * k * across for k in range(5)]
    write_slices("ct", places, [*row, *column])
    assert ("sheared by 20 degrees" in copy("ct", "out.nii.gz").out) == bool(tilt)
    out = nibabel.load("out.nii.gz")
    assert out.dataobj[7, 3, 4] == STACK[4, 3, 7]
    patient = places[4] + 7 * 0.7 * row + 3 * 0.5 * column
    assert (out.affine @ (7, 3, 4, 1))[:3] == pytest.approx(patient * (-1, -1, 1), abs=1e-3)
    assert (out.header["sform_code"], out.header["qform_code"]) == (1, not tilt)
    reacdiff("run", "upscale", "ct", "-o", "fine.nii")
    assert (nibabel.load("fine.nii").affine @ (14, 6, 4, 1))[:3] == pytest.approx(
        patient * (-1, -1, 1), abs=1e-3
    )


def test_repeated_positions_become_times_and_echoes(here):
    for number, (z, echo, time) in enumerate(np.ndindex(4, 2, 3)):
        said = {"EchoTime": 10 + 5 * echo, "AcquisitionNumber": time, "InstanceNumber": 99 - number}
        pixels = np.full((4, 4), 100 * time + 10 * echo + z, np.uint16)
        write_dicom(f"mr/{number}", pixels, ImagePositionPatient=[0, 0, 2 * z], **said)
    picture = table.read(here / "mr")
    assert (picture.axes, picture.steps["Z"]) == ("TCZYX", (2, "mm"))
    assert np.array_equal(
        picture.data[..., 0, 0], np.tensordot((100, 10, 1), np.indices((3, 2, 4)), 1)
    )
    (here / "mr" / "5").unlink()
    ragged = table.read(here / "mr")
    assert (ragged.axes, "equally often" in ragged.notes[0]) == ("QYX", True)


def test_a_dose_has_its_scale_and_its_offsets(here):
    where = {"ImagePositionPatient": [0, 0, 7], "GridFrameOffsetVector": [0, 3, 6, 9, 12]}
    write_dicom("dose.dcm", STACK, DoseGridScaling="0.001", **where)
    dose = table.read(here / "dose.dcm")
    np.testing.assert_allclose(dose.data, STACK / 1000, rtol=1e-6)
    assert (dose.axes, dose.steps) == ("ZYX", {"Z": (3, "mm")})


def test_what_is_no_slice_is_left_out_of_a_series_and_named():
    write_slices("ct", [(0, 0, z) for z in range(4)])
    plan = pydicom.dcmread("ct/0.dcm")
    del plan.Rows, plan.PixelData
    plan.SOPClassUID = pydicom.uid.RTPlanStorage
    plan.save_as("ct/plan.dcm")
    Path("ct/twin.dcm").write_bytes(Path("ct/1.dcm").read_bytes())
    said = copy("ct", "out.tif").out
    assert "plan.dcm is left out: it is no image but RT Plan" in said
    assert "twin.dcm is left out" in said
    assert np.array_equal(tifffile.imread("out.tif"), STACK[:4])


def test_each_series_and_radiograph_of_a_folder_gets_an_output():
    write_slices("all", [(0, 0, z) for z in range(3)], SeriesNumber=2, SeriesDescription="T1 / ax")
    for name in ("hand", "foot"):
        write_dicom(f"all/{name}.dcm", PLANE, Modality="DX", SeriesNumber=3)
    copy("all", "out")
    assert sorted(os.listdir("out")) == ["all_0_2_T1_ax.tif", "foot.tif", "hand.tif"]  # noqa: PTH208


@pytest.mark.parametrize("name", ["a.dcm", "IM0001"])
@pytest.mark.parametrize("implicit", [True, False])
def test_a_file_without_a_preamble(here, name, implicit):
    write_dicom(name, PLANE)
    dataset = pydicom.dcmread(name)
    del dataset.file_meta
    dataset.preamble = None
    dataset.save_as(name, implicit_vr=implicit, little_endian=True)
    assert np.array_equal(table.read(here / name).data, PLANE)


def test_slices_opened_as_a_stack_are_sorted_into_one_layer():
    write_slices("ct", [(0, 0, -z) for z in range(4)])
    paths = [f"ct/{n}.dcm" for n in (2, 0, 3, 1)]
    ((pixels, options, _),) = get_reader(paths)(paths)
    assert (options["name"], np.array_equal(pixels, STACK[3::-1])) == ("ct", True)
