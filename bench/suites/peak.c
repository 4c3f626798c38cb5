/* As many float64 multiply-adds as asked, in enough independent chains to fill the processor. */
#include "vectors/simd.h"

volatile double seed = 1e-9, sink[8];

void multiply_add(long long count) {
    const f64_vec factor = f64_set(seed);
    f64_vec sums[12];
    double lanes[8];
    SF_UNROLL for (int k = 0; k < 12; k++) sums[k] = f64_set(seed + k);
    for (long long done = 0; done < count; done += 12 * F64_LANES)
        SF_UNROLL for (int k = 0; k < 12; k++) sums[k] = f64_fma(sums[k], factor, factor);
    SF_UNROLL for (int k = 0; k < 12; k++) {
        f64_store(lanes, sums[k]);
        for (int i = 0; i < F64_LANES; i++) sink[i] = lanes[i];
    }
}
