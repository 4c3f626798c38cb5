#include "pursuit.h"

#ifdef SF_X86
#include <immintrin.h>

#define ROUTINES sf_pursuit_avx2

typedef __m256d vec;
#define LANES 4
#define LOAD _mm256_loadu_pd
#define STORE _mm256_storeu_pd
#define SPLAT _mm256_set1_pd
#define MUL _mm256_mul_pd
#define MADD _mm256_fmadd_pd
#define MAX _mm256_max_pd
#define ABS(a) _mm256_andnot_pd(_mm256_set1_pd(-0.0), a)

#include "pursuit_body.h"
#endif
