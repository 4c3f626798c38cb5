/* One step of the Laplacian pyramid, with the filter sqrt(2) [1 4 6 4 1] / 16 along each axis.
 *
 * Integer taps and one exact scaling leave bands of exactly 0 where an 8-bit image is flat.
 */

#define GAIN (2.0 / 256)

SF_INLINE const double *mirrored_row(sf_plane plane, ptrdiff_t row) {
    if (row < 0) row = -row;
    if (row >= plane.height) row = 2 * (plane.height - 1) - row;
    return plane.data + row * plane.width;
}

static void reduce(sf_plane fine, sf_plane coarse, ptrdiff_t row, double *scratch) {
    const double *in[5];
    double *__restrict line = scratch + 2, *__restrict out = coarse.data + row * coarse.width;
    const ptrdiff_t n = fine.width;
    for (int k = 0; k < 5; k++) in[k] = mirrored_row(fine, 2 * row + k - 2);
    for (ptrdiff_t i = 0; i < n; i++)
        line[i] = in[0][i] + in[4][i] + 4 * (in[1][i] + in[3][i]) + 6 * in[2][i];
    for (int k = 1; k <= 2; k++) line[-k] = line[k], line[n - 1 + k] = line[n - 1 - k];
    for (ptrdiff_t i = 0; i < coarse.width; i++) {
        const double *at = line + 2 * i;
        out[i] = GAIN * (at[-2] + at[2] + 4 * (at[-1] + at[1]) + 6 * at[0]);
    }
}

/* Expanding puts a zero after each sample. Mirroring that repeats the last sample, not the first. */
static void subtract(sf_plane fine, sf_plane coarse, ptrdiff_t row, double *scratch) {
    const ptrdiff_t n = coarse.width;
    const double *above = mirrored_row(coarse, row / 2 - 1), *here = mirrored_row(coarse, row / 2);
    const double *below = mirrored_row(coarse, SF_MIN(row / 2 + 1, coarse.height - 1));
    double *__restrict line = scratch + 1, *__restrict out = fine.data + row * fine.width;
    if (row % 2)
        for (ptrdiff_t i = 0; i < n; i++) line[i] = 4 * GAIN * (here[i] + below[i]);
    else
        for (ptrdiff_t i = 0; i < n; i++) line[i] = GAIN * (above[i] + below[i] + 6 * here[i]);
    line[-1] = line[1], line[n] = line[n - 1];
    for (ptrdiff_t i = 0; i < fine.width / 2; i++) {
        out[2 * i] -= line[i - 1] + line[i + 1] + 6 * line[i];
        out[2 * i + 1] -= 4 * (line[i] + line[i + 1]);
    }
    if (fine.width % 2) out[2 * n - 2] -= line[n - 2] + line[n] + 6 * line[n - 1];
}
