"""Attributes that change what a DICOM's numbers mean, or where its frames lie."""

import struct
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
from command_line import copy, reacdiff
from dicom_files import item, write_dicom
from numpy.testing import assert_allclose, assert_array_equal
from pictures import rng

import napari_reacdiff as rd

STACK = rng().integers(0, 2000, (4, 6, 8), np.uint16)
PLANE = STACK[0]
AXIAL = {"ImageOrientationPatient": [1, 0, 0, 0, 1, 0], "PixelSpacing": [2, 3]}


def stored(path):
    return pydicom.dcmread(path).pixel_array


@pytest.mark.parametrize("bits", [12, 16])
@pytest.mark.parametrize("kind", ["MONOCHROME1", "MONOCHROME2"])
@pytest.mark.parametrize("signed", [False, True])
def test_stored_numbers_keep_their_sign_and_their_sense(signed, kind, bits):
    pixels = PLANE.astype("i2") - 1000 if signed else PLANE
    write_dicom("in.dcm", pixels, kind, bits)
    # In MONOCHROME1 the lowest number is white, and the range is mirrored onto itself.
    mirrored = (-1 if signed else 2**bits - 1) - pixels
    assert_array_equal(rd.read("in.dcm").data, mirrored if kind == "MONOCHROME1" else pixels)
    copy("in.dcm", "out.dcm")
    out = pydicom.dcmread("out.dcm")
    assert (out.PhotometricInterpretation, out.BitsStored) == (kind, bits)
    assert_array_equal(out.pixel_array, pixels, strict=True)


def test_values_beyond_the_stored_bits_are_clipped_and_counted():
    write_dicom("in.dcm", np.zeros((1, 4), "i2"), bits=12)
    with pytest.warns(UserWarning, match="2 pixels were clipped"):
        rd.write("out.dcm", [[-2049, -2048, 2047, 2048]], like=rd.read("in.dcm"))
    assert stored("out.dcm").tolist() == [[-2048, -2048, 2047, 2047]]


def write_enhanced(depths, slopes=(1, 1, 1, 1)):
    groups = [
        item(
            PlanePositionSequence=item(ImagePositionPatient=[0, 0, depth]),
            PixelValueTransformationSequence=item(RescaleSlope=slope, RescaleIntercept=-slope),
        )[0]
        for depth, slope in zip(depths, slopes, strict=True)
    ]
    shared = item(PixelValueTransformationSequence=item(RescaleSlope=9, RescaleIntercept=9))
    write_dicom(
        "in.dcm",
        STACK,
        PerFrameFunctionalGroupsSequence=groups,
        SharedFunctionalGroupsSequence=shared,
        **AXIAL,
    )


@pytest.mark.parametrize(
    ("depths", "order"),
    [
        ([0, 5, 10, 15], [0, 1, 2, 3]),
        ([15, 10, 5, 0], [0, 1, 2, 3]),
        ([5, 0, 15, 10], [1, 0, 3, 2]),
    ],
    ids=["rising", "falling", "shuffled"],
)
def test_the_frames_of_one_file_keep_their_places_and_their_own_scales(depths, order):
    write_enhanced(depths, slopes := [1, 2, 3, 4])
    values = (STACK - 1.0) * np.reshape(slopes, (4, 1, 1))
    assert_array_equal(rd.read("in.dcm").data, values[order])
    copy("in.dcm", "out.nii")
    affine = nibabel.load("out.nii").affine
    assert [(affine @ (0, 0, k, 1))[2] for k in range(4)] == [depths[n] for n in order]
    copy("in.dcm", "out.dcm")
    assert_array_equal(stored("out.dcm"), STACK)


@pytest.mark.parametrize(
    ("said", "axes", "steps"),
    [
        ({"FrameTime": 40}, "TYX", {"T": (40, "ms")}),
        ({"FrameTimeVector": [0, 40, 41, 39]}, "TYX", {}),
        ({"SpacingBetweenSlices": -2.5}, "ZYX", {"Z": (2.5, "mm")}),
        ({"ImagerPixelSpacing": [0.1, 0.2]}, "QYX", {"Y": (0.1, "mm"), "X": (0.2, "mm")}),
    ],
)
def test_frames_without_positions_stay_in_their_order(said, axes, steps):
    write_dicom("in.dcm", STACK, **said)
    picture = rd.read("in.dcm")
    assert (picture.axes, picture.steps) == (axes, steps)
    assert_array_equal(picture.data, STACK)
    copy("in.dcm", "out.dcm")
    assert_array_equal(stored("out.dcm"), STACK)


def test_a_palette_becomes_colours():
    tables = rng(1).integers(0, 256, (3, 256)).astype("<u2")
    said = {}
    for colour, table in zip(("Red", "Green", "Blue"), tables * 257, strict=True):
        said[f"{colour}PaletteColorLookupTableDescriptor"] = [256, 0, 16]
        said[f"{colour}PaletteColorLookupTableData"] = table.astype("<u2").tobytes()
    write_dicom("in.dcm", indices := PLANE.astype("u1"), "PALETTE COLOR", 8, **said)
    picture = rd.read("in.dcm")
    assert picture.axes == "YXS"
    assert_array_equal(picture.data, 257 * tables.T[indices])
    copy("in.dcm", "out.dcm")
    out = pydicom.dcmread("out.dcm")
    assert out.PhotometricInterpretation == "RGB"
    assert "RedPaletteColorLookupTableData" not in out
    assert_array_equal(out.pixel_array, tables.T[indices])


def test_a_table_of_values_is_applied_and_cannot_be_undone():
    table = item(LUTDescriptor=[4, 10, 16])
    table[0].add_new("LUTData", "US", [5, 50, 500, 5000])
    write_dicom("in.dcm", np.array([[10, 11], [13, 12]], "u2"), ModalityLUTSequence=table)
    assert rd.read("in.dcm").data.tolist() == [[5, 50], [5000, 500]]
    assert "write NIfTI instead" in copy("in.dcm", "out.dcm", expect=1).err


def test_magnitude_and_phase_become_channels():
    for number, (z, part) in enumerate([(0, "P"), (0, "M"), (1, "P"), (1, "M")]):
        said = {"ImageType": ["ORIGINAL", "PRIMARY", part], "InstanceNumber": number}
        write_dicom(f"in/{number}.dcm", STACK[number], ImagePositionPatient=[0, 0, z], **said)
    picture = rd.read("in")
    assert picture.axes == "CZYX"
    assert_array_equal(picture.data, STACK[[[1, 3], [0, 2]]])


def add_private(path, *elements):
    dataset = pydicom.dcmread(path)
    for element in elements:
        dataset.add_new(*element)
    dataset.save_as(path)


def test_a_siemens_mosaic_is_a_volume_and_is_packed_again():
    tiles = np.block([[STACK[0], STACK[1]], [STACK[2], 0 * PLANE]])
    said = {"ImageType": ["ORIGINAL", "PRIMARY", "MOSAIC"], "SpacingBetweenSlices": 4}
    write_dicom("in.dcm", tiles, ImagePositionPatient=[10, 20, 30], **said, **AXIAL)
    assert_array_equal(rd.read("in.dcm").data, tiles)
    add_private("in.dcm", (0x0019100A, "US", 3))
    dataset = pydicom.dcmread("in.dcm")
    dataset.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRLittleEndian
    dataset.save_as("in.dcm")
    assert_array_equal(rd.read("in.dcm").data, STACK[:3])
    copy("in.dcm", "out.nii")
    # A slice is centred where the whole mosaic is: 4 columns and 3 rows further in.
    expected = [[-3, 0, 0, -(10 + 4 * 3)], [0, -2, 0, -(20 + 3 * 2)], [0, 0, 4, 30]]
    assert_allclose(nibabel.load("out.nii").affine[:3], expected)
    copy("in.dcm", "out.dcm")
    assert_array_equal(stored("out.dcm"), tiles)


def write_volumes(count, **said):
    for n in range(count):
        where = {"ImagePositionPatient": [0, 0, 0], "InstanceNumber": n, "Modality": "MR"}
        write_dicom(f"in/{n}.dcm", PLANE, **where, **AXIAL, **said)


def siemens(weight, direction):
    return (0x0019100C, "IS", weight), (0x0019100E, "OB", struct.pack("<3d", *direction))


def general_electric(weight, direction):
    parts = [(0x001910BB + n, "DS", part) for n, part in enumerate(direction)]
    return (0x00431039, "IS", [10**9 + weight, 8, 0, 0]), *parts


@pytest.mark.parametrize(
    ("maker", "elements", "phase", "expected"),
    [
        # Siemens states directions in the patient, and GE along its own gradients.
        ("SIEMENS", siemens, "COL", [-0.36, 0.48, 0.8]),
        ("GE MEDICAL SYSTEMS", general_electric, "COL", [0.36, -0.48, 0.8]),
        ("GE MEDICAL SYSTEMS", general_electric, "ROW", [0.48, 0.36, 0.8]),
    ],
)
def test_private_gradients_reach_nifti(maker, elements, phase, expected):
    write_volumes(2, Manufacturer=maker, InPlanePhaseEncodingDirection=phase)
    for n, weight in enumerate((0, 800)):
        add_private(f"in/{n}.dcm", *elements(weight, (0.36, 0.48, 0.8)))
    copy("in", "out.nii")
    assert Path("out.bval").read_text() == "0 800\n"
    assert_allclose(np.loadtxt("out.bvec").T, [[0, 0, 0], expected], atol=1e-6)
    assert rd.read("in").modality == rd.read("out.nii").modality == "diffusion MR"


@pytest.mark.parametrize(
    ("count", "sequence", "modality"),
    [(10, "EP", "functional MR"), (9, "EP", "MR"), (10, "GR", "MR")],
)
def test_many_echo_planar_volumes_are_functional(count, sequence, modality):
    write_volumes(count, ScanningSequence=sequence)
    assert rd.read("in").modality == modality


def test_a_result_of_another_shape_is_no_dicom():
    write_dicom("in.dcm", PLANE)
    assert "another shape" in reacdiff("run", "upscale", "in.dcm", "-o", "out.dcm", expect=1).err
