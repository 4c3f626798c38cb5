"""Well-known formats that are not read, so that each is refused by name and none passed over."""

from ssimfast.files._formats.base import Format

_PICTURE = "convert it to PNG or TIFF"
_ARRAY = "load the array in Python, or save it as .npy"


def _row(name: str, suffixes: str, signature: bytes | None, fix: str) -> Format:
    return Format(name, suffixes, signature, refusal=f"{name} is not supported: {fix}")


# These start like formats that are read, so they come first in the table.
LOOKALIKES = (
    _row("HEIC or HEIF", "hei[cf]|hif", rb"....ftyp(hei[cxms]|hev[cx]|m[is]f1)", _PICTURE),
    _row(
        "camera raw",
        "cr[23w]|dng|nef|nrw|arw|orf|raf|rw2|pef|srw",
        rb"II\*\0....CR\x02|....ftypcrx |FUJIFILMCCD|IIR[OS]|IIU\0",
        "develop it to TIFF",
    ),
)
OTHERS = (
    _row("OpenEXR", "exr", rb"\x76\x2f\x31\x01", "convert it to PFM or floating-point TIFF"),
    _row(
        "Radiance HDR or Analyze", "hdr|img", rb"#\?(RADIANCE|RGBE)", "convert it to TIFF or NIfTI"
    ),
    _row("Photoshop", "ps[db]", rb"8BPS\0", _PICTURE),
    _row("GIMP's XCF", "xcf", rb"gimp xcf ", _PICTURE),
    _row("SVG", "svgz?", None, "render it to PNG"),
    _row("TGA", "tga", None, _PICTURE),
    _row("ICO or ICNS", "ico|icns", None, _PICTURE),
    _row("PCX", "pcx", None, _PICTURE),
    _row("PAM", "pam", rb"P7\nWIDTH", _PICTURE),
    _row("QOI", "qoi", rb"qoif", _PICTURE),
    _row("XBM or XPM", "x[bp]m", rb"/\* XPM \*/", _PICTURE),
    _row("SGI or Sun raster", "sgi|ras", rb"\x01\xda[\0\1][\1\2]\0|\x59\xa6\x6a\x95", _PICTURE),
    _row("DDS", "dds", rb"DDS \x7c", _PICTURE),
    _row("KTX", "ktx2?", rb"\xabKTX ", _PICTURE),
    _row("DPX or Cineon", "dpx|cin", rb"SDPX|XPDS|\x80\x2a\x5f\xd7", _PICTURE),
    _row("JPEG XR", "jxr|wdp|hdp", rb"II\xbc\x01", _PICTURE),
    _row("JPEG-LS", "jls", None, _PICTURE),
    _row("BPG or FLIF", "bpg|flif", rb"BPG\xfb|FLIF", _PICTURE),
    _row("MATLAB's .mat", "mat", rb"MATLAB \d\.\d MAT-file", _ARRAY),
    _row("FITS", "fits?|fts|fz", rb"SIMPLE  = ", _ARRAY),
    _row("HDF5 or HDF4", "h5|hdf[45]?|he5|ims", rb"\x89HDF\r\n|\x0e\x03\x13\x01", _ARRAY),
    _row("NetCDF or MINC", "nc4?|mnc", rb"CDF[\1\2\5]", _ARRAY),
    _row("GRIB", "gri?b2?", None, _ARRAY),
    _row("Zarr", "zarr", None, _ARRAY),
    _row("PyTorch's .pt or safetensors", "pth?|safetensors", None, _ARRAY),
    _row("NRRD", "nrrd|nhdr", rb"NRRD000\d", _ARRAY),
    _row("MetaImage", "mh[ad]", rb"ObjectType = Image", _ARRAY),
    _row("MGH", "mg[hz]", None, _ARRAY),
    _row("MRC", "mrcs?", None, _ARRAY),
    _row("VTK", "vt[ki]", rb"# vtk DataFile", _ARRAY),
    _row("ENVI, ECW or MrSID", "bil|bip|bsq|ecw|sid", None, "convert it to GeoTIFF"),
    _row("VSI, OIB or MIRAX", "vsi|oi[bfr]|mrxs", None, "export it as OME-TIFF"),
    _row("CZI, ND2, LIF or DM4", "czi|nd2|lif|dm[34]", rb"ZISRAWFILE", "export it as OME-TIFF"),
    _row("RealMedia", "rm|rmvb", rb"\.RMF\0", "convert it with ffmpeg"),
)
# Refused by name when they are given, but in a folder they are not pictures.
DOCUMENTS = (
    _row("PDF", "", rb"%PDF-", "render its pages to PNG"),
    _row("PostScript", "", rb"%!PS", "render it to PNG"),
    _row("ZIP", "", rb"PK\x03\x04", "unpack it first"),
    _row("gzip", "", rb"\x1f\x8b", "unpack it first"),
)
