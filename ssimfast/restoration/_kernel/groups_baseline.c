#define SF_BITS 128
#define FILTER_TILE sf_groups_baseline
#include "groups_body.h"
