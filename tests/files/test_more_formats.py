"""JPEG XL, JPEG 2000, PFM, .npz, DICOM and NIfTI; and the formats that are refused by name."""

import gzip
import os
from pathlib import Path

import numpy as np
import pytest

import ssimfast
from ssimfast.files import FileError, compare, read

imagecodecs = pytest.importorskip("imagecodecs")


def write(name, data):
    Path(name).write_bytes(data)
    return name


def refuses_cuts_and_sizes(name, pixels):
    data = Path(name).read_bytes()
    for size in 20, len(data) // 2, len(data) - 3:
        with pytest.raises(FileError, match=r"^cut: "):
            read(write("cut", data[:size]))
    read(name, max_pixels=pixels, data_range=1)
    with pytest.raises(FileError, match=f"{pixels:,} pixels is past the limit"):
        read(name, max_pixels=pixels - 1)


@pytest.mark.parametrize(("bits", "shape"), [(8, (24, 32, 3)), (12, (21, 600)), (16, (9, 13, 3))])
@pytest.mark.parametrize(
    ("codec", "options"),
    [
        ("jpegxl", {"lossless": True, "effort": 1}),
        ("jpegxl", {"lossless": True, "effort": 1, "usecontainer": True}),
        ("jpeg2k", {"codecformat": "jp2"}),
        ("jpeg2k", {"codecformat": "j2k"}),
    ],
)
def test_jpeg_xl_and_2000_keep_values_and_depth(rng, bits, shape, codec, options):
    x = rng.integers(0, 2**bits, shape).astype("u1" if bits == 8 else "u2")
    data = getattr(imagecodecs, f"{codec}_encode")(x, bitspersample=bits, **options)
    if codec == "jpeg2k":  # some versions leave junk after the end
        assert read(write("x", data + b"junk")).pixels.shape == shape
        data = data[: data.index(b"\xff\xd9") + 2]
    write("x", data)
    np.testing.assert_array_equal(read("x").pixels, x, strict=True)
    if (codec, bits) != ("jpegxl", 12):  # which older encoders declare as 16: see the next test
        assert read("x").data_range == 2**bits - 1
    refuses_cuts_and_sizes("x", shape[0] * shape[1])


def test_jpeg_xl_of_12_bits_whatever_the_decoders_version():
    data = "ff0a081018142d020804010034004b188b15c26983701b14e80728"
    found = read(write("x", bytes.fromhex(data)))
    assert (found.pixels.tolist(), found.data_range) == ([[0, 1], [2000, 4095]], 4095)


@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_alpha_in_jpeg_xl_and_2000(save, rng, dtype):
    x = rng.integers(0, np.iinfo(dtype).max, (16, 20, 4), dtype)
    bare = imagecodecs.jpeg2k_encode(x, codecformat="j2k")
    for data in imagecodecs.jpegxl_encode(x, lossless=True), bare:
        np.testing.assert_array_equal(read(write("x", data)).pixels, read(save("x.png", x)).pixels)


def test_a_fourth_component_of_jpeg_2000_is_what_its_boxes_say(save, rng):
    x, y = rng.integers(0, 256, (2, 16, 20, 4), np.uint8)
    shown = read(save("x.png", x)).pixels
    np.testing.assert_array_equal(read(save("alpha.jp2", x)).pixels, shown)
    write("x.jp2", imagecodecs.jpeg2k_encode(x, codecformat="jp2"))  # which names no alpha
    write("y.jp2", imagecodecs.jpeg2k_encode(y, codecformat="jp2"))
    bands = ssimfast.ssim(x, y, channel_axis=-1, dtype="float64")
    assert compare("x.jp2", "y.jp2").scores["ssim"] == pytest.approx(bands, abs=1e-12)
    assert compare("x.png", "x.jp2").scores["ssim"] == 1

    def in_space(number):
        data = bytearray(Path("x.jp2").read_bytes())
        data[data.index(b"colr") + 10] = number
        return write("space.jp2", data)

    inks = np.rint((255 - x[..., :3]) * (1 - x[..., 3:] / 255))
    np.testing.assert_array_equal(read(in_space(12)).pixels, inks)
    with pytest.raises(FileError, match="colour space"):
        read(in_space(14))


def test_jpeg_xl_of_floats_or_frames(rng):
    x = rng.random((2, 16, 20, 3), np.float32)
    found = read(write("x.jxl", imagecodecs.jpegxl_encode(x[0], lossless=True)))
    assert found.data_range is None and np.array_equal(found.pixels, x[0])
    with pytest.raises(FileError, match="animated JPEG XL"):
        read(write("x.jxl", imagecodecs.jpegxl_encode(x)))


@pytest.mark.parametrize(
    ("header", "dtype"), [(b"PF 20 16 -1.0\n", "<f4"), (b"Pf\n20 16\n1\n", ">f4")]
)
def test_pfm(rng, header, dtype):
    x = rng.random((16, 20, 3) if b"F" in header else (16, 20), np.float32)
    write("x.pfm", header + x[::-1].astype(dtype).tobytes())
    np.testing.assert_array_equal(read("x.pfm").pixels, x, strict=True)
    refuses_cuts_and_sizes("x.pfm", 320)


@pytest.mark.parametrize("saver", [np.savez, np.savez_compressed])
def test_npz_of_one_array(rgb, saver):
    saver("x.npz", image=rgb[0].transpose(2, 0, 1))
    np.testing.assert_array_equal(read("x.npz").pixels, rgb[0])
    refuses_cuts_and_sizes("x.npz", 48 * 64)
    saver("two.npz", a=rgb[0], b=rgb[1])
    saver("object.npz", np.array([{}]))
    with open("twice.npy", "wb") as file:
        np.save(file, rgb[0])
        np.save(file, rgb[1])
    for name, cause in {
        "two.npz": r"\(a, b\)",
        "object.npz": "object",
        "twice.npy": "several",
    }.items():
        with pytest.raises(FileError, match=cause):
            read(name)


@pytest.fixture
def dicom():
    pydicom = pytest.importorskip("pydicom")

    def make(name, array, bits=12, kind="MONOCHROME2", **fields):
        dataset = pydicom.Dataset()
        dataset.SOPClassUID = pydicom.uid.CTImageStorage
        dataset.set_pixel_data(array, kind, bits)
        dataset.update(fields)
        dataset.preamble = b"II*\0\x08\0\0\0".ljust(128, b"\0")  # which is also a TIFF's start
        dataset.save_as(name, enforce_file_format=True)
        return name

    return make


def test_dicom_is_rescaled(dicom, grey):
    x, y = (image.astype("u2") * 8 for image in grey)
    dicom("x.dcm", x, RescaleSlope=1, RescaleIntercept=-1024)
    dicom("y.dcm", y // 2, bits=11, RescaleSlope=2, RescaleIntercept=-1024)
    np.testing.assert_array_equal(read("x.dcm").pixels, x - 1024.0)
    expected = ssimfast.ssim(x - 1024.0, y - 1024.0, data_range=4095)
    assert compare("x.dcm", "y.dcm", strict=True).scores["ssim"] == pytest.approx(expected)
    bounded = compare("x.dcm", "y.dcm", data_range=(-1024, 3071)).scores["ssim"]
    assert bounded == pytest.approx(ssimfast.ssim(x, y, data_range=4095))
    dicom("signed.dcm", x.astype("i2") - 1024, bits=16)
    assert compare("x.dcm", "signed.dcm", metrics="mse").scores["mse"] == 0
    refuses_cuts_and_sizes("x.dcm", x.size)


def test_dicom_polarity_padding_and_colour(dicom, grey, rgb):
    x = grey[0].astype("u2") * 8
    np.testing.assert_array_equal(read(dicom("a", 4095 - x, kind="MONOCHROME1")).pixels, x)
    np.testing.assert_array_equal(read(dicom("b", rgb[0], 8, "RGB")).pixels, rgb[0])
    padded = read(dicom("c", x, PixelPaddingValue=int(x[0, 0])))
    np.testing.assert_array_equal(padded.mask, x != x[0, 0])


def test_dicom_frames(dicom, rng):
    make = pytest.importorskip("pydicom").Dataset
    x = rng.integers(0, 4096, (12, 14, 16), np.uint16)
    assert (read(dicom("a", x)).axes, read(dicom("b", x, FrameTime=40)).axes) == ("ZYX", "TYX")
    groups = [make() for _ in x]
    for index, group in enumerate(groups):
        group.PixelValueTransformationSequence = [item := make()]
        item.RescaleSlope, item.RescaleIntercept = 0.5 + index, -index
    expected = [frame * (0.5 + index) - index for index, frame in enumerate(x)]
    found = read(dicom("c", x, PerFrameFunctionalGroupsSequence=groups))
    np.testing.assert_array_equal(found.pixels, expected)


@pytest.mark.parametrize(("name", "version"), [("x.nii", 1), ("x.nii.gz", 1), ("x.nii.gz", 2)])
def test_nifti(rng, name, version):
    nibabel = pytest.importorskip("nibabel")
    x = rng.integers(0, 999, (12, 14, 16, 2), np.int16)
    image = getattr(nibabel, f"Nifti{version}Image")(x, np.eye(4))
    image.header.set_slope_inter(0.5, 3)
    nibabel.save(image, name)
    found = read(name)
    np.testing.assert_array_equal(found.pixels, np.moveaxis(x * 0.5 + 3, -1, 0))
    assert (found.axes, found.batch_axis, found.data_range) == ("TXYZ", 0, None)
    refuses_cuts_and_sizes(name, x.size)
    nibabel.save(nibabel.load(name).as_reoriented([[2, -1], [0, 1], [1, -1]]), "turned.nii")
    assert compare(name, "turned.nii", data_range=500).scores["ssim"] == pytest.approx(1)


def test_dicom_is_turned_to_the_references_orientation(dicom, rng):
    nibabel, make = pytest.importorskip("nibabel"), pytest.importorskip("pydicom").Dataset
    x = rng.integers(0, 4096, (12, 14, 16), np.uint16)
    axial = {"ImageOrientationPatient": [1, 0, 0, 0, 1, 0]}
    dicom("one", x[0], **axial)
    dicom("mirrored", x[0, :, ::-1].copy(), ImageOrientationPatient=[-1, 0, 0, 0, 1, 0])
    groups = [make() for _ in x]
    for index, group in enumerate(groups):
        group.PlanePositionSequence = [item := make()]
        item.ImagePositionPatient = [0, 0, -index]
    dicom("all", x, PerFrameFunctionalGroupsSequence=groups, **axial)
    for name, part in ("one.nii", x[:1]), ("all.nii", x):  # as converters lay them out
        nibabel.save(nibabel.Nifti1Image(part.T[:, ::-1, ::-1], np.diag([-1, 1, 1, 1])), name)
    for names in ("one", "mirrored"), ("one", "one.nii"), ("all", "all.nii"), ("all.nii", "all"):
        result = compare(*names, metrics="mse", strict=True)
        assert (result.scores["mse"], result.axes) == (0, read(names[0]).axes)
    dicom("coronal", x[0], ImageOrientationPatient=[1, 0, 0, 0, 0, -1])
    with pytest.warns(ssimfast.SSIMWarning, match="has the axes IL but one has PL"):
        compare("one", "coronal")


def test_nifti_beside_a_file_that_is_laid_out_otherwise(save, run, score, rng):
    nibabel = pytest.importorskip("nibabel")
    x = rng.integers(0, 256, (16, 16, 12, 13), np.uint8)
    for name, part, scale in (
        ("flat", x[..., 0, 0], 1),
        ("wide", x[..., 0, 0], 2),
        ("volume", x[..., 0], 1),
        ("series", x, 1),
    ):
        nibabel.save(nibabel.Nifti1Image(part, np.diag([scale, 1, 1, 1])), f"{name}.nii")
    assert score("flat.nii", save("flat.npy", x[..., 0, 0])) == 1
    assert run("flat.nii", save("flat.png", x[..., 0, 0].T), "--strict").fails("axes YX", "XY")
    assert run("flat.nii", "wide.nii", "--strict").fails("corners in space", "31, 15.5")
    turned = run("volume.nii", save("volume.tif", x[..., 0].T))
    assert turned.fails("transpose") and "--fit" not in turned.err
    assert run("series.nii", save("series.npy", x)).fails("--batch-axis")
    assert score("series.nii", "series.npy", "--batch-axis", 3) == 1


def test_gdals_scales_must_agree(save, run, score, grey):
    def scaled(name, scale):
        item = f'<Item name="SCALE" sample="0" role="scale">{scale}</Item>'
        tag = 42112, "s", 0, f"<GDALMetadata>{item}</GDALMetadata>", True
        return save(name, grey[0], extratags=[tag])

    assert score(scaled("a.tif", 0.0001), scaled("b.tif", "1e-04")) == 1
    assert score("a.tif", save("plain.tif", grey[0])) == 1
    assert run("a.tif", scaled("c.tif", 2.75e-5), "--strict").fails("scale of band 1 as 2.75e-05")


def test_flipped_bytes_give_a_score_or_one_error(run, dicom, rng, grey):
    nibabel, x = pytest.importorskip("nibabel"), grey[0][:16, :16].copy()
    nibabel.save(nibabel.Nifti1Image(x, np.eye(4)), "x.nii")
    np.savez("x.npz", x)
    for name in (
        *("x.nii", "x.npz", dicom("x.dcm", x, 8)),
        write("x.jxl", imagecodecs.jpegxl_encode(x, effort=1)),
        write("x.jp2", imagecodecs.jpeg2k_encode(x)),
    ):
        for _ in range(10):
            damaged = bytearray(Path(name).read_bytes())
            damaged[rng.integers(min(600, len(damaged)))] ^= int(rng.integers(1, 256))
            result = run(name, write("bad", damaged), "--max-pixels", 1e5, "--strict")
            assert (result.status, result.err) == (0, "") or result.fails("bad"), name
    write("bad", b"\1" + Path("x.nii").read_bytes()[1:])  # which nibabel mends, and logs
    assert run("x.nii", "bad").err == ""


def test_other_formats_are_refused_by_name_in_folders_too(save, run, grey):
    contents = {
        "a.mat": (b"MATLAB 5.0 MAT-file", "MATLAB"),
        "b": (b"SIMPLE  =    T", "FITS"),
        "c.fits.gz": (gzip.compress(b"SIMPLE  =    T"), "FITS"),
        "d.exr": (b"\x76\x2f\x31\x01", "OpenEXR"),
        "e.tga": (bytes(99), "TGA"),
        "f.h5": (b"\x89HDF\r\n\x1a\n", "HDF5"),
        "g.pt": (b"PK\x03\x04" + bytes(99), "PyTorch"),
        "h.yuv": (bytes(99), "--raw 1920x1080:yuv420p"),
        "h2.bsq": (bytes(99), "ENVI"),
        "h3": (b"# vtk DataFile Version 3.0", "VTK"),
        "i.npy.gz": (gzip.compress(b"\x93NUMPY"), "gzip"),
    }
    for folder in "ref", "out":
        os.makedirs(f"{folder}/j.zarr")
        save(f"{folder}/fine.png", grey[0])
        write(f"{folder}/paper.pdf", b"%PDF-1.4")
        for name, (data, _) in contents.items():
            write(f"{folder}/{name}", data)
    result = run("ref", "out", "--format", "json")
    assert (result.status, len(result.json["pairs"]), result.json["left_out"]) == (2, 1, 2)
    names = [*(name for _, name in contents.values()), "Zarr"]
    assert all(name in error for name, error in zip(names, result.json["errors"], strict=True))
    assert run("ref/paper.pdf", "out/fine.png").fails("PDF is not supported")


@pytest.mark.parametrize("kind", ["j2k", "jp2", "jxl", "bmp", "pbm", "ppm", "tif", "webp", "gif"])
def test_a_run_of_pictures_is_not_scored_by_its_first(save, pipe, rgb, kind):
    def encoded(image):
        if kind == "jxl":
            return imagecodecs.jpegxl_encode(image, lossless=True, effort=1)
        name = save(f"one.{kind}", image[..., 0] > 99 if kind == "pbm" else image)
        return Path(name).read_bytes()

    first, second = map(encoded, rgb)
    assert read(write("one", first)).pixels.shape[:2] == (48, 64)
    pipe(write("run", first + second))
    for name in "run", "-":
        with pytest.raises(FileError, match=r"it holds (several|2|more than)"):
            read(name)
