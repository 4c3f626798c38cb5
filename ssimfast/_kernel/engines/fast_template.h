/* The fast engine: filter s, s², d and d², and take variances as mean squares less squared means.
 * Included once per type.
 *
 *     e1 = 2 m_d² / (m_s² + m_d² + 2 C1)        e2 = 2 v_d / (v_s + v_d + 2 C2)
 *
 * That subtraction loses digits where the data stray far from the tile's pivots. The engine
 * watches for it, and gives the tile up rather than miss its accuracy. Its centred form is slower,
 * but measures each window from its own middle, and so bears images that differ widely.
 *
 * This file plans a tile and sets its limits; fast_passes_template.h filters, and
 * fast_finish_template.h finishes.
 */

/* The size of the last pass, if `filter_and_finish` can take it. In a volume that finishes rows
 * out of order, which only a sum allows. */
static int R(fused_size)(const R(fast) *self, const sf_tile *tile) {
    const sf_job *job = tile->job;
    const int top = self->sweep.top, flat = top == tile->last - 1;
    if (tile->masked || (self->mode != SF_POOLED && !flat)) return 0;
    if (job->size[top] == 11) return self->mode != SF_PARTIALS || tile->stride == 1 ? 11 : 0;
    const int box = job->taps[top][0] == job->taps[top][job->size[top] / 2] &&
                    job->taps64[tile->last][0] == 1;
    return flat && box && job->size[top] == 7 && self->mode != SF_PARTIALS ? 7 : 0;
}

/* Set the limits within which this type meets its accuracy; return whether the pivots allow it. */
static int R(set_limits)(R(fast) *self, sf_tile *tile) {
    const sf_range range = tile->range;
    const double windows = (double)sf_rows(&tile->windows, tile->last) * (double)self->outlet.n;
    /* Rounding errors of about eps * square / 2 C2 must suit one window, and average out in a
     * score. In flat parts those of d² do not average out, so their sum has its own limit. */
    const double ratio = sizeof(real) == 4 ? SF_MIN(2500, 60 * sqrt(windows)) : 2e4;
    self->most_square = 2 * ratio * SF_MIN(range.c2, (sizeof(real) == 4 ? 10 : 100) * range.c1);
    self->drift_left = (sizeof(real) == 4 ? 3 : 1000) * windows;
    const double raw_pivot = tile->pivot - range.offset;
    if (sizeof(real) == 4 && !(SF_MAX(fabs(tile->pivot), fabs(raw_pivot)) * range.scale < 1e6))
        return 0;
    tile->pivot = (real)raw_pivot + range.offset;
    tile->pivot_d = (real)tile->pivot_d;
    const double pivot_d = tile->pivot_d * range.scale;
    return fabs(tile->pivot * range.scale) < 1e60 && pivot_d * pivot_d <= self->most_square;
}

static int R(run_fast)(sf_tile *tile, int centred) {
    const sf_job *job = tile->job;
    const ptrdiff_t width = tile->windows.count[tile->last];
    const int running = job->running && sizeof(real) == 8;
    const int pooled = job->pool == SF_POLYNOMIAL && job->polynomial[1] == 1 && !job->any_maps;
    R(fast) self;
    self.mode = job->gains ? SF_PARTIALS : pooled ? SF_POOLED : SF_ROWS;
    const int phased = self.mode == SF_POOLED && !centred && R(suits_phases)(tile);
    if (phased) R(plan_phases)(&self.phases, tile);
    self.vectors = phased ? self.phases.groups * PHASES : SF_CEIL(width, LANES);
    self.pitch = (4 + tile->masked) * LANES;
    self.centred = centred, self.tallies = 0;
    memset(self.recent, 0, sizeof self.recent);
    R(spread_taps)(tile, centred, self.taps);
    self.postponed = NULL;
    self.lines.lines[2] = NULL;
    R(plan_lines)(&self.lines, tile, 2 + tile->masked, width);
    sf_plan_sweep(&self.sweep, tile, &tile->windows,
                  self.vectors * self.pitch * (ptrdiff_t)sizeof(real));
    R(plan_outlet)(&self.outlet, tile, width);
    if (phased) self.outlet.keep = SF_TAKE(tile, self.vectors * LANES, real);
    self.parts = SF_TAKE(tile, 3 * SF_BLOCK * (self.vectors + 1) * LANES, real);
    plan_reader(&self.reader, tile, self.lines.span);
    for (int axis = self.sweep.top; running && axis < tile->last; axis++)
        self.sums[axis] = sf_take_scratch(tile, self.sweep.slab_bytes[axis], 1);
    if (!tile->memory) return 1;

    self.sweep.row = running ? R(running_row) : phased ? R(phased_row) : R(fast_row);
    self.sweep.combine = running ? R(running_combine) : R(fast_combine);
    if (sizeof(real) == 4 && centred) self.sweep.combine = R(centred_combine);
    self.fused = R(fused_size)(&self, tile);
    self.sweep.emit = R(fast_emit);
    self.takes_roots = job->pool == SF_DISTANCE_POOL || job->maps[SF_D2] || job->maps[SF_DISTANCE];
    choose_pivots(tile, &self.reader);
    if (running || phased) tile->pivot = floor(tile->pivot);
    if (phased) {
        R(start_phases)(&self.phases);
        R(mark_places)(self.outlet.keep, self.phases.groups, width);
    }
    if (!R(set_limits)(&self, tile)) return 0;
    const unsigned saved = sf_flush_subnormals();
    const int trusted = sf_run_sweep(&self.sweep);
    sf_restore_subnormals(saved);
    return trusted;
}

static int R(fast_engine)(sf_tile *tile) { return R(run_fast)(tile, 0); }
