/* The vector half of a neighbour loop; search.h has the method. Each instruction set's file
 * includes this once, after its vectors, and with PASS as the function's name. */
#include "runtime/loops/lists.h"
#include "runtime/loops/sums.h"

static bool serve(struct dun_search *search, const struct dun_sink *sink,
                  const struct probe *probe) {
  const unsigned lane = (unsigned)__builtin_ctz(~search->busy);
  if (!make_list(search, probe, sink->row % DUN_TILE, &search->lanes[lane].list)) return false;
  if (!search->lanes[lane].list.count && search->sources < DUN_SOURCES_SUMMED) return true;
  for (int d = 0; d < 3; d++) search->sink_x[d][lane] = probe->lo[d];
  dun_lane_enter(search, lane, sink);
  while (search->busy == (1U << LANES) - 1)
    if (!evaluate(search)) return false;
  return true;
}

/* Serves the sinks from `first` on that share its tile, and moves `first` past them. */
static bool serve_tile(struct dun_search *search, size_t *first) {
  const struct dun_sink *sinks = search->sinks.items + *first;
  const struct dun_tile *tile = dun_sim_tile(search->sim, sinks->row / DUN_TILE);
  struct probe probes[DUN_TILE];
  struct probe all = {{INFINITY, INFINITY, INFINITY}, {-INFINITY, -INFINITY, -INFINITY}, 0};
  size_t count = 0;
  for (; *first < search->sinks.count && sinks[count].row / DUN_TILE == sinks->row / DUN_TILE;
       ++*first, count++) {
    for (int d = 0; d < 3; d++) {
      const float x = (float)(tile->x[d][sinks[count].row % DUN_TILE] - search->origin[d]);
      probes[count].lo[d] = probes[count].hi[d] = x;
      all.lo[d] = dun_min(all.lo[d], x);
      all.hi[d] = dun_max(all.hi[d], x);
    }
    probes[count].radius = sinks[count].radius;
    all.radius = dun_max(all.radius, sinks[count].radius);
  }
  if (!begin_tile(search, &all, sinks->row / DUN_TILE, count)) return false;
  for (size_t k = 0; k < count; k++)
    if (!serve(search, &sinks[k], &probes[k])) return false;
  return true;
}

bool PASS(struct dun_search *search) {
  const size_t groups = search->groups.count;
  search->staged.count = 1;
  search->busy = 0;
  if (!reserve_slots(search, 0) || !DUN_RESERVE(search->few_slots, groups) ||
      !DUN_RESERVE(search->few, groups + DUN_TILE) ||
      !DUN_RESERVE(search->touched, groups + DUN_TILE) || !DUN_RESERVE(search->marks, groups + 1) ||
      !DUN_RESERVE(search->few_boxes, groups / DUN_TILE + 1))
    return false;
  for (size_t w = 0; w < search->row_words; w++)
    search->rows.items[w] = w < 3 ? INFINITY : w == 3 ? NAN : 1;
  pad_boxes(search->boxes.items, groups);

  for (size_t first = 0; first < search->sinks.count;)
    if (!serve_tile(search, &first)) return false;
  while (search->busy)
    if (!evaluate(search)) return false;
  return true;
}
