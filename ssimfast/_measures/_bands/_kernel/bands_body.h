/* All the routines, for the instruction set that SF_BITS names. */
#include "bands.h"
#include "vectors/simd.h"

#include "information.h"
#include "pyramid.h"

const sf_band_routines SF_ROUTINES = {reduce, subtract, moments, weigh};
