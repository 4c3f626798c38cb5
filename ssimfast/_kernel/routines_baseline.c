#define SF_BITS 128
#define SF_ROUTINES sf_baseline
#include "routines.h"
