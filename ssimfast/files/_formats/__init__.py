"""The table of formats. A new format is a module here and a row below."""

from ssimfast.files._formats import (
    avif,
    dicom,
    gif,
    jpeg,
    jpeg2000,
    jpegxl,
    nifti,
    npy,
    pfm,
    png,
    pnm,
    refused,
    tiff,
    webp,
)
from ssimfast.files._formats.base import Format
from ssimfast.files._formats.containers import asf, bmp, boxes, flv, matroska, mxf, riff
from ssimfast.files._formats.decoders import Plugin

_WEBP, _GIF, _BMP = Plugin("WebP"), Plugin("Gif"), Plugin("Bmp")
RAW = Format("raw video", "yuv|raw|rgb|gray|nv12|i420|p010", demuxers="rawvideo")

# The first signature that matches wins.
FORMATS = (
    # Its first 128 bytes are free, and often pass for a TIFF's.
    Format("DICOM", "dcm|dicom|ima", rb".{128}DICM", read=dicom.read),
    Format("NIfTI", "nii", rb"(\x1f\x8b)?(.{344}n\+1|....n\+2)\0", read=nifti.read),
    Format("AVIF", "avifs?", rb"....ftyp(....){0,12}?avi[fs]", boxes, avif.read, avif.frames),
    *refused.LOOKALIKES,
    Format("PNG", "a?png", png.SIGNATURE, png.walk, png.read, png.frames),
    Format("JPEG", "m?jpe?g|jpe|jfif|mpo", rb"\xff\xd8\xff", jpeg.walk, jpeg.read),
    Format("TIFF", "tiff?", rb"II[*+]\0|MM\0[*+]", read=tiff.read),
    Format("WebP", "webp", rb"RIFF....WEBP", webp.walk, webp.read, _WEBP.frames),
    Format("JPEG XL", "jxl", rb"\xff\x0a|\0\0\0\x0cJXL \r\n", jpegxl.walk, jpegxl.read),
    Format(
        "JPEG 2000",
        "jp[2cfhx]|j2[ck]",
        rb"\xff\x4f\xff\x51|\0\0\0\x0cjP  \r\n",
        jpeg2000.walk,
        jpeg2000.read,
    ),
    Format("BMP", "bmp", rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0", bmp, _BMP.read),
    Format("GIF", "gif", rb"GIF8[79]a", gif.walk, _GIF.read, _GIF.frames),
    Format("PBM", "pbm", rb"P[14]\s+[#\d]", pnm.walk_bitmap, Plugin("Ppm").read, listed=""),
    Format("PNM", "p[gpn]m", rb"P[2356]\s+[#\d]", read=pnm.read, listed="PGM/PPM"),
    Format("PFM", "pfm", rb"P[Ff]\s+\d+\s+\d+\s", read=pfm.read),
    Format("NPY", "npy", rb"\x93NUMPY", read=npy.read, listed=".npy"),
    Format("NPZ", "npz", rb"PK\x03\x04.{26}[^\0]+?\.npy", read=npy.read_archive, listed=".npz"),
    Format("MP4", "mp4|m4v|mov|3gp|mj2", rb"....(ftyp|moov|mdat|wide)", boxes, demuxers="mov"),
    Format("Matroska", "mkv|webm", rb"\x1a\x45\xdf\xa3", matroska, demuxers="matroska"),
    Format("AVI", "avi", rb"RIFF....AVI ", riff, demuxers="avi"),
    Format("Y4M", "y4m", rb"YUV4MPEG2 ", demuxers="yuv4mpegpipe"),
    Format(
        "MXF",
        "mxf",
        rb"\x06\x0e\x2b\x34\x02\x05\x01\x01\x0d\x01\x02\x01\x01\x02",
        mxf,
        demuxers="mxf",
    ),
    Format("WMV", "wmv", rb"\x30\x26\xb2\x75\x8e\x66\xcf\x11", asf, demuxers="asf"),
    Format("NUT", "nut", rb"nut/multimedia container\0", demuxers="nut"),
    Format("FLV", "flv", rb"FLV\x01", flv, demuxers="flv"),
    # FFmpeg recognises these. Only self-contained video belongs here: no playlists, which name
    # other files or URLs, and no demuxer that makes "video" from text or from pictures.
    Format("MPEG", "m?2?ts|mpe?g", demuxers="mpegts,mpeg,mpegvideo,m4v"),
    Format("H.26x", "h?26[456]|hevc", demuxers="h264,hevc,vvc"),
    Format("other video", "ivf|obu|ogv", demuxers="ivf,obu,av1,ogg,dv"),
    RAW,
    *refused.OTHERS,
    *refused.DOCUMENTS,
)

_STILLS = sorted((f for f in FORMATS if f.read), key=lambda f: f.name not in ("PNG", "JPEG"))
*_FIRST, _LAST = filter(None, (f.name if f.listed is None else f.listed for f in _STILLS))
# A file with no signature above may still be a video.
UNKNOWN = Format(
    "",
    "",
    demuxers=",".join(row.demuxers for row in FORMATS if row.demuxers and row is not RAW),
    refusal=f"not a {', '.join(_FIRST)} or {_LAST} file",
)
