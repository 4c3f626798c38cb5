/* The vector vocabulary. Every routine is written once over these operations.
 *
 * f32_ and f64_: load (any alignment), load_u8, load_u16, load_i32, store, set, add, sub, mul,
 *     div, max, fma (a b + c) and fnma (c - a b). load_phase takes the first byte under each lane,
 *     plus `bias`. For f64_ also load_f32 and if_greater.
 * int_, on 32-bit lanes that wrap: load, store, set, and, or, add, sub, half, scan (running sum),
 *     last (the last lane in all) and pairs (the sums of neighbouring lanes, a's and then b's).
 *     On their 16-bit halves: add16, sub16, mul16, high_bytes, swap, join (a's low half and b's
 *     high one) and dot16 (the two signed products of a lane, added).
 *
 * Only intrinsics are used, with no vector operators or target attributes, so MSVC compiles it.
 */
#include "tile.h"

/* The first `n` bytes at `p`, lowest first. */
SF_INLINE uint64_t sf_read_bytes(const void *p, size_t n) {
    uint64_t value = 0;
#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
    for (size_t i = 0; i < n; i++) value |= (uint64_t)((const uint8_t *)p)[i] << 8 * i;
#else
    memcpy(&value, p, n);
#endif
    return value;
}

#if defined(SF_X86) && !defined(SF_PLAIN)
#include "simd_x86.h"
#else
#if (defined(__aarch64__) && defined(__AARCH64EL__) || defined(_M_ARM64)) && !defined(SF_PLAIN)
#include "simd_neon.h"
#else
#include "simd_plain.h"
#endif
#ifdef __GNUC__
#define sf_prefetch(address) __builtin_prefetch((const void *)(address))
#else
#define sf_prefetch(address) ((void)(address))
#endif
#define sf_flush_subnormals() 0u
#define sf_restore_subnormals(saved) ((void)(saved))
#endif

/* GCC would rather load a value again than keep it, which is dear across two cache lines. */
#if defined(SF_X86) && !defined(SF_PLAIN) && defined(__GNUC__) && !defined(__clang__)
#define SF_KEEP(v) __asm__("" : "+v"(v))
#define SF_FEW_REGISTERS (SF_BITS < 512)
#else
#define SF_KEEP(v) ((void)0)
#define SF_FEW_REGISTERS 0
#endif

/* With 16 registers it also spills what it computed too soon, or loaded for a later use. */
#if SF_FEW_REGISTERS
#define SF_HERE(v) __asm__ volatile("" : "+v"(v))
#define SF_FORGET(pointer) __asm__ volatile("" : "+r"(pointer))
#else
#define SF_HERE(v) ((void)0)
#define SF_FORGET(pointer) ((void)0)
#endif

/* Added to these, a byte is simply the number's lowest bits. */
#define f32_bias 8388608.0f
#define f64_bias 4503599627370496.0

#define f32_load_f32 f32_load
#define f32_if_greater(a, b, yes, no) (no) /* named in code that only float64 reaches */
#define F64_LANES ((ptrdiff_t)(sizeof(f64_vec) / sizeof(double)))
#define INT_LANES ((ptrdiff_t)(sizeof(int_vec) / sizeof(uint32_t)))

/* A template is included once per type, with `real` and R(name) set. V(add) is that type's add. */
#define V R
#define vec R(vec)
#define LANES ((ptrdiff_t)(sizeof(vec) / sizeof(real)))
