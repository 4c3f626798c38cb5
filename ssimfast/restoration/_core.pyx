"""The bridge to block matching and the filtering of groups."""

from ssimfast._core cimport run_tasks, simd_level


cdef extern from "groups.h" nogil:
    enum:
        SF_MOST
        SF_SIDE
        SF_SEARCH
        SF_MARGIN
        SF_TILE

    ctypedef struct sf_groups:
        ptrdiff_t channels, height, width, pitch, rows, columns, count, step, search
        bint across_pixels, keep_mean
        float share, ridge, strength
        const float* pilot
        const float* noisy
        const float* means
        const float* spreads
        const float* taper
        float* noise
        float* weights

    ctypedef struct sf_group:
        pass

    void sf_groups_baseline(const sf_groups*, ptrdiff_t, ptrdiff_t, sf_group*)
    void sf_groups_avx2(const sf_groups*, ptrdiff_t, ptrdiff_t, sf_group*)


MARGIN, SIDE, TILE = SF_MARGIN, SF_SIDE, SF_TILE


cdef struct Batch:
    sf_groups job
    const Py_ssize_t* corners


cdef void task(void* context, Py_ssize_t index, void* scratch) noexcept nogil:
    cdef Batch* batch = <Batch*>context
    cdef ptrdiff_t top = batch.corners[2 * index], left = batch.corners[2 * index + 1]
    if simd_level():
        sf_groups_avx2(&batch.job, top, left, <sf_group*>scratch)
    else:
        sf_groups_baseline(&batch.job, top, left, <sf_group*>scratch)


def filter_tiles(
    const Py_ssize_t[:, ::1] corners,
    const float[:, :, ::1] pilot,
    const float[:, :, ::1] noisy,
    const float[:, :, ::1] moments,
    const float[:, ::1] taper,
    float[:, :, :, ::1] sums,
    settings,
    workers,
):
    """Add the tiles at `corners`, of which no two may touch, to `sums`. See groups.h."""
    cdef Py_ssize_t channels = pilot.shape[0], height = pilot.shape[1], pitch = pilot.shape[2]
    cdef Py_ssize_t rows = taper.shape[0], columns = min(settings.block, pitch - SF_MARGIN)
    if (
        not channels == noisy.shape[0] == sums.shape[1]
        or not height == noisy.shape[1] == sums.shape[2]
        or not pitch == noisy.shape[2] == sums.shape[3]
        or (sums.shape[0], corners.shape[1], taper.shape[1]) != (2, 2, SF_SIDE)
        or moments is not None
        and (moments.shape[0], moments.shape[1], moments.shape[2]) != (2, height, pitch)
        or not (0 < rows <= min(height, SF_SIDE) and 0 < columns <= SF_SIDE)
        or not (rows * columns <= SF_MOST and 0 < settings.count <= SF_MOST)
        or not (2 <= settings.search <= SF_SEARCH and settings.step > 0)
    ):
        raise ValueError("the planes and settings of a pass do not fit together")
    cdef Batch batch
    batch.corners = &corners[0, 0]
    batch.job = sf_groups(
        channels, height, pitch - SF_MARGIN, pitch, rows, columns,
        settings.count, settings.step, settings.search,
        settings.across_pixels, settings.blind, settings.share, settings.ridge, settings.strength,
        &pilot[0, 0, 0], &noisy[0, 0, 0], NULL, NULL, &taper[0, 0],
        &sums[0, 0, 0, 0], &sums[1, 0, 0, 0],
    )
    if moments is not None:
        batch.job.means, batch.job.spreads = &moments[0, 0, 0], &moments[1, 0, 0]
    cdef Py_ssize_t n_tiles = corners.shape[0]
    run_tasks(task, &batch, n_tiles, sizeof(sf_group), workers, 5e-3 * channels * n_tiles)
