#include "groups.h"

#ifdef SF_X86
#define SF_BITS 256
#define FILTER_TILE sf_groups_avx2
#include "groups_body.h"
#endif
