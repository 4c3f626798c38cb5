#define SF_BITS 128
#define SF_ROUTINES sf_bands_baseline
#include "bands_body.h"
