#include "platform.h"

#ifdef SF_X86
#define SF_BITS 256
#define SF_ROUTINES sf_avx2
#include "routines.h"
#endif
