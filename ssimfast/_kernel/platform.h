/* What the processor and the operating system offer. */
#ifndef SF_PLATFORM_H
#define SF_PLATFORM_H

#include <stddef.h>

#if defined(__x86_64__) || defined(_M_X64)
#define SF_X86 1
#endif

enum { SF_BASELINE, SF_AVX2, SF_AVX512 };

/* The widest instruction set that both the processor and the system support. */
int sf_detect_simd(void);

/* Start watching for forks. `openmp` is any function of the OpenMP runtime, or NULL without one. */
void sf_watch_forks(int (*openmp)(void));

/* Whether this process is a forked child, in which OpenMP's threads may be missing. */
int sf_forked(void);

/* Whether the calling thread may use OpenMP. If so, its team is dismissed before it next forks. */
int sf_claim_openmp(void);

/* Seconds on a monotonic clock. */
double sf_now(void);

/* Add one to a counter shared between threads, and return its former value. */
ptrdiff_t sf_take(volatile ptrdiff_t *counter);

#endif
