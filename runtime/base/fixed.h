/* Sums that do not depend on their order: terms are rounded to 128-bit fixed point, and integer
 * addition is associative. */
#ifndef DUN_FIXED_H
#define DUN_FIXED_H

#include <math.h>

__extension__ typedef __int128 dun_fixed;

/* The scale for terms no larger than `bound`: it keeps 85 bits of that, and leaves room for 2^40
 * terms. A power of two, so that scaling is exact. */
static inline double dun_fixed_scale(double bound) {
  int exponent;
  (void)frexp(bound, &exponent);
  return ldexp(1, exponent > -900 ? 86 - exponent : 986);
}

static inline dun_fixed dun_to_fixed(double term, double scale) {
  return (dun_fixed)(term * scale);
}

static inline double dun_from_fixed(dun_fixed sum, double scale) {
  return (double)sum / scale;
}

#endif
