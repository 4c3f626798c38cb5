/* Small float32 matrices, whose rows are SF_STRIDE apart and padded to SF_BLOCK with zeros. */
#include "groups.h"
#include "vectors/simd.h"

#define WIDE ((ptrdiff_t)(sizeof(f32_vec) / sizeof(float)))
#define PADDED(n) (SF_CEIL(n, SF_BLOCK) * SF_BLOCK)
#define PIVOTS 4

static void transpose(const float *a, ptrdiff_t rows, ptrdiff_t columns, float *out) {
    for (ptrdiff_t top = 0; top < rows; top += SF_BLOCK)
        for (ptrdiff_t j = 0; j < columns; j++) {
            SF_UNROLL
            for (int i = 0; i < SF_BLOCK; i++)
                out[j * SF_STRIDE + top + i] = a[(top + i) * SF_STRIDE + j];
        }
}

/* out = transpose(a) b, where both have `depth` rows. If a is b, half is copied from the rest. */
static void product(const float *a, const float *b, ptrdiff_t depth, ptrdiff_t rows,
                    ptrdiff_t columns, float *out) {
    for (ptrdiff_t top = 0; top < rows; top += SF_BLOCK) {
        for (ptrdiff_t j = a == b ? top : 0; j < columns; j += WIDE) {
            f32_vec sums[SF_BLOCK];
            SF_UNROLL
            for (int i = 0; i < SF_BLOCK; i++) sums[i] = f32_set(0.0f);
            for (ptrdiff_t at = 0; at < depth * SF_STRIDE; at += SF_STRIDE) {
                const f32_vec row = f32_load(b + at + j);
                SF_UNROLL
                for (int i = 0; i < SF_BLOCK; i++)
                    sums[i] = f32_fma(f32_set(a[at + top + i]), row, sums[i]);
            }
            SF_UNROLL
            for (int i = 0; i < SF_BLOCK; i++) f32_store(out + (top + i) * SF_STRIDE + j, sums[i]);
        }
        if (a == b) transpose(out + top, top, SF_BLOCK, out + top * SF_STRIDE);
    }
}

/* Gauss-Jordan steps among PIVOTS rows, whose pivots start in column `first`. */
static void reduce(float *rows, ptrdiff_t first, ptrdiff_t size) {
    float inverse[PIVOTS][PIVOTS];
    for (int i = 0; i < PIVOTS; i++)
        for (int j = 0; j < PIVOTS; j++) {
            inverse[i][j] = rows[i * SF_STRIDE + first + j];
            rows[i * SF_STRIDE + first + j] = (float)(i == j);
        }
    SF_UNROLL
    for (int k = 0; k < PIVOTS; k++) {
        const float scale = 1 / inverse[k][k];
        inverse[k][k] = 1;
        for (int j = 0; j < PIVOTS; j++) inverse[k][j] *= scale;
        SF_UNROLL
        for (int i = 0; i < PIVOTS; i++) {
            if (i == k) continue;
            const float factor = inverse[i][k];
            inverse[i][k] = 0;
            for (int j = 0; j < PIVOTS; j++) inverse[i][j] -= factor * inverse[k][j];
        }
    }
    for (ptrdiff_t j = 0; j < size; j += WIDE) {
        f32_vec old[PIVOTS];
        for (int k = 0; k < PIVOTS; k++) old[k] = f32_load(rows + k * SF_STRIDE + j);
        for (int i = 0; i < PIVOTS; i++) {
            f32_vec sum = f32_set(0.0f);
            for (int k = 0; k < PIVOTS; k++) sum = f32_fma(f32_set(inverse[i][k]), old[k], sum);
            f32_store(rows + i * SF_STRIDE + j, sum);
        }
    }
}

/* Invert a positive definite matrix in place. Several pivots at once save loads and stores. */
static void invert(float *matrix, ptrdiff_t size) {
    float factors[SF_MOST][PIVOTS];
    for (ptrdiff_t first = 0; first < size; first += PIVOTS) {
        float *pivots = matrix + first * SF_STRIDE;
        reduce(pivots, first, size);
        for (ptrdiff_t i = 0; i < size; i++) {
            if (i >= first && i < first + PIVOTS) continue;
            memcpy(factors[i], matrix + i * SF_STRIDE + first, sizeof factors[i]);
            memset(matrix + i * SF_STRIDE + first, 0, sizeof factors[i]);
        }
        for (ptrdiff_t top = 0; top < size; top += 2) {
            if (top >= first && top < first + PIVOTS) continue;
            f32_vec upper[PIVOTS], lower[PIVOTS];
            for (int k = 0; k < PIVOTS; k++) {
                upper[k] = f32_set(factors[top][k]);
                lower[k] = f32_set(factors[top + 1][k]);
            }
            float *row = matrix + top * SF_STRIDE;
            for (ptrdiff_t j = 0; j < size; j += WIDE) {
                f32_vec a = f32_load(row + j), b = f32_load(row + SF_STRIDE + j);
                for (int k = 0; k < PIVOTS; k++) {
                    f32_vec pivot = f32_load(pivots + k * SF_STRIDE + j);
                    SF_KEEP(pivot);
                    a = f32_fnma(upper[k], pivot, a);
                    b = f32_fnma(lower[k], pivot, b);
                }
                f32_store(row + j, a);
                f32_store(row + SF_STRIDE + j, b);
            }
        }
    }
}
