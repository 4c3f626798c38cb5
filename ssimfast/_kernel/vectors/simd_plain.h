/* The vector vocabulary with one lane, for any other processor. See simd.h. */
typedef float f32_vec;
typedef double f64_vec;
typedef uint32_t int_vec;

#define SF_READER(name, result, type) \
    SF_INLINE result name(const void *p) { \
        type value; \
        memcpy(&value, p, sizeof value); \
        return (result)value; \
    }
SF_READER(f32_load, float, float)
SF_READER(f32_load_u8, float, uint8_t)
SF_READER(f32_load_u16, float, uint16_t)
SF_READER(f32_load_i32, float, int32_t)
SF_READER(f64_load, double, double)
SF_READER(f64_load_u8, double, uint8_t)
SF_READER(f64_load_u16, double, uint16_t)
SF_READER(f64_load_i32, double, int32_t)
SF_READER(f64_load_f32, double, float)

#define f32_load_phase(p) (f32_load_u8(p) + f32_bias)
#define f64_load_phase(p) (f64_load_u8(p) + f64_bias)
#define f64_store(p, v) (*(p) = (v))
#define f64_set(value) (value)
#define f64_add(a, b) ((a) + (b))
#define f64_sub(a, b) ((a) - (b))
#define f64_mul(a, b) ((a) * (b))
#define f64_div(a, b) ((a) / (b))
#define f64_max SF_MAX
#define f64_fma(a, b, c) ((a) * (b) + (c))
#define f64_fnma(a, b, c) ((c) - (a) * (b))
#define f64_if_greater(a, b, yes, no) ((a) > (b) ? (yes) : (no))
#define f32_store f64_store
#define f32_set f64_set
#define f32_add f64_add
#define f32_sub f64_sub
#define f32_mul f64_mul
#define f32_div f64_div
#define f32_max f64_max
#define f32_fma f64_fma
#define f32_fnma f64_fnma

#define int_load(p) ((uint32_t)sf_read_bytes(p, 4))
#define int_store(p, v) (*(p) = (v))
#define int_set(value) ((uint32_t)(value))
#define int_and(a, b) ((a) & (b))
#define int_or(a, b) ((a) | (b))
#define int_pairs f64_add
#define int_add f64_add
#define int_sub f64_sub
#define int_half(v) ((v) >> 1)
#define int_high_bytes(v) ((v) >> 8 & 0x00ff00ffu)
#define int_swap(v) ((v) << 16 | (v) >> 16)
#define int_join(a, b) (((a) & 0xffffu) | ((b) & 0xffff0000u))
#define int_scan(v) (v)
#define int_last(v) (v)

SF_INLINE int_vec int_add16(int_vec a, int_vec b) {
    return ((a + b) & 0xffffu) | ((a >> 16) + (b >> 16)) << 16;
}

SF_INLINE int_vec int_sub16(int_vec a, int_vec b) {
    return ((a - b) & 0xffffu) | ((a >> 16) - (b >> 16)) << 16;
}

SF_INLINE int_vec int_mul16(int_vec a, int_vec b) {
    return (a * b & 0xffffu) | (a >> 16) * (b >> 16) << 16;
}

SF_INLINE int_vec int_dot16(int_vec a, int_vec b) {
    return (uint32_t)((int16_t)a * (int16_t)b + (int16_t)(a >> 16) * (int16_t)(b >> 16));
}
