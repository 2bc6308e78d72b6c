/* What the vectors of every instruction set offer. Its own file includes this last, having defined:
 *
 *   LANES, vec            a vector of LANES floats
 *   vec_min, vec_max, vec_sqrt
 *   vec_below(a, b)       a bit for each lane in which a < b
 *   vec_if_positive(c, a) a where c > 0, and else 0
 *   vec_count(bits)       of those that are set
 *   vec_pack(v, bits)     the lanes whose bits are set, and then anything
 *   vec_compress(to, first, bits)   writes first + k for each bit k; it may overwrite LANES entries
 *   vec_load_quads(p, w)  four floats from each of p[0] + w, p[1] + w, ...
 *   vec_store_quads(p, step, v)     four floats to each of p, p + step, ...
 *   vec_transpose(v)      of four vectors, within each run of four lanes */
#ifndef DUN_LANES_COMMON_H
#define DUN_LANES_COMMON_H

#include <string.h>

static inline vec load(const void *from) {
  vec v;
  memcpy(&v, from, sizeof v);
  return v;
}

static inline void store(void *to, vec v) {
  memcpy(to, &v, sizeof v);
}

static inline vec splat(float value) {
  return value - (vec){0};
}

#endif
