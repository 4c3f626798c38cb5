/* The body of groups.h, compiled once for each instruction set. */
#include "matrices.h"

#define INDEX_BITS 12 /* of a key, which hold its position: SF_SEARCH squared */
#define INDEX_MASK ((1 << INDEX_BITS) - 1)

/* Squared distances from `block` to the `count` blocks that start at `first`. */
static void measure(const sf_groups *job, const float *block, const float *first, ptrdiff_t count,
                    float *out) {
    for (ptrdiff_t x = 0; x < count; x += 4 * WIDE) {
        f32_vec sums[4];
        for (int v = 0; v < 4; v++) sums[v] = f32_set(0.0f);
        for (ptrdiff_t row = 0; row < job->rows * job->pitch; row += job->pitch)
            for (ptrdiff_t at = row; at < row + job->columns; at++) {
                const f32_vec pixel = f32_set(block[at]);
                for (int v = 0; v < 4; v++) {
                    const f32_vec gap = f32_sub(pixel, f32_load(first + at + x + v * WIDE));
                    sums[v] = f32_fma(gap, gap, sums[v]);
                }
            }
        for (int v = 0; v < 4; v++) f32_store(out + x + v * WIDE, sums[v]);
    }
}

/* Turn those distances into multiples of 1 - S2. */
static void normalise(const sf_groups *job, ptrdiff_t own, ptrdiff_t first, ptrdiff_t count,
                      float *distances) {
    const float size = (float)(job->rows * job->columns);
    const float mean = job->means[own], spread = job->spreads[own];
    for (ptrdiff_t j = 0; j < count; j++) {
        const float shift = mean - job->means[first + j];
        distances[j] = (distances[j] - size * shift * shift) / (spread + job->spreads[first + j]);
    }
}

/* A value that exactly `count` of the distinct keys do not exceed. Counting vectorises. */
static int32_t threshold(const int32_t *keys, ptrdiff_t size, ptrdiff_t count) {
    for (int32_t low = 0, high = INT32_MAX;;) {
        const int32_t middle = low + (high - low) / 2;
        int32_t below = 0;
        for (ptrdiff_t i = 0; i < size; i++) below += keys[i] <= middle;
        if (below == count) return middle;
        if (below < count) low = middle + 1;
        else high = middle;
    }
}

/* Find the blocks nearest to that at (y, x), itself among them. Returns how many. */
static ptrdiff_t match(const sf_groups *job, ptrdiff_t y, ptrdiff_t x, sf_group *group) {
    const ptrdiff_t half = job->search / 2, top = SF_MAX(y - half, 0), left = SF_MAX(x - half, 0);
    const ptrdiff_t height = SF_MIN(y + half, job->height - job->rows + 1) - top;
    const ptrdiff_t width = SF_MIN(x + half, job->width - job->columns + 1) - left;
    const ptrdiff_t corner = top * job->pitch + left, count = SF_MIN(job->count, height * width);
    int32_t *keys = group->keys;
    for (ptrdiff_t i = 0; i < height; i++) {
        const ptrdiff_t own = y * job->pitch + x, first = corner + i * job->pitch;
        measure(job, job->pilot + own, job->pilot + first, width, group->distances);
        if (job->means) normalise(job, own, first, width, group->distances);
        memcpy(keys + i * width, group->distances, (size_t)width * sizeof *keys);
    }
    /* Positive floats sort as their bits do. The position breaks ties, and only (y, x) has 0. */
    for (int32_t i = 0; i < (int32_t)(height * width); i++)
        keys[i] = SF_MAX(keys[i] & ~INDEX_MASK, INDEX_MASK + 1) | i;
    keys[(y - top) * width + x - left] = 0;
    const int32_t limit = threshold(keys, height * width, count);
    for (ptrdiff_t i = 0, found = 0; i < height; i++)
        for (ptrdiff_t j = 0; j < width; j++) {
            group->places[found] = corner + i * job->pitch + j;
            found += keys[i * width + j] <= limit;
        }
    return count;
}

/* Copy the group's blocks into rows, and centre them. */
static void gather(const sf_groups *job, const float *plane, const ptrdiff_t *places,
                   ptrdiff_t count, float *out) {
    const ptrdiff_t size = job->rows * job->columns;
    float mean[SF_MOST];
    for (ptrdiff_t k = 0; k < count; k++) {
        float *row = out + k * SF_STRIDE;
        for (ptrdiff_t i = 0; i < job->rows; i++)
            for (ptrdiff_t j = 0; j < job->columns; j += WIDE) {
                const f32_vec pixels = f32_load(plane + places[k] + i * job->pitch + j);
                f32_store(row + i * job->columns + j, pixels);
            }
        memset(row + size, 0, SF_BLOCK * sizeof *row);
    }
    for (ptrdiff_t j = 0; j < PADDED(size); j += WIDE) {
        f32_vec sum = f32_set(0.0f);
        for (ptrdiff_t k = 0; k < count; k++) sum = f32_add(sum, f32_load(out + k * SF_STRIDE + j));
        f32_store(mean + j, f32_div(sum, f32_set((float)count)));
    }
    if (!job->keep_mean) {
        float level = 0;
        for (ptrdiff_t j = 0; j < size; j++) level += mean[j];
        for (ptrdiff_t j = 0; j < size; j++) mean[j] = level / (float)size;
    }
    for (ptrdiff_t k = 0; k < count; k++)
        for (ptrdiff_t j = 0; j < PADDED(size); j += WIDE) {
            float *at = out + k * SF_STRIDE + j;
            f32_store(at, f32_sub(f32_load(at), f32_load(mean + j)));
        }
    for (ptrdiff_t k = count; k < PADDED(count); k++)
        memset(out + k * SF_STRIDE, 0, (size_t)PADDED(size) * sizeof *out);
}

/* Add a row to the block at `place`. */
static void scatter(const sf_groups *job, const float *row, float weight, float *place) {
    for (ptrdiff_t i = 0; i < job->rows; i++)
        for (ptrdiff_t j = 0; j < job->columns; j += WIDE) {
            float *at = place + i * job->pitch + j;
            const f32_vec share = f32_mul(f32_load(job->taper + i * SF_SIDE + j), f32_set(weight));
            f32_store(at, f32_fma(share, f32_load(row + i * job->columns + j), f32_load(at)));
        }
}

/* For each block, the share of the noise's variance that is left by I - strength * inverse.
 * `constant` is that filter's response to a direction which centring has already taken out. */
static void leftovers(const sf_groups *job, float *inverse, ptrdiff_t count, float strength,
                      float constant, float *shares) {
    const ptrdiff_t order = job->across_pixels ? job->rows * job->columns : count;
    for (ptrdiff_t i = 0; i < order; i++) inverse[i * SF_STRIDE + i] -= 1 / strength;
    for (ptrdiff_t j = 0; j < order; j += WIDE) {
        f32_vec sum = f32_set(0.0f);
        for (ptrdiff_t at = j; at < order * SF_STRIDE; at += SF_STRIDE) {
            const f32_vec entry = f32_mul(f32_load(inverse + at), f32_set(strength));
            sum = f32_fma(entry, entry, sum);
        }
        f32_store(shares + j, sum);
    }
    float total = 0;
    for (ptrdiff_t i = 0; i < order; i++) total += shares[i];
    for (ptrdiff_t k = 0; k < count; k++) {
        const float share = job->across_pixels ? total / (float)order : shares[k];
        shares[k] = SF_MAX(share - constant * constant / (float)count, 0) + 1 / (float)count;
    }
}

static void filter_group(const sf_groups *job, ptrdiff_t plane, ptrdiff_t count, sf_group *group) {
    const ptrdiff_t size = job->rows * job->columns;
    const ptrdiff_t order = job->across_pixels ? size : count, depth = size + count - order;
    float *filter = group->filter, *noise = group->pilot, *samples = group->pilot;
    gather(job, job->pilot + plane, group->places, count, group->pilot);
    gather(job, job->noisy + plane, group->places, count, group->noisy);
    for (ptrdiff_t row = 0; row < count * SF_STRIDE; row += SF_STRIDE)
        for (ptrdiff_t at = row; at < row + size; at += WIDE) {
            const f32_vec pilot = f32_load(group->pilot + at);
            const f32_vec residual = f32_sub(f32_load(group->noisy + at), pilot);
            f32_store(group->noisy + at, f32_fma(residual, f32_set(job->share), pilot));
        }
    if (!job->across_pixels) transpose(group->pilot, PADDED(count), size, samples = group->turned);
    product(samples, samples, depth, PADDED(order), PADDED(order), filter);

    /* Where the signal dwarfs the noise, a larger ridge keeps float32 safe, and filters less. */
    float trace = 0;
    for (ptrdiff_t i = 0; i < order; i++) trace += filter[i * SF_STRIDE + i];
    const float ridge = SF_MAX(job->ridge * (float)depth, 1e-5f * trace);
    const float strength = job->strength * (float)depth;
    for (ptrdiff_t i = 0; i < PADDED(order); i++) filter[i * SF_STRIDE + i] += ridge;
    invert(filter, PADDED(order));
    if (job->across_pixels) {
        transpose(group->noisy, PADDED(count), size, group->turned);
        product(group->turned, filter, size, PADDED(count), PADDED(size), noise);
    } else
        product(filter, group->noisy, count, PADDED(count), PADDED(size), noise);

    float shares[SF_MOST];
    leftovers(job, filter, count, strength, job->keep_mean ? 1 - strength / ridge : 0, shares);
    for (ptrdiff_t k = 0; k < count; k++) {
        const float weight = 1 / (shares[k] * shares[k]);
        float *row = noise + k * SF_STRIDE;
        memset(row + PADDED(size), 0, SF_BLOCK * sizeof *row);
        scatter(job, row, weight * strength, job->noise + plane + group->places[k]);
        job->weights[plane + group->places[k]] += weight;
    }
}

/* The position after `at` that gathers a group: a multiple of `step`, or the last. */
static ptrdiff_t next(ptrdiff_t at, ptrdiff_t step, ptrdiff_t last) {
    return at >= last ? PTRDIFF_MAX : SF_MIN((at + step) / step * step, last);
}

void FILTER_TILE(const sf_groups *job, ptrdiff_t top, ptrdiff_t left, sf_group *group) {
    const ptrdiff_t bottom = job->height - job->rows, right = job->width - job->columns;
    const ptrdiff_t step = job->step, first = next(left - 1, step, right);
    const unsigned saved = sf_flush_subnormals();
    for (ptrdiff_t y = next(top - 1, step, bottom); y < top + SF_TILE; y = next(y, step, bottom))
        for (ptrdiff_t x = first; x < left + SF_TILE; x = next(x, step, right)) {
            const ptrdiff_t count = match(job, y, x, group);
            for (ptrdiff_t channel = 0; channel < job->channels; channel++)
                filter_group(job, channel * job->height * job->pitch, count, group);
        }
    sf_restore_subnormals(saved);
}
