"""The table of formats. A new format is a module here and a row below."""

from ssimfast.files._formats import avif, gif, jpeg, npy, png, pnm, tiff, webp
from ssimfast.files._formats.base import Format
from ssimfast.files._formats.containers import asf, boxes, flv, matroska, mxf, riff
from ssimfast.files._formats.decoders import Plugin

_WEBP, _GIF = Plugin("WebP"), Plugin("Gif")

# The first signature that matches wins.
FORMATS = (
    Format("PNG", "a?png", rb"\x89PNG\r\n\x1a\n", png.walk, png.read, png.frames),
    Format("JPEG", "jpe?g|jpe|jfif", rb"\xff\xd8\xff", jpeg.walk, jpeg.read),
    Format("TIFF", "tiff?", rb"II[*+]\0|MM\0[*+]", read=tiff.read),
    Format("WebP", "webp", rb"RIFF....WEBP", webp.walk, _WEBP.read, _WEBP.frames),
    Format("AVIF", "avifs?", rb"....ftyp(....){0,12}?avi[fs]", boxes, avif.read, avif.frames),
    Format(
        "HEIF",
        "hei[cf]",
        rb"....ftyp(hei[cxms]|hev[cx]|m[is]f1)",
        refusal="HEIC and HEIF are not supported: convert it to PNG or TIFF",
    ),
    Format("BMP", "bmp", rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0", read=Plugin("Bmp").read),
    Format("GIF", "gif", rb"GIF8[79]a", gif.walk, _GIF.read, _GIF.frames),
    Format("PBM", "pbm", rb"P[14]\s+[#\d]", read=Plugin("Ppm").read, listed=""),
    Format("PNM", "p[gpn]m", rb"P[2356]\s+[#\d]", read=pnm.read, listed="PGM/PPM"),
    Format("NPY", "npy", rb"\x93NUMPY", read=npy.read, listed=".npy"),
    Format("MP4", "mp4|m4v|mov", rb"....(ftyp|moov|mdat|wide)", boxes, demuxers="mov"),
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
    Format("not read", "jp2|jxl|pfm|exr|tga|dcm|yuv"),
)

*_FIRST, _LAST = filter(None, (f.name if f.listed is None else f.listed for f in FORMATS if f.read))
# A file with no signature above may still be a video.
UNKNOWN = Format(
    "",
    "",
    demuxers=",".join(row.demuxers for row in FORMATS if row.demuxers),
    refusal=f"not a {', '.join(_FIRST)} or {_LAST} file",
)
