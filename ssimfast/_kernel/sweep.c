#include "tile.h"

void sf_plan_sweep(sf_sweep *sweep, sf_tile *tile, const sf_box *box, ptrdiff_t row_bytes) {
    const sf_job *job = tile->job;
    sweep->tile = tile;
    sweep->size = job->size;
    sweep->count = box->count;
    sweep->row_bytes = row_bytes;
    for (int axis = 0; axis <= tile->last; axis++) {
        const ptrdiff_t stride = sweep->stride[axis] = box == &tile->pixels ? 1 : job->stride[axis];
        sweep->block[axis] = stride == 1 ? SF_BLOCK : 1;
        sweep->at[axis] = sweep->origin[axis] = box->first[axis] * stride - job->pad[axis];
    }
    int top = 0;
    while (top < tile->last - 1 && job->size[top] == 1 && job->tile[top] == 1) top++;
    sweep->top = top;

    ptrdiff_t bytes = row_bytes;
    for (int axis = tile->last - 1; axis >= top; axis--) {
        const ptrdiff_t slots = sweep->size[axis] + sweep->block[axis] - 1;
        /* An odd number of cache lines apart, the slabs do not compete for one cache set. */
        const ptrdiff_t pitch = (SF_CEIL(bytes, 64) | 1) * 64;
        sweep->slab_bytes[axis] = bytes;
        sweep->ring[axis] = sf_take_scratch(tile, slots, (size_t)pitch);
        /* Listed twice over, so that any run of slots is contiguous in the table. */
        ptrdiff_t *offsets = sweep->offsets[axis] = SF_TAKE(tile, 2 * slots, ptrdiff_t);
        for (ptrdiff_t i = 0; offsets && i < slots; i++)
            offsets[i] = offsets[i + slots] = i * pitch;
        if (axis > top) bytes *= box->count[axis];
    }
    sweep->finished = sf_take_scratch(tile, tile->last ? sweep->block[top] : 1, (size_t)bytes);
}

/* Filter along `axis` and all later ones: into `out`, or for the top axis to `emit`. */
static int sweep_axis(sf_sweep *sweep, int axis, char *out) {
    const ptrdiff_t size = sweep->size[axis], block = sweep->block[axis], slots = size + block - 1;
    const ptrdiff_t count = sweep->count[axis];
    const int top = axis == sweep->top;
    const ptrdiff_t *offsets = sweep->offsets[axis], bytes = sweep->slab_bytes[axis];
    const ptrdiff_t rows = bytes / sweep->row_bytes;
    ptrdiff_t next = 0, head = 0;
    for (ptrdiff_t index = 0; index < count; index += block) {
        const int n = (int)SF_MIN(block, count - index);
        const ptrdiff_t start = index * sweep->stride[axis], needed = size + n - 1;
        for (next = SF_MAX(next, start); next < start + needed; next++) {
            char *slab = sweep->ring[axis] + offsets[head];
            sweep->at[axis] = sweep->origin[axis] + next;
            if (axis + 1 == sweep->tile->last) sweep->row(sweep, sweep->at, slab);
            else sweep_axis(sweep, axis + 1, slab);
            if (sweep->tile->job->cancelled) return 0;
            if (++head == slots) head = 0;
        }
        sweep->combine(sweep, axis, offsets + head + slots - needed, index, n,
                       top ? out : out + index * bytes);
        if (top && !sweep->emit(sweep, out, index * rows, n * rows)) return 0;
    }
    return 1;
}

int sf_run_sweep(sf_sweep *sweep) {
    if (sweep->tile->last) return sweep_axis(sweep, sweep->top, sweep->finished);
    sweep->row(sweep, sweep->at, sweep->finished);
    return sweep->emit(sweep, sweep->finished, 0, 1);
}
