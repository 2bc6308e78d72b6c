/* The vector half of a neighbour loop; search.h has the method. Each instruction set's file
 * includes this once, after its vectors, and with PASS as the function's name. */
#include "runtime/loops/lists.h"
#include "runtime/loops/sums.h"

/* A sink lies within this many search radii of its pass's origin, which holds the rounding of a
 * separation to 4e-6 of its reach. */
#define FRAME_RADII 32

/* Takes those of a tile's waiting sinks that are near enough to the origin. */
static void take_sinks(const struct dun_search *search, struct dun_sinks *sinks) {
  place(dun_sim_tile(search->sim, sinks->tile), search->origin, sinks->x);
  vec lo[4], hi[4]; /* the second is negated, and its last is the radius */
  for (size_t m = 0; m < 4; m++) lo[m] = hi[m] = splat(INFINITY);
  sinks->taken = 0;
  for (size_t at = 0; at < DUN_TILE; at += LANES) {
    const vec radius = load(sinks->radius + at);
    vec x[3], away = {0};
    for (size_t d = 0; d < 3; d++) {
      x[d] = load(sinks->x[d] + at);
      away = vec_max(away, vec_abs(x[d]));
    }
    const unsigned far = vec_below((vec){0}, radius) & vec_below(FRAME_RADII * radius, away);
    const unsigned bits = sinks->waiting >> at & ~far & ALL_LANES;
    for (size_t d = 0; d < 3; d++) {
      lo[d] = vec_select(bits, vec_min(lo[d], x[d]), lo[d]);
      hi[d] = vec_select(bits, vec_min(hi[d], -x[d]), hi[d]);
    }
    hi[3] = vec_select(bits, vec_min(hi[3], -radius), hi[3]);
    sinks->taken |= bits << at;
  }
  sinks->waiting &= ~sinks->taken;
  float least[4], most[4];
  vec_least(lo, least);
  vec_least(hi, most);
  sinks->all =
      (struct dun_probe){{least[0], least[1], least[2]}, {-most[0], -most[1], -most[2]}, -most[3]};
}

/* Makes `few` the groups near the tile that is to be served, and looks at those of the next. */
static void look_ahead(struct dun_search *search, const struct dun_sinks *next) {
  const dun_indices spare = search->few;
  search->few = search->next_few;
  search->next_few = spare;
  if (!next) return;
  search->next_few.count = near_boxes(search, search->boxes.items, search->groups.count, &next->all,
                                      search->next_few.items);
  expect_groups(search, search->next_few.items, search->next_few.count);
}

static bool serve_tile(struct dun_search *search, struct dun_sinks *sinks) {
  struct dun_tile *tile = dun_sim_tile(search->sim, sinks->tile);
  if (!begin_tile(search, &sinks->all, sinks->tile, (size_t)__builtin_popcount(sinks->taken)))
    return false;
  DUN_FOR_LANES_IN (at, sinks->taken) {
    const unsigned l = (unsigned)__builtin_ctz(~search->busy);
    const float x = sinks->x[0][at], y = sinks->x[1][at], z = sinks->x[2][at];
    const struct dun_probe sink = {{x, y, z}, {x, y, z}, sinks->radius[at]};
    fetch_next(search);
    if (!make_list(search, &sink, at, &search->lanes[l].list)) return false;
    if (!search->lanes[l].list.count && search->sources < DUN_SOURCES_SUMMED) continue;
    enter(search, l, sinks, tile, at);
    while (search->busy == ALL_LANES) evaluate(search);
  }
  return true;
}

bool PASS(struct dun_search *search) {
  struct dun_sinks *const first = search->sinks.items, *const end = first + search->sinks.count;
  struct dun_probe all = {{INFINITY, INFINITY, INFINITY}, {-INFINITY, -INFINITY, -INFINITY}, 0};
  for (struct dun_sinks *sinks = first; sinks < end; sinks++) {
    take_sinks(search, sinks);
    for (int d = 0; d < 3; d++) {
      all.lo[d] = dun_min(all.lo[d], sinks->all.lo[d]);
      all.hi[d] = dun_max(all.hi[d], sinks->all.hi[d]);
    }
    all.radius = dun_max(all.radius, sinks->all.radius);
  }
  search->staged.count = 1;
  search->busy = search->fresh = 0;
  search->expected.count = search->fetched = 0;
  if (!list_groups(search, &all) || !reserve_slots(search, 0)) return false;
  for (size_t w = 0; w < search->row_words; w++)
    search->rows.items[w] = w < 3 ? INFINITY : w == 3 ? NAN : 1;
  for (size_t l = 0; l < LANES; l++)
    search->places[l] = dun_sim_tile(search->sim, first->tile)->lines[0];

  struct dun_sinks *last = NULL;
  for (struct dun_sinks *next = first; next <= end; next++) {
    if (next < end && !next->taken) continue;
    look_ahead(search, next < end ? next : NULL);
    if (last && !serve_tile(search, last)) return false;
    last = next;
  }
  while (search->busy) evaluate(search);
  return true;
}
