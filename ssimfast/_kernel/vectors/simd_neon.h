/* The vector vocabulary in 64-bit NEON. See simd.h. */
#include <arm_neon.h>

typedef float32x4_t f32_vec;
typedef float64x2_t f64_vec;
typedef uint32x4_t int_vec;

/* Loads go through bytes, because inputs need not be aligned. */
#define SF_LOAD(p) vld1q_u8((const uint8_t *)(p))
#define SF_WIDEN_8(p, n) vmovl_u16(vget_low_u16(vmovl_u8(vcreate_u8(sf_read_bytes(p, n)))))
#define SF_WIDEN_16(p, n) vmovl_u16(vcreate_u16(sf_read_bytes(p, n)))
#define SF_TO_F64(v) vcvtq_f64_u64(vmovl_u32(vget_low_u32(v)))

#define f32_load(p) vreinterpretq_f32_u8(SF_LOAD(p))
#define f32_load_u8(p) vcvtq_f32_u32(SF_WIDEN_8(p, 4))
#define f32_load_u16(p) vcvtq_f32_u32(SF_WIDEN_16(p, 8))
#define f32_load_i32(p) vcvtq_f32_s32(vreinterpretq_s32_u8(SF_LOAD(p)))
#define f32_load_phase(p) \
    vreinterpretq_f32_u32(vbslq_u32(vdupq_n_u32(0xff), vreinterpretq_u32_u8(SF_LOAD(p)), \
                                    vreinterpretq_u32_f32(f32_set(f32_bias))))
#define f32_store vst1q_f32
#define f32_set vdupq_n_f32
#define f32_add vaddq_f32
#define f32_sub vsubq_f32
#define f32_mul vmulq_f32
#define f32_div vdivq_f32
#define f32_max vmaxq_f32
#define f32_fma(a, b, c) vfmaq_f32(c, a, b)
#define f32_fnma(a, b, c) vfmsq_f32(c, a, b)

#define f64_load(p) vreinterpretq_f64_u8(SF_LOAD(p))
#define f64_load_u8(p) SF_TO_F64(SF_WIDEN_8(p, 2))
#define f64_load_u16(p) SF_TO_F64(SF_WIDEN_16(p, 4))
#define f64_load_i32(p) vcvtq_f64_s64(vmovl_s32(vcreate_s32(sf_read_bytes(p, 8))))
#define f64_load_f32(p) vcvt_f64_f32(vcreate_f32(sf_read_bytes(p, 8)))
#define f64_load_phase(p) \
    vreinterpretq_f64_u64(vbslq_u64(vdupq_n_u64(0xff), vreinterpretq_u64_u8(SF_LOAD(p)), \
                                    vreinterpretq_u64_f64(f64_set(f64_bias))))
#define f64_store vst1q_f64
#define f64_set vdupq_n_f64
#define f64_add vaddq_f64
#define f64_sub vsubq_f64
#define f64_mul vmulq_f64
#define f64_div vdivq_f64
#define f64_max vmaxq_f64
#define f64_fma(a, b, c) vfmaq_f64(c, a, b)
#define f64_fnma(a, b, c) vfmsq_f64(c, a, b)
#define f64_if_greater(a, b, yes, no) vbslq_f64(vcgtq_f64(a, b), yes, no)

#define SF_HALVES(v) vreinterpretq_u16_u32(v)
#define int_load(p) vreinterpretq_u32_u8(SF_LOAD(p))
#define int_store(p, v) vst1q_u32((uint32_t *)(p), v)
#define int_set(value) vdupq_n_u32((uint32_t)(value))
#define int_and vandq_u32
#define int_or vorrq_u32
#define int_pairs vpaddq_u32
#define int_add vaddq_u32
#define int_sub vsubq_u32
#define int_half(v) vshrq_n_u32(v, 1)
#define int_add16(a, b) vreinterpretq_u32_u16(vaddq_u16(SF_HALVES(a), SF_HALVES(b)))
#define int_sub16(a, b) vreinterpretq_u32_u16(vsubq_u16(SF_HALVES(a), SF_HALVES(b)))
#define int_mul16(a, b) vreinterpretq_u32_u16(vmulq_u16(SF_HALVES(a), SF_HALVES(b)))
#define int_high_bytes(v) vreinterpretq_u32_u16(vshrq_n_u16(SF_HALVES(v), 8))
#define int_swap(v) vreinterpretq_u32_u16(vrev32q_u16(SF_HALVES(v)))
#define int_join(a, b) vbslq_u32(int_set(0xffff), a, b)
#define int_last(v) vdupq_laneq_u32(v, 3)

SF_INLINE int_vec int_dot16(int_vec a, int_vec b) {
    const int16x8_t p = vreinterpretq_s16_u32(a), q = vreinterpretq_s16_u32(b);
    return vreinterpretq_u32_s32(
        vpaddq_s32(vmull_s16(vget_low_s16(p), vget_low_s16(q)), vmull_high_s16(p, q)));
}

SF_INLINE int_vec int_scan(int_vec v) {
    v = vaddq_u32(v, vextq_u32(vdupq_n_u32(0), v, 3));
    return vaddq_u32(v, vextq_u32(vdupq_n_u32(0), v, 2));
}
