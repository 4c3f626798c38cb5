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

/* Start watching for forks. sf_forked() then tells whether OpenMP's threads may be missing. */
void sf_watch_forks(void);
int sf_forked(void);

/* Seconds on a monotonic clock. */
double sf_now(void);

/* Add one to a counter shared between threads, and return its former value. */
ptrdiff_t sf_take(volatile ptrdiff_t *counter);

#endif
