#include "tile.h"

static ptrdiff_t tiles_per_plane(const sf_job *job) {
    ptrdiff_t tiles = 1;
    for (int axis = 0; axis < job->ndim; axis++)
        tiles *= SF_CEIL(job->extent[axis], job->tile[axis]);
    return tiles;
}

ptrdiff_t sf_task_count(const sf_job *job) {
    return job->items * job->channels * tiles_per_plane(job);
}

static sf_engine *engine_of(const sf_job *job, int engine) {
    const sf_routines *routines = &sf_baseline;
#ifdef SF_X86
    if (job->simd != SF_BASELINE) routines = job->simd == SF_AVX2 ? &sf_avx2 : &sf_avx512;
#endif
    return (job->gains ? routines->gradient : routines->forward)[engine];
}

/* What takes over the tiles that `engine` gives up, or SF_ENGINES if it gives up none. */
static int safer_engine(const sf_job *job, int engine) {
    switch (engine) {
    case SF_FAST32: return job->mask.data || job->omit_nan ? SF_FAST64 : SF_CENTRED32;
    case SF_CENTRED32: return SF_FAST64;
    case SF_PACKED: return job->x.type == SF_U16 ? SF_FAST64 : SF_ENGINES;
    case SF_FAST64: case SF_STABLE32: return SF_STABLE;
    default: return SF_ENGINES;
    }
}

static void start_tile(sf_tile *tile, const sf_job *job, void *scratch) {
    tile->job = job;
    tile->last = job->ndim - 1;
    tile->size = job->size[tile->last];
    tile->stride = job->stride[tile->last];
    tile->masked = job->mask.data || job->omit_nan;
    tile->memory = scratch;
    tile->partials = NULL;
    tile->plane = 0;
    tile->range = job->ranges[0];
}

size_t sf_scratch_bytes(const sf_job *job) {
    sf_tile tile;
    start_tile(&tile, job, NULL);
    for (int axis = 0; axis < job->ndim; axis++) {
        const ptrdiff_t count = job->tile[axis];
        tile.pixels.first[axis] = tile.windows.first[axis] = 0;
        tile.pixels.count[axis] = count;
        tile.windows.count[axis] =
            job->gains ? SF_CEIL(count + job->size[axis] - 1, job->stride[axis]) : count;
    }
    size_t most = 0;
    for (int engine = job->engine; engine != SF_ENGINES; engine = safer_engine(job, engine)) {
        tile.used = 0;
        engine_of(job, engine)(&tile);
        most = SF_MAX(most, tile.used);
    }
    return most;
}

/* The windows that hold any of a gradient tile's pixels; an axis may have none. */
static void find_windows(sf_tile *tile) {
    const sf_job *job = tile->job;
    for (int axis = 0; axis < job->ndim; axis++) {
        const ptrdiff_t first = tile->pixels.first[axis], end = first + tile->pixels.count[axis];
        const ptrdiff_t low = SF_CEIL(SF_MAX(first - job->size[axis] + 1, 0), job->stride[axis]);
        const ptrdiff_t high = SF_MIN(SF_CEIL(end, job->stride[axis]), job->windows[axis]);
        tile->windows.first[axis] = low;
        tile->windows.count[axis] = SF_MAX(high - low, 0);
    }
}

static const char *plane_of(const sf_array *array, ptrdiff_t item, ptrdiff_t channel) {
    return array->data ? array->data + item * array->item_step + channel * array->channel_step
                       : NULL;
}

/* Tasks run through channels first: interleaved ones then find their pixels in cache. */
void sf_run_task(const sf_job *job, ptrdiff_t task, void *scratch) {
    sf_tile tile;
    start_tile(&tile, job, scratch);
    sf_box *box = job->gains ? &tile.pixels : &tile.windows;
    const ptrdiff_t channel = task % job->channels;
    ptrdiff_t rest = task / job->channels;
    for (int axis = tile.last; axis >= 0; axis--) {
        const ptrdiff_t tiles = SF_CEIL(job->extent[axis], job->tile[axis]);
        box->first[axis] = rest % tiles * job->tile[axis];
        box->count[axis] = SF_MIN(job->tile[axis], job->extent[axis] - box->first[axis]);
        box->first[axis] += sf_skipped(job, axis);
        rest /= tiles;
    }
    if (job->gains) find_windows(&tile);
    tile.beside = job->totals + task;
    tile.plane = rest * job->channels + channel;
    tile.range = job->ranges[rest * job->range_step];
    tile.x = plane_of(&job->x, rest, channel);
    tile.y = plane_of(&job->y, rest, channel);
    tile.mask = plane_of(&job->mask, rest, channel);

    for (int engine = job->engine;; engine = safer_engine(job, engine)) {
        if (job->cancelled) return;
        tile.used = 0;
        tile.total = (sf_total){0, 0, 0};
        if (engine_of(job, engine)(&tile)) break;
    }
    if (tile.total.count) job->totals[task] = tile.total; /* else another task may have done it */
}

void sf_add_total(sf_total *total, sf_total part, double q) {
    if (q && part.peak > total->peak) {
        total->sum *= pow(total->peak / part.peak, q);
        total->peak = part.peak;
    } else if (q && part.peak < total->peak) {
        part.sum *= pow(part.peak / total->peak, q);
    }
    total->sum += part.sum;
    total->count += part.count;
}

void sf_reduce(const sf_job *job, double *values, double *counts) {
    const ptrdiff_t tiles = tiles_per_plane(job), channels = job->channels;
    const double q = sf_scaled_power(job);
    for (ptrdiff_t plane = 0; plane < job->items * channels; plane++) {
        const sf_total *parts =
            job->totals + plane / channels * tiles * channels + plane % channels;
        sf_total total = {0, 0, 0};
        /* In two levels, so that rounding does not pile up over a very large image. */
        for (ptrdiff_t start = 0; start < tiles; start += 256) {
            sf_total group = {0, 0, 0};
            for (ptrdiff_t i = start; i < SF_MIN(start + 256, tiles); i++)
                sf_add_total(&group, parts[i * channels], q);
            sf_add_total(&total, group, q);
        }
        double value = total.sum / total.count;
        if (job->pool == SF_DISTANCE_POOL && !isnan(value))
            value = (q ? total.peak : 1) * pow(value, 1 / job->q);
        values[plane] = value;
        counts[plane] = total.count;
    }
}
