/* Every engine, for one instruction set. The including file sets SF_BITS and SF_ROUTINES. */
#include "vectors/simd.h"

#include "pixels/read.h"
#include "engines/columns.h"

/* What a fast engine makes of its windows: one sum, rows for `deliver`, or partial derivatives. */
enum { SF_POOLED, SF_ROWS, SF_PARTIALS };

enum { SF_ONES = 2 };   /* taps that need no multiplying */
enum { SF_RECENT = 8 }; /* sums that a fast engine remembers */

#define real float
#define R(name) f32_##name
#define f32_root sqrtf
#define f32_root_error 2e-3f /* rounding in a variance, over the error allowed in a map */
#include "engines/filter_template.h"
#include "engines/deliver_template.h"
#include "pixels/load_template.h"
#include "engines/phases_template.h"
#include "engines/fast_passes_template.h"
#include "engines/fast_finish_template.h"
#include "engines/fast_template.h"
#include "engines/gradient_template.h"
#include "engines/merge_template.h"
#include "engines/sevens_template.h"
#undef real
#undef R

#define real double
#define R(name) f64_##name
#define f64_root sqrt
#define f64_root_error 5e-7
#include "engines/filter_template.h"
#include "engines/deliver_template.h"
#include "pixels/load_template.h"
#include "engines/phases_template.h"
#include "engines/fast_passes_template.h"
#include "engines/fast_finish_template.h"
#include "engines/fast_template.h"
#include "engines/gradient_template.h"
#include "engines/merge_template.h"
#include "engines/sevens_template.h"

#include "engines/stable.h"
#include "engines/packed.h"
#include "engines/shrink.h"
#include "engines/squares.h"

static int f32_centred_engine(sf_tile *tile) { return f32_run_fast(tile, 1); }
static int f32_fast_gradient(sf_tile *tile) { return f32_gradient(tile, f32_fast_engine); }
static int f32_centred_gradient(sf_tile *tile) { return f32_gradient(tile, f32_centred_engine); }
static int f64_fast_gradient(sf_tile *tile) { return f64_gradient(tile, f64_fast_engine); }
static int f64_stable_gradient(sf_tile *tile) { return f64_gradient(tile, f64_stable_engine); }

const sf_routines SF_ROUTINES = {
    {f32_fast_engine, f32_centred_engine, f64_fast_engine, f32_stable_engine, f64_stable_engine,
     packed_engine, shrink_engine, squares_engine},
    {f32_fast_gradient, f32_centred_gradient, f64_fast_gradient, NULL, f64_stable_gradient},
};
