/* Linking as self and pair tasks. The union-find needs no locks, so they have no conflicts; a pair
 * waits for its two self tasks only to profit from what they have joined. */
#include "kernels/fof/fof.h"

struct cell_pair {
  uint32_t a, b;
};

struct linking {
  struct dun_sim *sim;
  dun_parent *parents;
  double length, range, period[3];
  bool *whole_group, *whole_cell; /* all its particles are known to be in one set */
  DUN_ARRAY(struct cell_pair) pairs;
};

struct points {
  double x[3][DUN_TILE];
  uint32_t tile, count;
};

static void load_points(const struct linking *linking, uint32_t t, struct points *points) {
  const struct dun_tile *tile = dun_sim_tile(linking->sim, t);
  points->tile = t;
  points->count = tile->count;
  for (int d = 0; d < 3; d++)
    for (size_t lane = 0; lane < DUN_TILE; lane++)
      points->x[d][lane] = dun_fof_coordinate(&linking->sim->tree, tile, d, lane % tile->count);
}

/* Whether any images of two boxes may come within the linking length. */
static bool may_link(const struct linking *linking, const struct dun_box *a,
                     const struct dun_box *b) {
  const struct dun_tree *tree = &linking->sim->tree;
  double shift[3] = {0}, rounding = 0;
  for (int d = 0; d < 3 && tree->periodic; d++) {
    const double apart = (a->lo[d] + a->hi[d] - b->lo[d] - b->hi[d]) / 2;
    if (fabs(apart) > tree->side[d] / 2) shift[d] = round(apart / tree->side[d]) * tree->side[d];
    rounding += 1e-15 * tree->side[d];
  }
  const double range = dun_generous(linking->length, a) + rounding;
  return dun_box_gap2(a, b, shift) <= range * range;
}

static bool joined(const struct linking *linking, uint32_t tile_a, uint32_t tile_b) {
  return dun_find(linking->parents, tile_a * DUN_TILE) ==
         dun_find(linking->parents, tile_b * DUN_TILE);
}

/* With `once`, a single link settles the whole pair. */
static void link_points(const struct linking *linking, const struct points *a,
                        const struct points *b, bool once) {
  const double length2 = linking->length * linking->length;
  for (uint32_t i = 0; i < a->count; i++) {
    double r2[DUN_TILE] = {0};
    for (int d = 0; d < 3; d++) {
      DUN_VECTORISE_(2)
      for (size_t j = 0; j < DUN_TILE; j++) {
        const double apart = dun_fof_apart(a->x[d][i], b->x[d][j], linking->period[d]);
        r2[j] += apart * apart;
      }
    }
    for (uint32_t j = a == b ? i + 1 : 0; j < b->count; j++) {
      if (!(r2[j] < length2)) continue;
      dun_unite(linking->parents, a->tile * DUN_TILE + i, b->tile * DUN_TILE + j);
      if (once) return;
    }
  }
}

/* Links one group with the groups from `first` to `end`. */
static void link_groups(const struct linking *linking, uint32_t t, uint32_t first, uint32_t end) {
  const struct dun_sim *sim = linking->sim;
  const struct dun_box box = dun_bounds_at(&sim->tree.groups.items[t], sim->time);
  struct points a, b;
  load_points(linking, t, &a);
  for (uint32_t other = first; other < end; other++) {
    const struct dun_box other_box = dun_bounds_at(&sim->tree.groups.items[other], sim->time);
    if (!may_link(linking, &box, &other_box)) continue;
    const bool whole = linking->whole_group[t] && linking->whole_group[other];
    if (whole && joined(linking, t, other)) continue;
    load_points(linking, other, &b);
    link_points(linking, &a, &b, whole);
  }
}

static bool mark_if_whole(const struct linking *linking, uint32_t t) {
  const uint32_t root = dun_find(linking->parents, t * DUN_TILE);
  bool whole = true;
  for (uint32_t lane = 1; whole && lane < dun_sim_tile(linking->sim, t)->count; lane++)
    whole = dun_find(linking->parents, t * DUN_TILE + lane) == root;
  return linking->whole_group[t] = whole;
}

static dun_status link_self(const struct dun_job *job) {
  const struct linking *linking = job->data;
  const struct dun_cell *cell = &linking->sim->tree.cells.items[job->index];
  for (uint32_t t = cell->first_tile; t < cell->end_tile; t++) {
    struct points points;
    for (uint32_t row = t * DUN_TILE; row < (t + 1) * DUN_TILE; row++)
      atomic_init(&linking->parents[row], row);
    dun_drifted(linking->sim, &linking->sim->hands[job->worker], t);
    if (linking->sim->options.check) dun_check_fresh(linking->sim, t);
    load_points(linking, t, &points);
    link_points(linking, &points, &points, false);
    mark_if_whole(linking, t);
    link_groups(linking, t, cell->first_tile, t);
  }
  bool whole = true;
  for (uint32_t t = cell->first_tile; t < cell->end_tile; t++)
    if (!mark_if_whole(linking, t) || !joined(linking, t, cell->first_tile)) whole = false;
  linking->whole_cell[job->index] = whole;
  return DUN_OK;
}

static dun_status link_pair(const struct dun_job *job) {
  const struct linking *linking = job->data;
  const struct dun_sim *sim = linking->sim;
  const struct cell_pair pair = linking->pairs.items[job->index];
  const struct dun_cell *a = &sim->tree.cells.items[pair.a], *b = &sim->tree.cells.items[pair.b];
  const struct dun_box b_box = dun_bounds_at(&sim->tree.nodes.items[b->node].bounds, sim->time);
  const bool whole = linking->whole_cell[pair.a] && linking->whole_cell[pair.b];
  for (uint32_t t = a->first_tile; t < a->end_tile; t++) {
    if (whole && joined(linking, a->first_tile, b->first_tile)) break;
    const struct dun_box box = dun_bounds_at(&sim->tree.groups.items[t], sim->time);
    if (may_link(linking, &box, &b_box)) link_groups(linking, t, b->first_tile, b->end_tile);
  }
  return DUN_OK;
}

static dun_status make_tasks(struct linking *linking, struct dun_graph *graph,
                             struct dun_error *error) {
  struct dun_sim *sim = linking->sim;
  const struct dun_tree *tree = &sim->tree;
  for (uint32_t c = 0; c < tree->cells.count; c++)
    dun_graph_task(graph, &(struct dun_task_spec){"FoF self", link_self, linking, c, 1});
  for (uint32_t c = 0; c < tree->own_cells; c++) {
    DUN_TRY(dun_find_links(sim, c, linking->range, false, 0, error));
    for (size_t k = 0; k < sim->links.count; k++) {
      const struct cell_pair pair = {c, sim->links.items[k]};
      if (pair.b <= pair.a) continue;
      if (!DUN_APPEND(linking->pairs, pair)) return dun_no_memory(error, "friends-of-friends");
      const dun_task task =
          dun_graph_task(graph, &(struct dun_task_spec){"FoF pair", link_pair, linking,
                                                        linking->pairs.count - 1, 1});
      dun_graph_depend(graph, pair.a, task);
      dun_graph_depend(graph, pair.b, task);
    }
  }
  return DUN_OK;
}

dun_status dun_fof_link(struct dun_sim *sim, double length, double range, dun_parent *parents,
                        struct dun_error *error) {
  struct linking linking = {.sim = sim, .parents = parents, .length = length, .range = range};
  for (int d = 0; d < 3; d++) linking.period[d] = dun_fof_period(&sim->tree, d);
  linking.whole_group = dun_alloc(sim->tree.groups.count + sim->tree.cells.count, sizeof(bool));
  if (!linking.whole_group) return dun_no_memory(error, "friends-of-friends");
  linking.whole_cell = linking.whole_group + sim->tree.groups.count;
  dun_graph_clear(sim->graph);
  dun_status status = make_tasks(&linking, sim->graph, error);
  if (!status) status = dun_graph_run(sim->graph, sim->pool, error);
  free(linking.whole_group);
  free(linking.pairs.items);
  return status ? status : dun_check_verdict(sim, error);
}
