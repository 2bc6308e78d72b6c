/* The task graphs of a step. Each is made from the active cells and the bounds of the cells around
 * them, so it is exact however far particles have moved or h has grown, and its size follows the
 * active cells alone. */
#include "runtime/base/clock.h"
#include "runtime/loops/loop.h"

static const struct dun_bounds *bounds_of(const struct dun_sim *sim, uint32_t cell) {
  return &sim->tree.nodes.items[sim->tree.cells.items[cell].node].bounds;
}

static bool is_active(const struct dun_sim *sim, uint32_t cell) {
  return bounds_of(sim, cell)->min_bin <= sim->active_bin;
}

static void update(struct dun_sim *sim, struct dun_hand *hand, const struct dun_bound_stage *stage,
                   const struct dun_cell *cell) {
  for (uint32_t t = cell->first_tile; t < cell->end_tile; t++) {
    if (sim->tree.groups.items[t].min_bin > sim->active_bin) continue;
    struct dun_tile *tile = dun_drifted(sim, hand, t);
    memset(hand->batch.dt, 0, sizeof hand->batch.dt);
    DUN_FOR_LANES_IN (lane, sim->step ? tile->active : 0)
      hand->batch.dt[lane] = (float)dun_tick_time(sim, dun_bin_ticks(tile->bin[lane]));
    dun_run_stage(sim, hand, stage, tile, tile->active);
  }
}

static dun_status run_unit(struct dun_sim *sim, struct dun_hand *hand, struct dun_order order,
                           struct dun_error *error) {
  const struct dun_unit *unit = &sim->plan.units.items[order.unit];
  for (size_t s = unit->first; s < unit->end; s++) {
    const struct dun_bound_stage *stage = &sim->plan.work.items[s];
    const uint32_t sources = sim->options.pair_tasks ? DUN_SOURCES_SUMMED : DUN_SOURCES_ALL;
    if (dun_is_loop(stage))
      DUN_TRY(dun_loop(sim, hand, stage, order.cell, sources, error));
    else
      update(sim, hand, stage, &sim->tree.cells.items[order.cell]);
  }
  return unit->advances ? dun_advance(sim, hand, order.cell, error) : DUN_OK;
}

static dun_status run_pair(struct dun_sim *sim, struct dun_hand *hand, struct dun_order order,
                           struct dun_error *error) {
  const struct dun_bound_stage *stage =
      &sim->plan.work.items[sim->plan.units.items[order.unit].first];
  DUN_TRY(dun_loop(sim, hand, stage, order.cell, order.other, error));
  if (order.other == order.cell || !is_active(sim, order.other)) return DUN_OK;
  return dun_loop(sim, hand, stage, order.other, order.cell, error);
}

static dun_status run_order(const struct dun_job *job) {
  struct dun_sim *sim = job->data;
  struct dun_hand *hand = &sim->hands[job->worker];
  const struct dun_order order = sim->orders.items[job->index];
  const double start = dun_seconds();
  dun_status status = DUN_OK;
  switch (order.kind) {
  case DUN_DO_UNIT:
    status = run_unit(sim, hand, order, job->error);
    break;
  case DUN_DO_PAIR:
    status = run_pair(sim, hand, order, job->error);
    break;
  case DUN_DO_LIMIT:
    status = dun_limit(sim, hand, order.cell, order.other, job->error);
    break;
  case DUN_DO_SETTLE:
    dun_settle(sim, hand, order.cell);
    break;
  }
  hand->tally.busy += dun_seconds() - start;
  return status;
}

static void begin_graph(struct dun_sim *sim) {
  dun_graph_clear(sim->graph);
  sim->orders.count = 0;
  sim->graphs++;
}

static struct dun_cell_work *work_of(struct dun_sim *sim, uint32_t cell) {
  struct dun_cell_work *work = &sim->work.items[cell];
  if (work->graph != sim->graphs) work->task = work->earlier_task = work->resource = DUN_NONE;
  work->graph = sim->graphs;
  return work;
}

/* All tasks of a graph get one cost. Cells differ too little in size for their order to matter,
 * and equal priorities keep a worker on neighbouring cells, whose data it has in its cache. */
static dun_status add_task(struct dun_sim *sim, const char *name, struct dun_order order,
                           dun_task *task, struct dun_error *error) {
  if (!DUN_APPEND(sim->orders, order)) return dun_no_memory(error, "a task graph");
  *task = dun_graph_task(sim->graph,
                         &(struct dun_task_spec){name, run_order, sim, sim->orders.count - 1, 1});
  return DUN_OK;
}

static void lock_cell(struct dun_sim *sim, dun_task task, uint32_t cell) {
  struct dun_cell_work *work = work_of(sim, cell);
  if (work->resource == DUN_NONE) work->resource = dun_graph_resource(sim->graph, DUN_NONE);
  dun_graph_lock(sim->graph, task, work->resource);
}

dun_status dun_find_links(struct dun_sim *sim, uint32_t cell, double radius, bool symmetric,
                          struct dun_error *error) {
  const struct dun_query query = {dun_bounds_at(bounds_of(sim, cell), sim->time), radius, sim->time,
                                  symmetric, 0};
  dun_images *images = &sim->hands[0].images;
  if (!dun_tree_near(&sim->tree, &query, images)) return dun_no_memory(error, "a task graph");
  sim->links.count = 0;
  sim->listings++;
  for (size_t k = 0; k < images->count; k++) {
    struct dun_cell_work *work = &sim->work.items[images->items[k].cell];
    if (work->listed != sim->listings) sim->links.items[sim->links.count++] = images->items[k].cell;
    work->listed = sim->listings;
  }
  return DUN_OK;
}

/* Puts a self or pair task between the cell's last unit and its next. */
static void enclose(struct dun_sim *sim, dun_task task, uint32_t cell) {
  const struct dun_cell_work *work = work_of(sim, cell);
  if (work->earlier_task != DUN_NONE) dun_graph_depend(sim->graph, work->earlier_task, task);
  dun_graph_depend(sim->graph, task, work->task);
  lock_cell(sim, task, cell);
}

static dun_status link_cell(struct dun_sim *sim, uint32_t unit, uint32_t cell, bool pairs,
                            struct dun_error *error) {
  DUN_TRY(dun_find_links(sim, cell, (double)bounds_of(sim, cell)->reach, true, error));
  for (size_t k = 0; k < sim->links.count; k++) {
    const uint32_t other = sim->links.items[k];
    const bool both = is_active(sim, other);
    const dun_task earlier = both ? work_of(sim, other)->earlier_task : DUN_NONE;
    if (earlier != DUN_NONE) dun_graph_depend(sim->graph, earlier, work_of(sim, cell)->task);
    if (!pairs || (both && other < cell)) continue;
    dun_task task;
    DUN_TRY(add_task(sim, other == cell ? "self" : "pair",
                     (struct dun_order){DUN_DO_PAIR, unit, cell, other}, &task, error));
    enclose(sim, task, cell);
    if (both && other != cell) enclose(sim, task, other);
  }
  return DUN_OK;
}

dun_status dun_run_units(struct dun_sim *sim, size_t first, size_t end, struct dun_error *error) {
  begin_graph(sim);
  for (uint32_t u = (uint32_t)first; u < end; u++) {
    const struct dun_unit *unit = &sim->plan.units.items[u];
    const struct dun_bound_stage *stage =
        unit->end > unit->first ? &sim->plan.work.items[unit->first] : NULL;
    for (size_t k = 0; k < sim->active.count; k++) {
      const uint32_t cell = sim->active.items[k];
      struct dun_cell_work *work = work_of(sim, cell);
      work->earlier_task = work->task;
      DUN_TRY(add_task(sim, stage ? stage->code->name_ : "advance",
                       (struct dun_order){DUN_DO_UNIT, u, cell, cell}, &work->task, error));
    }
    const bool pairs = sim->options.pair_tasks && stage && dun_is_loop(stage);
    for (size_t k = 0; k < sim->active.count && (pairs || u > first); k++)
      DUN_TRY(link_cell(sim, u, sim->active.items[k], pairs, error));
  }
  return dun_graph_run(sim->graph, sim->pool, error);
}

static dun_status add_settling(struct dun_sim *sim, uint32_t cell, struct dun_error *error) {
  struct dun_cell_work *work = work_of(sim, cell);
  if (work->task != DUN_NONE) return DUN_OK;
  dun_tree_touch(&sim->tree, cell);
  return add_task(sim, "settle", (struct dun_order){DUN_DO_SETTLE, 0, cell, cell}, &work->task,
                  error);
}

static dun_status add_limiter(struct dun_sim *sim, uint32_t cell, struct dun_error *error) {
  DUN_TRY(dun_find_links(sim, cell, (double)bounds_of(sim, cell)->reach, false, error));
  for (size_t k = 0; k < sim->links.count; k++) {
    const uint32_t target = sim->links.items[k];
    if (sim->work.items[target].max_bin <= sim->work.items[cell].alarm_bin + DUN_NEIGHBOUR_BINS)
      continue;
    dun_task task;
    DUN_TRY(add_settling(sim, target, error));
    DUN_TRY(add_task(sim, target == cell ? "limiter self" : "limiter pair",
                     (struct dun_order){DUN_DO_LIMIT, 0, cell, target}, &task, error));
    enclose(sim, task, target);
    if (target != cell) dun_graph_depend(sim->graph, task, work_of(sim, cell)->task);
  }
  return DUN_OK;
}

dun_status dun_run_settling(struct dun_sim *sim, struct dun_error *error) {
  const bool limiter = !sim->options.no_limiter && !sim->options.global_step;
  begin_graph(sim);
  for (size_t k = 0; k < sim->active.count; k++)
    DUN_TRY(add_settling(sim, sim->active.items[k], error));
  for (size_t k = 0; k < sim->active.count && limiter; k++)
    if (sim->work.items[sim->active.items[k]].alarm_bin != DUN_NO_BIN)
      DUN_TRY(add_limiter(sim, sim->active.items[k], error));
  DUN_TRY(dun_graph_run(sim->graph, sim->pool, error));
  dun_tree_refit(&sim->tree, sim->time);
  return DUN_OK;
}
