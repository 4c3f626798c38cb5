#define _GNU_SOURCE 1 /* dladdr */
#include "platform.h"

#ifdef _WIN32
#include <windows.h>
#else
#include <dlfcn.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>
#include <time.h>
#endif

#ifdef SF_X86
#ifdef _MSC_VER
#include <intrin.h>
static void cpuid(int leaf, unsigned out[4]) { __cpuidex((int *)out, leaf, 0); }
static unsigned saved_registers(void) { return (unsigned)_xgetbv(0); }
#else
#include <cpuid.h>
static void cpuid(int leaf, unsigned out[4]) {
    __cpuid_count(leaf, 0, out[0], out[1], out[2], out[3]);
}
static unsigned saved_registers(void) {
    unsigned low, high;
    __asm__("xgetbv" : "=a"(low), "=d"(high) : "c"(0));
    return low;
}
#endif

static int has(unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; }

int sf_detect_simd(void) {
    const unsigned fma_xsave_avx = 1u << 12 | 1u << 27 | 1u << 28, avx2 = 1u << 5;
    const unsigned avx512_f_dq_bw_vl = 1u << 16 | 1u << 17 | 1u << 30 | 1u << 31;
    unsigned r[4];
    cpuid(0, r);
    if (r[0] < 7) return SF_BASELINE;
    cpuid(1, r);
    if (!has(r[2], fma_xsave_avx)) return SF_BASELINE;
    const unsigned saved = saved_registers();
    cpuid(7, r);
    if (!has(saved, 0x06) || !has(r[1], avx2)) return SF_BASELINE;
    return has(saved, 0xe6) && has(r[1], avx512_f_dq_bw_vl) ? SF_AVX512 : SF_AVX2;
}
#else
int sf_detect_simd(void) { return SF_BASELINE; }
#endif

static volatile int forked;

int sf_forked(void) { return forked; }

#ifdef _WIN32
void sf_watch_forks(int (*openmp)(void)) { (void)openmp; }

int sf_claim_openmp(void) { return 1; }

double sf_now(void) {
    LARGE_INTEGER count, rate;
    QueryPerformanceCounter(&count);
    QueryPerformanceFrequency(&rate);
    return (double)count.QuadPart / (double)rate.QuadPart;
}
#else
static int (*pause_openmp)(int kind);
static _Thread_local int has_team;

/* libgomp keeps a team for each thread that has used it, and shares it with every other library.
   A child would inherit the forking thread's team without its threads, and wait for them. */
static void dismiss_team(void) {
    const int omp_pause_soft = 1;
    if (has_team) pause_openmp(omp_pause_soft);
    has_team = 0;
}

static void mark_forked(void) { forked = 1; }

int sf_claim_openmp(void) { return has_team = pause_openmp && !forked; }

void sf_watch_forks(int (*openmp)(void)) {
    /* Ask the runtime that really serves us: the host may have loaded an older one over ours. */
    Dl_info info;
    void *runtime = NULL;
    if (openmp && dladdr((void *)openmp, &info))
        runtime = dlopen(info.dli_fname, RTLD_LAZY | RTLD_NOLOAD);
    if (runtime) pause_openmp = (int (*)(int))dlsym(runtime, "omp_pause_resource_all");
    pthread_atfork(dismiss_team, NULL, mark_forked);
#ifdef __linux__
    /* A fork before this library was loaded shows only in the kernel's PF_FORKNOEXEC flag. */
    char text[512] = {0};
    FILE *file = fopen("/proc/self/stat", "r");
    if (!file) return;
    const char *after_name = fread(text, 1, sizeof text - 1, file) ? strrchr(text, ')') : NULL;
    unsigned flags;
    if (after_name && sscanf(after_name, ") %*c %*d %*d %*d %*d %*d %u", &flags) == 1)
        forked |= (flags & 0x40) != 0;
    fclose(file);
#endif
}

double sf_now(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}
#endif

ptrdiff_t sf_take(volatile ptrdiff_t *counter) {
#ifdef _MSC_VER
    return (ptrdiff_t)InterlockedExchangeAddSizeT(counter, 1);
#else
    return __atomic_fetch_add(counter, 1, __ATOMIC_RELAXED);
#endif
}
