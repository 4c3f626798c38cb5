/* The score or the map of SSIM under a box of 7 on uint8, which is scikit-image's default.
 * Included once per type.
 *
 * So small a window keeps both sides of e1 and e2 within 32-bit integers. Nothing cancels after
 * that, so float32 may finish them too.
 *
 * Interleaved colours are scored as they lie, as one line in which neighbours are a `gap` of 3
 * apart. Lane l of vector p is then window 4 l + p gap of that line, whose channel is l % gap.
 * The lanes must then start from -2, or windows 1, 2 and 5 would have none.
 */
#ifndef SF_TERMS
/* Per phase, e1's top and bottom and then e2's, without the constants. */
typedef struct { uint32_t lanes[4][4][INT_LANES]; } sf_terms;
#define SF_TERMS

SF_INLINE void sum_sevens(const uint32_t *columns, int gap, sf_terms *__restrict out) {
    int_vec sums[3][4];
    SF_UNROLL for (int k = 0; k < 3; k++) add_seven_columns(columns + k * PLANE, gap, sums[k]);
    SF_UNROLL for (int p = 0; p < 4; p++) {
        const int_vec both = sums[0][p], under1 = int_dot16(both, both);
        const int_vec top1 = int_dot16(both, int_sub16(both, int_swap(both)));
        int_store(out->lanes[p][0], top1);
        int_store(out->lanes[p][1], under1);
        int_store(out->lanes[p][2], int_sub(sums[2][p], top1));
        int_store(out->lanes[p][3], int_sub(sums[1][p], under1));
    }
}
#endif

/* 1 - SSIM is the result over `under`. */
SF_INLINE vec R(seven_deficit)(const sf_terms *terms, int p, ptrdiff_t i, vec c1, vec c2,
                               vec *under) {
    const vec top1 = V(load_i32)(terms->lanes[p][0] + i);
    const vec top2 = V(load_i32)(terms->lanes[p][2] + i);
    const vec under1 = V(add)(V(load_i32)(terms->lanes[p][1] + i), c1);
    const vec under2 = V(add)(V(load_i32)(terms->lanes[p][3] + i), c2);
    *under = V(mul)(under1, under2);
    return V(fma)(top1, V(sub)(under2, top2), V(mul)(top2, under1));
}

/* Put into `out` each phase's SSIM, PHASE apart; or if `pooled`, the sum of their deficits. */
SF_INLINE void R(finish_sevens)(const sf_terms *terms, vec c1, vec c2, int pooled, real *out) {
    SF_UNROLL for (ptrdiff_t i = 0; i < INT_LANES; i += LANES) {
        vec top[4], under[4];
        SF_UNROLL for (int p = 0; p < 4; p++) {
            top[p] = R(seven_deficit)(terms, p, i, c1, c2, under + p);
            if (!pooled) V(store)(out + p * PHASE + i, V(sub)(V(set)(1), V(div)(top[p], under[p])));
        }
        if (!pooled) continue;
        /* Division is slow, so fractions share a denominator where that cannot overflow. */
        SF_UNROLL for (int p = 0; p < 4; p += 2)
            top[p] = sizeof(real) == 4
                ? V(add)(V(div)(top[p], under[p]), V(div)(top[p + 1], under[p + 1]))
                : V(div)(V(fma)(top[p], under[p + 1], V(mul)(top[p + 1], under[p])),
                         V(mul)(under[p], under[p + 1]));
        V(store)(out + i, V(add)(top[0], top[2]));
    }
}

/* One row. The integers run a step ahead of the floats, so that neither waits for the other.
 * Any `map` is where the row will go, which memory is asked for meanwhile. */
SF_INLINE void R(sevens_row)(const sf_columns *columns, const uint32_t *keep, ptrdiff_t lanes,
                             const double c[2], int gap, int pooled, sf_terms terms[2], real *out,
                             uintptr_t map) {
    const vec c1 = V(set)((real)c[0]), c2 = V(set)((real)c[1]);
    const uint32_t *sums = columns->sums - (gap - 1);
    sf_terms *now = terms, *before = terms + 1, *spare;
    for (ptrdiff_t i = 0; i <= lanes; i += INT_LANES, spare = now, now = before, before = spare) {
        for (size_t k = 0; !pooled && k < 4 * INT_LANES * sizeof(real); k += 64)
            sf_prefetch(map + 4 * (size_t)i * sizeof(real) + k);
        if (i < lanes) sum_sevens(sums + i, gap, now);
        if (i) R(finish_sevens)(before, c1, c2, pooled, out + i - INT_LANES);
        if (!pooled || i == lanes || (keep[i] && keep[3 * PHASE + i + INT_LANES - 1])) continue;
        /* Near the ends, not every lane is a window. Their bottoms are cleared too: those are
         * shared, and so would sway a true window's rounding. */
        SF_UNROLL for (int k = 0; k < 16; k++) {
            uint32_t *term = now->lanes[k / 4][k % 4];
            int_store(term, int_and(int_load(term), int_load(keep + k / 4 * PHASE + i)));
        }
    }
}

static int R(sevens_engine)(sf_tile *tile) {
    const sf_job *job = tile->job;
    const int pooled = !job->any_maps;
    sf_columns columns;
    const int gap = pooled && job->channels == 3 && as_pixels(job, &job->x, columns.arrays) &&
                    as_pixels(job, &job->y, columns.arrays + 1) ? 3 : 1;
    if (gap == 1) columns.arrays[0] = job->x, columns.arrays[1] = job->y;
    if (tile->plane % gap) return 1; /* the first channel's task takes all three */
    const ptrdiff_t width = tile->windows.count[1], height = tile->windows.count[0];
    const ptrdiff_t lanes = SF_CEIL(SF_CEIL(width * gap, 4) + gap - 1, INT_LANES) * INT_LANES;
    plan_columns(&columns, tile, 8, gap);
    sf_terms *terms = SF_TAKE(tile, 2, sf_terms);
    uint32_t *keep = SF_TAKE(tile, PLANE, uint32_t);
    real *values = SF_TAKE(tile, PLANE, real);
    double *__restrict totals = SF_TAKE(tile, lanes, double);
    R(outlet) outlet;
    R(plan_outlet)(&outlet, tile, width);
    if (!tile->memory) return 1;
    for (ptrdiff_t p = 0; p < 4; p++)
        for (ptrdiff_t i = 0, window = p * gap - 4 * (gap - 1); i < lanes; i++, window += 4)
            keep[p * PHASE + i] = window >= 0 && window < width * gap ? ~0u : 0;
    memset(totals, 0, (size_t)lanes * sizeof(double));
    const double c[2] = {constant_for_sums(tile, tile->range.c1),
                         constant_for_sums(tile, tile->range.c2)};

    for (ptrdiff_t row = -6; row < height; row++) {
        slide_columns(&columns, 49);
        if (row < 0) continue;
        if (pooled) {
            if (gap == 3) R(sevens_row)(&columns, keep, lanes, c, 3, 1, terms, values, 0);
            else R(sevens_row)(&columns, keep, lanes, c, 1, 1, terms, values, 0);
            for (ptrdiff_t i = 0; i < lanes; i++) totals[i] += values[i];
            continue;
        }
        outlet.index = sf_map_index(tile, &tile->windows, row);
        real *map = R(open_map)(&outlet, SF_SSIM);
        R(sevens_row)(&columns, keep, lanes, c, 1, 0, terms, values, (uintptr_t)map);
        R(interleave)(values, PHASE, 4, width, map);
        R(close_map)(&outlet, SF_SSIM, map, 0);
    }
    for (int channel = 0; channel < gap; channel++) {
        sf_total *total = channel ? tile->beside + channel : &tile->total;
        *total = (sf_total){0, (double)(width * height), 0};
        for (ptrdiff_t i = (channel + gap - 1) % gap; i < lanes; i += gap) total->sum += totals[i];
    }
    return 1;
}
