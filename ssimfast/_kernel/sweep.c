#include "tile.h"

void sf_plan_sweep(sf_sweep *sweep, sf_tile *tile, const sf_box *box, ptrdiff_t stride,
                   ptrdiff_t row_bytes) {
    sweep->tile = tile;
    sweep->size = tile->job->size;
    sweep->stride = stride;
    sweep->block = stride == 1 ? SF_BLOCK : 1;
    sweep->count = box->count;
    sweep->row_bytes = row_bytes;
    for (int axis = 0; axis <= tile->last; axis++)
        sweep->origin[axis] = box->first[axis] * stride - tile->job->pad[axis];

    const ptrdiff_t slots = sweep->size + sweep->block - 1;
    ptrdiff_t bytes = row_bytes;
    for (int axis = tile->last - 1; axis >= 0; axis--) {
        /* An odd number of cache lines apart, the slabs do not compete for one cache set. */
        const ptrdiff_t pitch = (SF_CEIL(bytes, 64) | 1) * 64;
        sweep->slab_bytes[axis] = bytes;
        sweep->ring[axis] = sf_take_scratch(tile, slots, (size_t)pitch);
        /* Listed twice over, so that any run of slots is contiguous in the table. */
        ptrdiff_t *offsets = sweep->offsets[axis] = SF_TAKE(tile, 2 * slots, ptrdiff_t);
        for (ptrdiff_t i = 0; offsets && i < slots; i++)
            offsets[i] = offsets[i + slots] = i * pitch;
        if (axis) bytes *= box->count[axis];
    }
    sweep->finished = sf_take_scratch(tile, tile->last ? sweep->block : 1, (size_t)bytes);
}

/* Filter along `axis` and all later ones: into `out`, or for axis 0 to `emit`. */
static int sweep_axis(sf_sweep *sweep, int axis, char *out) {
    const ptrdiff_t slots = sweep->size + sweep->block - 1, count = sweep->count[axis];
    const ptrdiff_t *offsets = sweep->offsets[axis], bytes = sweep->slab_bytes[axis];
    const ptrdiff_t rows = bytes / sweep->row_bytes;
    ptrdiff_t next = 0, head = 0;
    for (ptrdiff_t index = 0; index < count; index += sweep->block) {
        const int n = (int)SF_MIN(sweep->block, count - index);
        const ptrdiff_t start = index * sweep->stride, needed = sweep->size + n - 1;
        for (next = SF_MAX(next, start); next < start + needed; next++) {
            char *slab = sweep->ring[axis] + offsets[head];
            sweep->at[axis] = sweep->origin[axis] + next;
            if (axis + 1 == sweep->tile->last) sweep->row(sweep, sweep->at, slab);
            else sweep_axis(sweep, axis + 1, slab);
            if (sweep->tile->job->cancelled) return 0;
            if (++head == slots) head = 0;
        }
        sweep->combine(sweep, axis, offsets + head + slots - needed, index, n,
                       axis ? out + index * bytes : out);
        if (!axis && !sweep->emit(sweep, out, index * rows, n * rows)) return 0;
    }
    return 1;
}

int sf_run_sweep(sf_sweep *sweep) {
    const int last = sweep->tile->last;
    sweep->at[last] = sweep->origin[last];
    if (last) return sweep_axis(sweep, 0, sweep->finished);
    sweep->row(sweep, sweep->at, sweep->finished);
    return sweep->emit(sweep, sweep->finished, 0, 1);
}
