#include "platform.h"

#ifdef SF_X86
#define SF_BITS 256
#endif
/* Other processors never choose these routines, but the name must exist. */
#define SF_ROUTINES sf_bands_avx2
#include "bands_body.h"
