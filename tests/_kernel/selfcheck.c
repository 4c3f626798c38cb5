/* Check the C routines against the definition of SSIM, without Python.
 * For processors that can only be emulated; .ci/portability builds and runs it. */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#include "job.h"

enum { HEIGHT = 21, WIDTH = 91, PIXELS = HEIGHT * WIDTH, MOST_TAPS = 13 };
static const double C1 = 2.55 * 2.55, C2 = 7.65 * 7.65;

static double values[2][PIXELS], taps[3 * MOST_TAPS], map[PIXELS];
static float taps32[3 * MOST_TAPS], floats[2][PIXELS];
static uint16_t words[2][PIXELS];
static uint8_t bytes[2][PIXELS], mask[PIXELS];
static int checks, failures;

static void make_images(void) {
    uint32_t state = 2004;
    for (int i = 0; i < PIXELS; i++) {
        for (int j = 0; j < 2; j++) {
            state = state * 1664525u + 1013904223u;
            bytes[j][i] = (uint8_t)(108 + 105 * sin(0.2 * (i % WIDTH) + i / WIDTH) + (state >> 27));
            values[j][i] = floats[j][i] = words[j][i] = bytes[j][i];
        }
        mask[i] = state >> 8 & 3;
    }
}

static double window_by_definition(const sf_job *job, int top, int left) {
    double weight = 0, mean[2] = {0, 0}, variances = 0, covariance = 0;
    for (int pass = 0; pass < 2; pass++) {
        for (int k = 0; k < job->size[0] * job->size[0]; k++) {
            const int i = (top + k / job->size[0]) * WIDTH + left + k % job->size[0];
            const double w =
                taps[k / job->size[0]] * taps[k % job->size[0]] * (!job->mask.data || mask[i]);
            const double a = values[0][i] - pass * mean[0], b = values[1][i] - pass * mean[1];
            if (pass) variances += w * (a * a + b * b) / weight, covariance += w * a * b / weight;
            else weight += w, mean[0] += w * a, mean[1] += w * b;
        }
        if (!pass) mean[0] /= weight, mean[1] /= weight;
    }
    return (2 * mean[0] * mean[1] + C1) / (mean[0] * mean[0] + mean[1] * mean[1] + C1) *
           (2 * covariance + C2) / (variances + C2);
}

/* The mean SSIM; with `worst`, also how far `map` is from the definition. */
static double by_definition(const sf_job *job, double *worst) {
    double sum = 0, count = 0;
    for (int i = 0; i < job->windows[0] * job->windows[1]; i++) {
        const int top = i / job->windows[1] * job->stride[0], centre = job->size[0] / 2;
        const int left = i % job->windows[1] * job->stride[1];
        if (job->mask.data && !mask[(top + centre) * WIDTH + left + centre]) continue;
        const double value = window_by_definition(job, top, left);
        if (worst && !(fabs(map[i] - value) <= *worst)) *worst = fabs(map[i] - value);
        sum += value, count++;
    }
    return sum / count;
}

static sf_array array_of(const void *data, int type, int size) {
    return (sf_array){
        data, (const char *)data + PIXELS * size, 0, 0, {WIDTH * size, size}, type, size, 0};
}

static sf_job plan(int engine, int type, int size, int stride, double sigma, int masked) {
    static sf_range range;
    range = (sf_range){0, 1. / 256, C1 / 65536, C2 / 65536};
    sf_job job = {.simd = sf_detect_simd(), .engine = engine, .ndim = 2, .items = 1, .channels = 1,
                  .shape = {HEIGHT, WIDTH}, .size = {size, size}, .stride = {stride, stride},
                  .tile = {9, 77}, .taps = {taps, taps}, .taps64 = {taps + 2 * size, taps + size},
                  .taps32 = {taps32 + 2 * size, taps32 + size},
                  .ranges = &range, .correction = 1, .exponents = {1, 1, 1},
                  .pool = SF_POLYNOMIAL, .polynomial = {1, 1, -1}};
    for (int axis = 0; axis < 2; axis++)
        job.extent[axis] = job.windows[axis] = (job.shape[axis] - size) / stride + 1;
    sf_array *arrays[2] = {&job.x, &job.y};
    for (int j = 0; j < 2; j++)
        *arrays[j] = type == SF_U8    ? array_of(bytes[j], type, 1)
                     : type == SF_U16 ? array_of(words[j], type, 2)
                     : type == SF_F32 ? array_of(floats[j], type, 4)
                                      : array_of(values[j], type, 8);
    if (masked) job.mask = array_of(mask, SF_BOOL, 1);
    double total = 0;
    for (int k = 0; k < size; k++)
        total += taps[size + k] = sigma ? exp(-pow((k - size / 2) / sigma, 2) / 2) : 1;
    for (int k = 0; k < size; k++) {
        taps[k] = taps[size + k] / total;
        taps[2 * size + k] = taps[k] / total;
    }
    for (int k = 0; k < 3 * size; k++) taps32[k] = (float)taps[k];
    return job;
}

static void run_channels(sf_job *job, double *values, double *counts) {
    char *scratch = malloc(sf_scratch_bytes(job) + 64);
    job->totals = calloc((size_t)sf_task_count(job), sizeof(sf_total));
    for (ptrdiff_t task = 0; task < sf_task_count(job); task++)
        sf_run_task(job, task, scratch + 64 - (uintptr_t)scratch % 64);
    sf_reduce(job, values, counts);
    free(scratch), free(job->totals);
}

static double run(sf_job *job, double *count) {
    double value;
    run_channels(job, &value, count);
    return value;
}

static void expect(const sf_job *job, const char *what, double error, double tolerance) {
    checks++;
    if (fabs(error) <= tolerance) return;
    failures++;
    printf("%s is off by %g: engine %d, type %d, size %d, stride %d\n", what, error, job->engine,
           job->x.type, (int)job->size[0], (int)job->stride[0]);
}

static void check(sf_job job) {
    const int single = job.engine < SF_FAST64;
    double count, worst = 0, unused;
    expect(&job, "score", 1 - run(&job, &count) - by_definition(&job, NULL), single ? 2e-6 : 1e-12);
    job.any_maps = 1, job.maps[SF_SSIM] = map, job.pool = SF_NO_POOL;
    run(&job, &unused);
    by_definition(&job, &worst);
    expect(&job, "map", worst, single ? 2e-4 : 1e-9);
    if (job.engine == SF_PACKED) return;

    const double gain = -1 / count, step = 1. / 1024;
    const int pixel = 9 * WIDTH + 69;
    job.maps[SF_SSIM] = NULL, job.maps[SF_GRADIENT] = map, job.gains = &gain;
    job.pool = SF_POLYNOMIAL, job.extent[0] = HEIGHT, job.extent[1] = WIDTH;
    run(&job, &unused);
    double slope = 0;
    for (int side = -1; side <= 1; side += 2) {
        values[1][pixel] += side * step;
        slope += side * by_definition(&job, NULL) / (2 * step);
        values[1][pixel] -= side * step;
    }
    expect(&job, "gradient", map[pixel] - slope, (single ? 1e-3 : 1e-6) * fabs(slope));
}

/* Three interleaved channels, of which the second is x in both images: a box of 7, and luma. */
static void check_colour(int narrow) {
    static uint8_t pixels[2][PIXELS][3];
    static const double weights[3] = {0.3, 0.6, 0.1};
    for (int i = 0; i < 6 * PIXELS; i++)
        pixels[i % 2][i / 6][i / 2 % 3] = bytes[i / 2 % 3 == 1 ? 0 : i % 2][i / 6];
    sf_job job = plan(SF_PACKED, SF_U8, 7, 1, 0, 0);
    job.x = job.y = (sf_array){NULL, NULL, 0, 1, {3 * WIDTH, 3}, SF_U8, 1, 0};
    job.x.data = (const char *)pixels[0], job.x.end = job.x.data + sizeof pixels[0];
    job.y.data = (const char *)pixels[1], job.y.end = job.y.data + sizeof pixels[1];
    job.channels = 3, job.maps_are_float32 = narrow;
    double deficits[3], counts[3], squares = 0;
    run_channels(&job, deficits, counts);
    for (int c = 0; c < 3; c++)
        expect(&job, "channel", 1 - deficits[c] - (c == 1 ? 1 : by_definition(&job, NULL)),
               narrow ? 2e-6 : 1e-12);

    sf_job luma = plan(SF_SQUARES, SF_U8, 1, 1, 0, 0);
    luma.x = job.x, luma.y = job.y, luma.luma = 1, luma.round_luma = narrow;
    for (int c = 0; c < 3; c++) luma.luma_weights[c] = weights[c];
    for (int i = 0; i < PIXELS; i++) {
        double mixed[2] = {0, 0};
        for (int k = 0; k < 6; k++) mixed[k / 3] += weights[k % 3] * pixels[k / 3][i][k % 3];
        squares += pow(narrow ? rint(mixed[0]) - rint(mixed[1]) : mixed[0] - mixed[1], 2);
    }
    expect(&luma, "luma's error", run(&luma, counts) - squares / PIXELS, 1e-11);
}

/* x's variance, merged without d, and its means over blocks of 4. */
static void check_statistics(int engine) {
    const int blocks = engine == SF_SHRINK, size = blocks ? 4 : 11, stride = blocks ? 4 : 1;
    sf_job job = plan(engine, SF_U8, size, stride, blocks ? 0 : 1.5, 0);
    job.pool = SF_NO_POOL, job.any_maps = 1, job.maps[blocks ? SF_MEAN_X : SF_VAR_X] = map;
    double unused, worst = 0;
    run(&job, &unused);
    for (int i = 0; i < job.windows[0] * job.windows[1]; i++) {
        const ptrdiff_t row = i / job.windows[1], column = i % job.windows[1];
        const double *corner = values[0] + (row * WIDTH + column) * stride;
        double mean = 0, square = 0;
        for (int k = 0; k < size * size; k++) {
            const double value = corner[k / size * WIDTH + k % size];
            mean += taps[k / size] * taps[k % size] * value;
            square += taps[k / size] * taps[k % size] * value * value;
        }
        const double error = fabs(map[i] / (blocks ? mean : square - mean * mean) - 1);
        if (!(error <= worst)) worst = error;
    }
    expect(&job, "statistic", worst, engine == SF_STABLE32 ? 1e-5 : 1e-11);
}

int main(void) {
    static const int types[] = {SF_U8, SF_U16, SF_F32, SF_F64};
    static const int boxes[][2] = {{7, 1}, {8, 4}, {4, 2}, {13, 1}};
    make_images();
    for (int engine = SF_FAST32; engine <= SF_STABLE; engine++)
        for (int i = 0; i < 4 && engine != SF_STABLE32; i++) {
            check(plan(engine, types[i], 11, 1, 1.5, 0));
            const int masked = i % 2 && engine != SF_CENTRED32;
            check(plan(engine, types[i], boxes[i][0], boxes[i][1], 0, masked));
        }
    for (int i = 0; i < 4; i++) check(plan(SF_PACKED, SF_U8, boxes[i][0], boxes[i][1], 0, 0));
    check(plan(SF_PACKED, SF_U16, 8, 4, 0, 0));
    check_colour(0), check_colour(1);
    check_statistics(SF_STABLE32), check_statistics(SF_STABLE), check_statistics(SF_SHRINK);

    double squares = 0, count;
    for (int i = 0; i < PIXELS; i++) squares += pow(values[0][i] - values[1][i], 2);
    for (int i = 0; i < 4; i++) {
        sf_job job = plan(SF_SQUARES, types[i], 1, 1, 0, 0);
        expect(&job, "squared error", run(&job, &count) - squares / PIXELS, 0);
    }
    printf("%d checks, %d failed\n", checks, failures);
    return failures != 0;
}
