"""NIfTI files beyond the usual volume."""

import gzip
from pathlib import Path

import nibabel
import numpy as np
import pytest
from nibabel import cifti2

TRUTH = 20 + np.tensordot([4, 3, 2], np.indices((5, 6, 7)), 1)
CODED = TRUTH.copy()
CODED[2, 3, 3] = 0


def test_colour_voxels_get_an_axis_of_channels(mend):
    colours = np.stack([CODED, 2 * CODED, 3 * CODED], -1).astype("u1")
    nibabel.save(nibabel.Nifti1Image(colours.view([(c, "u1") for c in "RGB"])[..., 0], np.eye(4)), "in.nii")
    assert mend("in.nii --missing 0 --ordered x,y,z -o out.nii --was-filled flags.nii")["axes"][-1] == "channel"
    np.testing.assert_array_equal(np.asarray(nibabel.load("out.nii").dataobj)["G"], 2 * TRUTH)
    np.testing.assert_array_equal(nibabel.load("flags.nii").get_fdata(), colours == 0)


def test_cifti_keeps_its_axes_in_the_result_and_the_flags(mend):
    axes = cifti2.SeriesAxis(0, 2, 6), cifti2.BrainModelAxis.from_mask(np.ones(7, bool), "cortex_left")
    nibabel.save(cifti2.Cifti2Image(CODED[2].astype("f4"), axes), "in.dtseries.nii")
    mend("in.dtseries.nii --missing 0 -o out.dtseries.nii --was-filled flags.dtseries.nii")
    after, flags = nibabel.load("out.dtseries.nii"), nibabel.load("flags.dtseries.nii")
    np.testing.assert_allclose(after.get_fdata(), TRUTH[2], atol=0.1)
    np.testing.assert_array_equal(flags.get_fdata(), CODED[2] == 0)
    assert after.header.get_axis(0) == flags.header.get_axis(0) == axes[0]


@pytest.mark.parametrize(
    "fields", [{"vox_offset": 0}, {"scl_slope": 0, "scl_inter": 5}, {"scl_inter": np.nan}, {"quatern_b": 2}], ids=str
)
@pytest.mark.parametrize(("order", "pack"), [("<", bytes), (">", gzip.compress)])
def test_a_careless_header_is_read_and_copied(mend, fields, order, pack):
    header = nibabel.Nifti1Header(endianness=order)
    header.set_data_shape(CODED.shape)
    header.set_data_dtype("i2")
    for name, value in ({"vox_offset": 352, "qform_code": 1} | fields).items():
        header[name] = value
    start = header.binaryblock + bytes(4)
    Path("in.nii").write_bytes(pack(start + CODED.astype(f"{order}i2").tobytes("F")))
    mend("in.nii --missing 0 -o out.nii --uncertainty std.nii.gz")
    assert Path("out.nii").read_bytes() == start + TRUTH.astype(f"{order}i2").tobytes("F")
