"""DICOM out, and what goes from DICOM to NIfTI."""

import json
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
from command_line import copy, reacdiff
from dicom_files import write_dicom
from numpy.testing import assert_allclose, assert_array_equal
from test_dicom import AXIAL, STACK, write_slices

import napari_reacdiff as rd


def test_a_derived_series_is_new_and_lies_where_its_source_does():
    places = [[3, 4, 2.5 * z] for z in range(5)]
    write_slices("in", places, RescaleSlope=2, RescaleIntercept=-1024, PatientName="Phantom")
    reacdiff("run", "linear-diffusion", "in", "--time", 1, "-o", "out.dcm")
    sources, results = (
        list(map(pydicom.dcmread, sorted(Path(f).iterdir()))) for f in ("in", "out.dcm")
    )
    assert len({each.SOPInstanceUID for each in sources + results}) == 10
    assert len({each.SeriesInstanceUID for each in results} - {"1.2.3"}) == 1
    for source, result in zip(sources, results, strict=True):
        assert result.ImageType[0] == "DERIVED"
        assert result.SourceImageSequence[0].ReferencedSOPInstanceUID == source.SOPInstanceUID
        for key in ("ImagePositionPatient", "PixelSpacing", "RescaleSlope", "PatientName"):
            assert result[key].value == source[key].value
    written = rd.read("out.dcm")
    expected = rd.Recipe.from_json(json.dumps(written.recipe)).apply(rd.read("in").data)
    assert_allclose(written.data, expected, atol=1.01)


def test_only_dicom_becomes_dicom_and_no_other_folder_is_replaced():
    np.save("a.npy", STACK)
    assert "only a DICOM source" in copy("a.npy", "a.dcm", expect=1).err
    write_slices("in", [[0, 0, z] for z in range(5)])
    write_slices("other.dcm", [[0, 0, z] for z in range(5)])
    assert "not replaced" in copy("in", "other.dcm", "--overwrite", expect=1).err
    copy("in", "out.dcm")
    copy("in", "out.dcm", "--overwrite")


def test_nifti_gets_the_repetition_time_and_the_gradients():
    directions = [[1, 0, 0], [0, 0.6, 0.8]]
    for volume, z in np.ndindex(2, 2):
        write_dicom(
            f"in/{volume}{z}.dcm",
            STACK[2 * volume + z],
            Modality="MR",
            InstanceNumber=2 * volume + z,
            ImagePositionPatient=[0, 0, 3 * z],
            ImageOrientationPatient=AXIAL,
            PixelSpacing=[2, 2],
            RepetitionTime=2500,
            DiffusionBValue=1000.0 * (volume + 1),
            DiffusionGradientOrientation=[float(x) for x in directions[volume]],
        )
    copy("in", "out.nii")
    image, vectors = nibabel.load("out.nii"), np.loadtxt("out.bvec")
    assert image.header.get_zooms()[3] == 2.5
    assert_array_equal(np.loadtxt("out.bval"), [1000, 2000])
    # FSL's vectors are along the voxels' axes, with the first flipped in a right-handed grid.
    turn = image.affine[:3, :3] / image.header.get_zooms()[:3]
    vectors[0] *= -np.sign(np.linalg.det(turn))
    assert_allclose((turn @ vectors).T * [-1, -1, 1], directions, atol=1e-5)


def test_bids_sidecars_follow_their_image():
    nibabel.save(nibabel.Nifti1Image(STACK.T, np.eye(4)), "sub-1_dwi.nii.gz")
    Path("sub-1_dwi.json").write_text('{"RepetitionTime": 2}')
    Path("sub-1_dwi.bval").write_text("0 1000\n")
    copy("sub-1_dwi.nii.gz", "out/")
    assert json.loads(Path("out/sub-1_dwi.json").read_text())["RepetitionTime"] == 2
    assert Path("out/sub-1_dwi.bval").read_text() == "0 1000\n"


def test_an_ultrasound_region_gives_the_pixel_size():
    region = pydicom.Dataset()
    region.update({"PhysicalUnitsXDirection": 3, "PhysicalUnitsYDirection": 3})
    region.update({"PhysicalDeltaX": 0.02, "PhysicalDeltaY": 0.03, "RegionSpatialFormat": 1})
    write_dicom("a.dcm", STACK[0], Modality="US", SequenceOfUltrasoundRegions=[region])
    assert rd.read("a.dcm").steps == {
        "X": (pytest.approx(0.2), "mm"),
        "Y": (pytest.approx(0.3), "mm"),
    }


def test_uneven_slices_are_reported_in_millimetres():
    write_slices("in", [[0, 0, z] for z in (0, 1, 2, 3, 8)])
    assert any("up to 4 mm" in note for note in rd.read("in").notes)
