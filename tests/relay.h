/* A module with no physics, whose three loops each depend on the one before, so that a missed
 * neighbour, a stale value or a missing dependency shows in its result. */
#ifndef RELAY_H
#define RELAY_H

#include <dunlin/module.h>

/* With w(r, H) = max(1 - r / H, 0), and sums over the other particles:
 *   first_i  = sum of mass_j w(r, h_i)
 *   second_i = sum of first_j w(r, max(h_i, h_j))
 *   first_i  = 2 first_i
 *   third_i  = sum of (first_j + second_j) w(r, h_i)
 * A particle's step is at most its InternalEnergies. */
extern const struct dun_module relay;

#endif
