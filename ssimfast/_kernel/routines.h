/* Every engine, for one instruction set. The including file sets SF_BITS and SF_ROUTINES. */
#include "vectors/simd.h"

#include "pixels/read.h"

/* What a fast engine makes of its windows: one sum, rows for `deliver`, or partial derivatives. */
enum { SF_POOLED, SF_ROWS, SF_PARTIALS };

#define real float
#define R(name) f32_##name
#define f32_root sqrtf
#define f32_root_error 2e-3f /* rounding in a variance, over the error allowed in a map */
#include "engines/filter_template.h"
#include "engines/deliver_template.h"
#include "pixels/load_template.h"
#include "engines/phases_template.h"
#include "engines/fast_template.h"
#include "engines/gradient_template.h"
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
#include "engines/fast_template.h"
#include "engines/gradient_template.h"

#include "engines/stable.h"
#include "engines/packed.h"
#include "engines/shrink.h"
#include "engines/squares.h"

const sf_routines SF_ROUTINES = {
    {f32_fast_engine, f64_fast_engine, stable_engine, packed_engine, shrink_engine, squares_engine},
    {f32_fast_gradient, f64_fast_gradient, stable_gradient},
};
