# The first look of _inputs/misfit.py at a pair of images, which every call pays for.

from cpython.buffer cimport PyBUF_RECORDS_RO
from libc.string cimport memcpy


cdef bint glance(Py_buffer* view, double* least, double* high) noexcept:
    """The extent of the pixels at misfit._places(size, 8), but for a NaN or a rare type."""
    cdef long long size = view.len // view.itemsize, place
    cdef const char* pixel
    cdef char code = view.format[0]
    cdef unsigned short word
    cdef float single
    cdef double value
    cdef int k, axis
    if size <= 8 or size >> 46 or code not in b"BHfd":
        return False
    for k in range(1, 9):
        place, pixel = k * 40503 % 65536 * size >> 16, <const char*>view.buf
        for axis in reversed(range(view.ndim)):
            if view.shape[axis] > 1:
                pixel += place % view.shape[axis] * view.strides[axis]
                place //= view.shape[axis]
        if code == b"B":
            value = <unsigned char>pixel[0]
        elif code == b"H":
            memcpy(&word, pixel, sizeof(word))
            value = word
        elif code == b"f":
            memcpy(&single, pixel, sizeof(single))
            value = single
        else:
            memcpy(&value, pixel, sizeof(value))
        if value != value:
            return False
        least[0] = value if k == 1 else min(least[0], value)
        high[0] = value if k == 1 else max(high[0], value)
    return True


def plainly_fit(arrays, yardstick):
    """Whether `Yardstick.survey` would be content with its first few pixels of every array."""
    cdef Py_buffer view
    cdef double span = yardstick[0], low = yardstick[1], faint = yardstick[3]
    cdef double least = 0, high = 0, base
    cdef bint seen
    for array in arrays:
        try:
            PyObject_GetBuffer(array, &view, PyBUF_RECORDS_RO)
        except (TypeError, ValueError, BufferError):  # a type that buffers cannot describe
            return False
        seen = glance(&view, &least, &high)
        PyBuffer_Release(&view)
        base = least if least - low > 32 * span else min(least, low)
        if not (seen and high - base <= 1.25 * span) or max(high - low, low - least) < faint:
            return False
        if low and span >= 100 and max(high, -least) <= 1.5:
            return False
    return True
