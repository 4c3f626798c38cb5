/* The line pass of 11 taps on uint8, for windows whose order does not matter. Included once per
 * type.
 *
 * A lane is as wide as PHASES bytes, so masking a plain load yields every PHASES-th pixel: one
 * phase of the line. Neighbouring windows then lie in neighbouring phases rather than lanes, and
 * share whole vectors: each is loaded and squared once for PHASES windows, not once for each.
 * Lane l of vector p of a group is the group's window l * PHASES + p.
 */
#define PHASES ((ptrdiff_t)sizeof(real))
#define GROUP (PHASES * LANES)
/* Lanes from one phase to the next. A constant keeps addresses out of the registers. */
#define RUN (1024 / PHASES + 3 * LANES)

typedef struct {
    real *s, *d;
    real *edge; /* for the group in which the line ends: 1 per pixel, then 0 */
    char *raw[2];
    ptrdiff_t span, groups;
} R(phases);

/* Whether the tile allows phases, and is wide enough to repay rounding up to whole groups.
 * Scratch is measured on the widest tile, and must serve a narrower one that is. */
static int R(suits_phases)(const sf_tile *tile) {
    const sf_job *job = tile->job;
    const ptrdiff_t width = tile->windows.count[tile->last];
    const int repays = width <= 1024 && 7 * (SF_CEIL(width, GROUP) * GROUP + LANES) <= 8 * width;
    return job->x.type == SF_U8 && job->y.type == SF_U8 && !job->luma && !tile->masked &&
           tile->size == 11 && tile->stride == 1 && job->taps64[tile->last][5] == 1 &&
           (!tile->memory || (repays && !tile->range.offset));
}

/* 1 for each of the first `n` places of `groups` groups, and 0 for the rest. */
static void R(mark_places)(real *out, ptrdiff_t groups, ptrdiff_t n) {
    for (ptrdiff_t i = 0; i < groups * GROUP; i += LANES) V(store)(out + i, V(set)(1));
    for (ptrdiff_t i = n; i < groups * GROUP; i++)
        out[i / GROUP * GROUP + i % PHASES * LANES + i % GROUP / PHASES] = 0;
}

static void R(plan_phases)(R(phases) *self, sf_tile *tile) {
    const ptrdiff_t width = tile->windows.count[tile->last];
    self->span = width + 10;
    self->groups = SF_CEIL(width, GROUP);
    self->s = SF_TAKE(tile, PHASES * RUN, real);
    self->d = SF_TAKE(tile, PHASES * RUN, real);
    self->edge = SF_TAKE(tile, GROUP, real);
    for (int i = 0; i < 2; i++) self->raw[i] = SF_TAKE(tile, self->span + GROUP + PHASES, char);
}

static void R(start_phases)(R(phases) *self) {
    R(mark_places)(self->edge, 1, self->span % GROUP);
    /* Lanes past the last window are computed too, so they must hold plain numbers. */
    for (ptrdiff_t p = 0; p < PHASES; p++)
        for (ptrdiff_t i = self->groups * LANES; i < (self->groups + 3) * LANES; i += LANES)
            V(store)(self->s + p * RUN + i, V(set)(0)), V(store)(self->d + p * RUN + i, V(set)(0));
}

/* As `load_line`. The pivots must be whole numbers: then every step is exact. */
SF_INLINE void R(load_phases)(const R(phases) *self, const sf_tile *tile, const ptrdiff_t *at) {
    const sf_job *job = tile->job;
    const ptrdiff_t span = self->span, slack = GROUP + PHASES;
    const char *x = fetch(job, &job->x, tile->x, at, span, slack, self->raw[0]);
    const char *y = fetch(job, &job->y, tile->y, at, span, slack, self->raw[1]);
    const vec scale = V(set)((real)tile->range.scale);
    const vec shift = V(set)((real)(-2 * ((double)R(bias) + tile->pivot) * tile->range.scale));
    const vec shift_d = V(set)((real)(-tile->pivot_d * tile->range.scale));
    real *s = self->s, *d = self->d;
#define SF_LOAD_GROUP(finish) \
    SF_UNROLL for (ptrdiff_t p = 0; p < PHASES; p++) { \
        const vec a = V(load_phase)(x + p), b = V(load_phase)(y + p); \
        V(store)(s + p * RUN, finish(V(fma)(b, scale, V(fma)(a, scale, shift)))); \
        V(store)(d + p * RUN, finish(V(fma)(V(sub)(a, b), scale, shift_d))); \
    }
#define SF_CUT(v) V(mul)(v, V(load)(self->edge + p * LANES))
    for (ptrdiff_t left = span / GROUP; left--; x += GROUP, y += GROUP, s += LANES, d += LANES)
        SF_LOAD_GROUP()
    SF_LOAD_GROUP(SF_CUT)
#undef SF_CUT
#undef SF_LOAD_GROUP
}

/* Filter a line and its squares into two planes of a row of four. */
static void R(filter_phases)(const real *__restrict line, const real *__restrict taps,
                             ptrdiff_t groups, real *__restrict out) {
    for (; groups--; line += LANES, out += 4 * GROUP)
        SF_UNROLL for (int first = 0; first < PHASES; first += SF_BLOCK)
            SF_UNROLL for (int squares = 0; squares < 2; squares++) {
                const real *rows[11 + SF_BLOCK - 1];
                vec sum[SF_BLOCK];
                SF_FORGET(line);
                SF_UNROLL for (int k = 0; k < 11 + SF_BLOCK - 1; k++)
                    rows[k] = line + (first + k) % PHASES * RUN + (first + k) / PHASES;
                R(filter_column)(rows, 0, taps, 11, 1, squares, sum);
                SF_UNROLL for (int p = 0; p < SF_BLOCK; p++)
                    V(store)(out + (4 * (first + p) + squares) * LANES, sum[p]);
            }
}
