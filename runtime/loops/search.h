/* One worker's state in a neighbour loop, shared by loop.c and the vector code in pass.h.
 *
 * A loop serves its sinks in passes. A pass has one origin, near all of its sinks, so that
 * positions relative to it are good as floats. It lists the groups in range and stages each the
 * first time that a sink touches it. Each sink then filters the groups that it touches, with
 * sources in the vector lanes, into a list of its neighbours. The arithmetic has a sink in each
 * lane, each going down its own list: hardly a lane is spent on a particle that is no neighbour,
 * however few sinks are active and however mixed their smoothing lengths.
 *
 * A sink's list is in the tree's order, so its sums do not depend on the sinks beside it. */
#ifndef DUN_SEARCH_H
#define DUN_SEARCH_H

#include "runtime/loops/loop.h"
#include "runtime/loops/solve.h"

struct dun_sink {
  uint32_t row;
  float radius; /* of its search */
  struct dun_root root;
};

typedef DUN_ARRAY(struct dun_sink) dun_sinks;
typedef DUN_ARRAY(uint32_t) dun_indices;

/* Sixteen boxes, as columns. Spare lanes are empty. */
struct dun_box_block {
  float lo[3][DUN_TILE], hi[3][DUN_TILE], reach2[DUN_TILE];
};

struct dun_near_group {
  uint32_t tile, image;
  uint32_t slot; /* where it is staged; 0 if it is not yet */
  uint32_t home; /* `tile` if this is its unshifted image, and else DUN_NONE */
};

/* Which of the 16 candidates from `first` on have passed a test, and how many passed before. */
struct dun_mark {
  uint32_t first, offset, bits;
};

/* The lines are x, y, z and, in a symmetric loop, the squared reach. */
struct dun_staged {
  float lines[4][DUN_TILE];
};

#define DUN_SHORTLIST 640

/* The candidates of one tile's sinks, with those lines, and then padding. */
struct dun_shortlist {
  _Alignas(DUN_CACHE_LINE) float lines[4][DUN_SHORTLIST + 2 * DUN_TILE];
  uint32_t rows[DUN_SHORTLIST + 2 * DUN_TILE];
  size_t count;
  struct dun_mark own; /* of the tile itself */
};

struct dun_lane {
  struct dun_sink sink;
  dun_indices list; /* of staged rows */
  size_t summed;    /* of those */
};

#define DUN_CHUNK 16 /* neighbours gathered at a time: few enough to stay in the first cache */

struct dun_search {
  struct dun_batch batch;
  _Alignas(DUN_CACHE_LINE) float gathered[DUN_CHUNK * DUN_TILE *
                                          (DUN_ROW_WORDS(DUN_MOST_WORDS) + DUN_ROW_TAIL)];
  _Alignas(DUN_CACHE_LINE) float sink_x[3][DUN_TILE];
  /* The lowest of a sink's neighbours' codes, and the highest of those that it could wake. */
  float lowest[DUN_TILE], highest[DUN_TILE], waking[DUN_TILE];

  /* The loop. */
  struct dun_sim *sim;
  struct dun_hand *hand;
  const struct dun_bound_stage *stage;
  uint32_t cell, sources;
  bool symmetric;
  unsigned h_word;  /* of h among the stage's reads */
  size_t row_words; /* of a staged particle */
  dun_sinks sinks, later;

  /* The pass. Slot 0 is padding. */
  double origin[3];
  float slack; /* covers the rounding of boxes */
  DUN_ARRAY(struct dun_near_group) groups;
  DUN_ARRAY(struct dun_box_block) boxes, few_boxes;
  dun_indices few, few_slots, touched;
  DUN_ARRAY(struct dun_mark) marks;
  DUN_ARRAY(struct dun_staged) staged;
  DUN_ARRAY(float) rows;

  /* The tile. */
  struct dun_shortlist shortlist;
  bool shortlisted;
  uint32_t own; /* among the few, if it is not */

  struct dun_lane lanes[DUN_TILE];
  dun_lanes busy;
};

/* Serves `sinks`, which are in the order of their rows, from the listed groups. Appends to `later`
 * those that must search further. False if memory runs out. */
typedef bool dun_pass_fn(struct dun_search *search);
dun_pass_fn dun_pass_portable, dun_pass_avx2, dun_pass_avx512;
dun_pass_fn *dun_pass_for(enum dun_isa isa);

/* lanes.c. Puts a sink, whose list is ready, into a free lane. */
void dun_lane_enter(struct dun_search *search, unsigned lane, const struct dun_sink *sink);
/* Of the lanes whose sums are complete, frees those that are done, and readies the others to go
 * again. */
bool dun_lanes_conclude(struct dun_search *search, dun_lanes complete);

#endif
