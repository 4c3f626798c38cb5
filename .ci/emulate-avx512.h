/* Included first by emulate-avx512. */
#ifdef SF_CLAIM_AVX512
int sf_detect_simd(void) { return 2; }
#define sf_detect_simd sf_detect_real_simd
#else
#include <immintrin.h>

#define BY_HALVES(name, type, half) \
    static inline type by_halves_##name(type a, type b) { \
        union { type whole; half halves[2]; } p = {a}, q = {b}; \
        for (int i = 0; i < 2; i++) p.halves[i] = _mm256_##name(p.halves[i], q.halves[i]); \
        return p.whole; \
    }
BY_HALVES(max_ps, __m512, __m256)
BY_HALVES(max_pd, __m512d, __m256d)
BY_HALVES(madd_epi16, __m512i, __m256i)
#define _mm512_max_ps by_halves_max_ps
#define _mm512_max_pd by_halves_max_pd
#define _mm512_madd_epi16 by_halves_madd_epi16
#endif
