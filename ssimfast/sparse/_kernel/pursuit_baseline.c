#include "pursuit.h"

#define ROUTINES sf_pursuit_baseline

#ifdef SF_X86
#include <emmintrin.h>
typedef __m128d vec;
#define LANES 2
#define LOAD _mm_loadu_pd
#define STORE _mm_storeu_pd
#define SPLAT _mm_set1_pd
#define MUL _mm_mul_pd
#define MADD(a, b, c) _mm_add_pd(_mm_mul_pd(a, b), c)
#define MAX _mm_max_pd
#define ABS(a) _mm_andnot_pd(_mm_set1_pd(-0.0), a)
#else
typedef double vec;
#define LANES 1
#define LOAD(p) (*(p))
#define STORE(p, a) (*(p) = (a))
#define SPLAT(a) (a)
#define MUL(a, b) ((a) * (b))
#define MADD(a, b, c) ((a) * (b) + (c))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define ABS fabs
#endif

#include "pursuit_body.h"
