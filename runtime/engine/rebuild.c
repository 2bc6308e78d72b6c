/* Sorting the particles into a new tree, between two steps. */
#include "runtime/engine/engine.h"

enum { TILES_PER_TASK = 256 };

/* Between rebuilds particles are free to leave a periodic box, which keeps their groups whole. */
static dun_status place_tiles(const struct dun_job *job) {
  const struct dun_sim *sim = job->data;
  const size_t first = job->index * TILES_PER_TASK;
  for (size_t t = first; t < DUN_MIN(first + TILES_PER_TASK, sim->particles.count); t++) {
    struct dun_tile *tile = dun_sim_tile(sim, t);
    dun_predict_positions(sim, tile, tile->x);
    for (int d = 0; d < 3 && sim->tree.periodic; d++)
      for (size_t lane = 0; lane < tile->count; lane++) {
        const double x = tile->x[d][lane], wrapped = dun_wrap(x, sim->tree.side[d]);
        if (wrapped == x) continue;
        tile->start[d][lane] = wrapped + (tile->start[d][lane] - x);
        tile->x[d][lane] = wrapped;
      }
  }
  return DUN_OK;
}

static dun_status refit_cell(const struct dun_job *job) {
  struct dun_sim *sim = job->data;
  const struct dun_cell *cell = &sim->tree.cells.items[job->index];
  for (uint32_t t = cell->first_tile; t < cell->end_tile; t++) dun_refit_group(sim, t);
  dun_tree_refit_cell(&sim->tree, (uint32_t)job->index, sim->time);
  sim->work.items[job->index] =
      (struct dun_cell_work){.max_bin = sim->tree.nodes.items[cell->node].bounds.max_bin};
  return DUN_OK;
}

dun_status dun_refit_all(struct dun_sim *sim, struct dun_error *error) {
  DUN_TRY(dun_pool_for(sim->pool, sim->tree.cells.count, refit_cell, sim, error));
  for (uint32_t c = 0; c < sim->tree.cells.count; c++) dun_tree_touch(&sim->tree, c);
  dun_tree_refit(&sim->tree, sim->time);
  return DUN_OK;
}

/* Twice the diagonal: every particle then has all the others well inside its kernel. */
static float h_limit(const struct dun_sim *sim) {
  const struct dun_reach *reach = &sim->plan.reach;
  if (sim->tree.periodic || !sim->tree.nodes.count) return reach->h_max;
  const struct dun_box box = {{0}, {sim->tree.side[0], sim->tree.side[1], sim->tree.side[2]}};
  const double width =
      DUN_MAX(dun_box_width(&sim->tree.nodes.items[0].bounds.box), dun_box_width(&box));
  return dun_min(reach->h_max, (float)(2 * sqrt(3) * (width > 0 ? width : 1)) / reach->support);
}

dun_status dun_rebuild(struct dun_sim *sim, struct dun_error *error) {
  dun_set_time(sim, dun_tick_time(sim, sim->tick));
  DUN_TRY(dun_pool_for(sim->pool, (sim->particles.count + TILES_PER_TASK - 1) / TILES_PER_TASK,
                       place_tiles, sim, error));
  DUN_TRY(dun_tree_build(&sim->tree, &sim->particles, sim->pool, error));
  const size_t cells = sim->tree.cells.count;
  const size_t sums =
      sim->options.pair_tasks ? sim->particles.count * DUN_TILE * sim->plan.sum_words : 0;
  if (!DUN_RESERVE(sim->work, cells) || !DUN_RESERVE(sim->active, cells) ||
      !DUN_RESERVE(sim->links, cells) || !DUN_RESERVE(sim->partial_sums, sums))
    return dun_no_memory(error, "the cells");
  if (sums) memset(sim->partial_sums.items, 0, sums * sizeof(float));
  DUN_TRY(dun_refit_all(sim, error));
  sim->h_limit = h_limit(sim);
  sim->waste = 0;
  return DUN_OK;
}
