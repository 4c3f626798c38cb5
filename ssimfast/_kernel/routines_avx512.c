#include "platform.h"

#ifdef SF_X86
#define SF_BITS 512
#define SF_ROUTINES sf_avx512
#include "routines.h"
#endif
