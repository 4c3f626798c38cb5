/* The vector vocabulary in SSE2, AVX2 or AVX-512, as SF_BITS says. See simd.h. */
#include <immintrin.h>

#define SF_LOAD_32(p) _mm_cvtsi32_si128((int)sf_read_bytes(p, 4))
#define SF_LOAD_64(p) _mm_loadl_epi64((const __m128i *)(p))
#define SF_LOAD_128(p) _mm_loadu_si128((const __m128i *)(p))
#define SF_LOAD_256(p) _mm256_loadu_si256((const __m256i *)(p))

#if SF_BITS == 128
#define SF_OP(name) _mm_##name
#define SF_WHOLE(name) _mm_##name##_si128
typedef __m128 f32_vec;
typedef __m128d f64_vec;
typedef __m128i int_vec;
#define SF_WIDEN_8(v) _mm_unpacklo_epi8(v, _mm_setzero_si128())
#define SF_WIDEN_16(v) _mm_unpacklo_epi16(v, _mm_setzero_si128())
#define f32_load_u8(p) _mm_cvtepi32_ps(SF_WIDEN_16(SF_WIDEN_8(SF_LOAD_32(p))))
#define f32_load_u16(p) _mm_cvtepi32_ps(SF_WIDEN_16(SF_LOAD_64(p)))
#define f64_load_u8(p) \
    _mm_cvtepi32_pd(SF_WIDEN_16(SF_WIDEN_8(_mm_cvtsi32_si128((int)sf_read_bytes(p, 2)))))
#define f64_load_u16(p) _mm_cvtepi32_pd(SF_WIDEN_16(SF_LOAD_32(p)))
#define f64_load_i32(p) _mm_cvtepi32_pd(SF_LOAD_64(p))
#define f64_load_f32(p) _mm_cvtps_pd(_mm_castsi128_ps(SF_LOAD_64(p)))
#define f32_fma(a, b, c) f32_add(f32_mul(a, b), c)
#define f64_fma(a, b, c) f64_add(f64_mul(a, b), c)
#define f32_fnma(a, b, c) f32_sub(c, f32_mul(a, b))
#define f64_fnma(a, b, c) f64_sub(c, f64_mul(a, b))
SF_INLINE f64_vec f64_if_greater(f64_vec a, f64_vec b, f64_vec yes, f64_vec no) {
    const f64_vec greater = _mm_cmpgt_pd(a, b);
    return _mm_or_pd(_mm_and_pd(greater, yes), _mm_andnot_pd(greater, no));
}
SF_INLINE int_vec int_scan(int_vec v) {
    v = _mm_add_epi32(v, _mm_slli_si128(v, 4));
    return _mm_add_epi32(v, _mm_slli_si128(v, 8));
}
#define int_last(v) _mm_shuffle_epi32(v, 0xff)
#define SF_IN_ORDER(v) (v)
#define int_swap(v) _mm_shufflehi_epi16(_mm_shufflelo_epi16(v, 0xb1), 0xb1)
#define int_join(a, b) _mm_or_si128(int_and(a, int_set(0xffff)), int_and(b, int_set(-0x10000)))

#elif SF_BITS == 256
#define SF_OP(name) _mm256_##name
#define SF_WHOLE(name) _mm256_##name##_si256
typedef __m256 f32_vec;
typedef __m256d f64_vec;
typedef __m256i int_vec;
#define f32_load_u8(p) _mm256_cvtepi32_ps(_mm256_cvtepu8_epi32(SF_LOAD_64(p)))
#define f32_load_u16(p) _mm256_cvtepi32_ps(_mm256_cvtepu16_epi32(SF_LOAD_128(p)))
#define f64_load_u8(p) _mm256_cvtepi32_pd(_mm_cvtepu8_epi32(SF_LOAD_32(p)))
#define f64_load_u16(p) _mm256_cvtepi32_pd(_mm_cvtepu16_epi32(SF_LOAD_64(p)))
#define f64_load_i32(p) _mm256_cvtepi32_pd(SF_LOAD_128(p))
#define f64_load_f32(p) _mm256_cvtps_pd(_mm_castsi128_ps(SF_LOAD_128(p)))
#define f64_if_greater(a, b, yes, no) _mm256_blendv_pd(no, yes, _mm256_cmp_pd(a, b, _CMP_GT_OQ))
SF_INLINE int_vec int_scan(int_vec v) {
    v = _mm256_add_epi32(v, _mm256_slli_si256(v, 4));
    v = _mm256_add_epi32(v, _mm256_slli_si256(v, 8));
    const int_vec ends = _mm256_shuffle_epi32(v, 0xff);
    return _mm256_add_epi32(v, _mm256_permute2x128_si256(ends, ends, 0x08));
}
#define int_last(v) _mm256_permutevar8x32_epi32(v, _mm256_set1_epi32(7))
#define SF_IN_ORDER(v) _mm256_permute4x64_epi64(v, 0xd8)
#define int_swap(v) \
    _mm256_shuffle_epi8(v, _mm256_setr_epi64x(0x0504070601000302, 0x0d0c0f0e09080b0a, \
                                              0x0504070601000302, 0x0d0c0f0e09080b0a))
#define int_join(a, b) _mm256_blend_epi16(a, b, 0xaa)

#else
#define SF_OP(name) _mm512_##name
#define SF_WHOLE(name) _mm512_##name##_si512
typedef __m512 f32_vec;
typedef __m512d f64_vec;
typedef __m512i int_vec;
#define f32_load_u8(p) _mm512_cvtepi32_ps(_mm512_cvtepu8_epi32(SF_LOAD_128(p)))
#define f32_load_u16(p) _mm512_cvtepi32_ps(_mm512_cvtepu16_epi32(SF_LOAD_256(p)))
#define f64_load_u8(p) _mm512_cvtepi32_pd(_mm256_cvtepu8_epi32(SF_LOAD_64(p)))
#define f64_load_u16(p) _mm512_cvtepi32_pd(_mm256_cvtepu16_epi32(SF_LOAD_128(p)))
#define f64_load_i32(p) _mm512_cvtepi32_pd(SF_LOAD_256(p))
#define f64_load_f32(p) _mm512_cvtps_pd(_mm256_castsi256_ps(SF_LOAD_256(p)))
#define f64_if_greater(a, b, yes, no) \
    _mm512_mask_blend_pd(_mm512_cmp_pd_mask(a, b, _CMP_GT_OQ), no, yes)
SF_INLINE int_vec int_scan(int_vec v) {
    const int_vec zero = _mm512_setzero_si512();
    v = _mm512_add_epi32(v, _mm512_alignr_epi32(v, zero, 15));
    v = _mm512_add_epi32(v, _mm512_alignr_epi32(v, zero, 14));
    v = _mm512_add_epi32(v, _mm512_alignr_epi32(v, zero, 12));
    return _mm512_add_epi32(v, _mm512_alignr_epi32(v, zero, 8));
}
#define int_last(v) _mm512_permutexvar_epi32(_mm512_set1_epi32(15), v)
#define SF_IN_ORDER(v) _mm512_permutexvar_epi64(_mm512_set_epi64(7, 5, 3, 1, 6, 4, 2, 0), v)
#define int_swap(v) _mm512_rol_epi32(v, 16)
#define int_join(a, b) _mm512_mask_blend_epi16(0xaaaaaaaa, a, b)
#endif

#if SF_BITS > 128
#define f32_fma SF_OP(fmadd_ps)
#define f64_fma SF_OP(fmadd_pd)
#define f32_fnma SF_OP(fnmadd_ps)
#define f64_fnma SF_OP(fnmadd_pd)
#endif

#define f32_load(p) SF_OP(loadu_ps)((const float *)(p))
#define f32_load_phase(p) \
    SF_OP(or_ps)(SF_OP(and_ps)(f32_load(p), f32_set(0xffp-149f)), f32_set(f32_bias))
#define f32_load_i32(p) SF_OP(cvtepi32_ps)(int_load(p))
#define f32_store SF_OP(storeu_ps)
#define f32_set SF_OP(set1_ps)
#define f32_add SF_OP(add_ps)
#define f32_sub SF_OP(sub_ps)
#define f32_mul SF_OP(mul_ps)
#define f32_div SF_OP(div_ps)
#define f32_max SF_OP(max_ps)

#define f64_load(p) SF_OP(loadu_pd)((const double *)(p))
#define f64_load_phase(p) \
    SF_OP(or_pd)(SF_OP(and_pd)(f64_load(p), f64_set(0xffp-1074)), f64_set(f64_bias))
#define f64_store SF_OP(storeu_pd)
#define f64_set SF_OP(set1_pd)
#define f64_add SF_OP(add_pd)
#define f64_sub SF_OP(sub_pd)
#define f64_mul SF_OP(mul_pd)
#define f64_div SF_OP(div_pd)
#define f64_max SF_OP(max_pd)

#define int_load(p) SF_WHOLE(loadu)((const int_vec *)(p))
#define int_store(p, v) SF_WHOLE(storeu)((int_vec *)(p), v)
#define int_set SF_OP(set1_epi32)
#define int_and SF_WHOLE(and)
#define int_or SF_WHOLE(or)
#define int_add SF_OP(add_epi32)
#define int_sub SF_OP(sub_epi32)
#define int_half(v) SF_OP(srli_epi32)(v, 1)
#define int_add16 SF_OP(add_epi16)
#define int_sub16 SF_OP(sub_epi16)
#define int_mul16 SF_OP(mullo_epi16)
#define int_high_bytes(v) SF_OP(srli_epi16)(v, 8)
#define int_dot16 SF_OP(madd_epi16)

/* These shuffles work within 128 bits, so wider vectors have their pieces sorted afterwards. */
SF_INLINE int_vec int_pairs(int_vec a, int_vec b) {
    a = SF_OP(shuffle_epi32)(a, 0xd8), b = SF_OP(shuffle_epi32)(b, 0xd8);
    return SF_IN_ORDER(int_add(SF_OP(unpacklo_epi64)(a, b), SF_OP(unpackhi_epi64)(a, b)));
}

#define sf_prefetch(address) _mm_prefetch((const char *)(address), _MM_HINT_T0)

/* Subnormal numbers cost some processors a hundred cycles each. */
SF_INLINE unsigned sf_flush_subnormals(void) {
    const unsigned saved = _mm_getcsr();
    _mm_setcsr(saved | 0x8040);
    return saved;
}
#define sf_restore_subnormals(saved) _mm_setcsr(saved)
