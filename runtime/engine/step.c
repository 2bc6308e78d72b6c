/* One step, from the clock to the report. */
#include "runtime/base/clock.h"
#include "runtime/engine/engine.h"

/* A rebuild takes about as long as this much waste for each particle. */
#define WASTE_WORTH_A_REBUILD 256

static int lowest_bin(const struct dun_sim *sim) {
  if (sim->tree.nodes.count) return sim->tree.nodes.items[0].bounds.min_bin;
  return dun_bin_within(sim->options.dt_max / sim->tick_length);
}

static int64_t next_tick(const struct dun_sim *sim) {
  if (sim->step < 0 || sim->tick == DUN_LAST_TICK) return sim->tick;
  return dun_step_end(sim->tick, lowest_bin(sim));
}

static double user_time(const struct dun_sim *sim, int64_t tick) {
  if (tick == DUN_LAST_TICK) return sim->options.time_end;
  return sim->options.time_begin + dun_tick_time(sim, tick);
}

bool dun_sim_finished(const struct dun_sim *sim) {
  return sim->tick == DUN_LAST_TICK;
}

double dun_sim_next_time(const struct dun_sim *sim) {
  return user_time(sim, next_tick(sim));
}

double dun_sim_time(const struct dun_sim *sim) {
  if (sim->time == dun_tick_time(sim, sim->tick)) return user_time(sim, sim->tick);
  return sim->options.time_begin + sim->time;
}

dun_status dun_sim_view(struct dun_sim *sim, double time, struct dun_error *error) {
  DUN_TRY(dun_require_running(sim, error));
  const double now = user_time(sim, sim->tick), next = dun_sim_next_time(sim);
  if (!(time >= now && time <= next))
    return dun_fail(error, DUN_INVALID, "cannot view time %.17g: it is not from %.17g to %.17g",
                    time, now, next);
  const double wanted =
      time == now ? dun_tick_time(sim, sim->tick) : time - sim->options.time_begin;
  if (wanted != sim->time) dun_set_time(sim, wanted);
  return DUN_OK;
}

static dun_status run_phases(struct dun_sim *sim, struct dun_error *error) {
  if (sim->options.check) dun_check_poison(sim);
  if (sim->options.drift_all) DUN_TRY(dun_drift_all(sim, error));
  sim->active.count = dun_tree_active(&sim->tree, sim->active_bin, sim->active.items);
  for (size_t first = 0, u = 0; u < sim->plan.units.count; u++) {
    if (!sim->plan.units.items[u].ends_phase) continue;
    const dun_status status = dun_run_units(sim, first, u + 1, error);
    DUN_TRY(dun_check_verdict(sim, error));
    DUN_TRY(status);
    first = u + 1;
    for (size_t k = 0; k < sim->active.count; k++) {
      struct dun_cell_work *work = &sim->work.items[sim->active.items[k]];
      dun_tree_widen(&sim->tree, sim->active.items[k], work->reach);
      work->reach = 0;
    }
  }
  sim->common_bin = DUN_NO_BIN;
  for (size_t k = 0; k < sim->active.count && sim->options.global_step; k++)
    sim->common_bin = DUN_MIN(sim->common_bin, sim->work.items[sim->active.items[k]].min_bin);
  DUN_TRY(dun_run_settling(sim, error));
  return dun_check_verdict(sim, error);
}

dun_status dun_sim_step(struct dun_sim *sim, struct dun_step_report *report,
                        struct dun_error *error) {
  const double start = dun_seconds();
  DUN_TRY(dun_require_running(sim, error));
  if (dun_sim_finished(sim)) return dun_fail(error, DUN_INVALID, "the simulation has finished");
  const int threads = dun_pool_threads(sim->pool);
  const int64_t tick = next_tick(sim);
  struct dun_step_report done = {.step = sim->step + 1,
                                 .time = user_time(sim, tick),
                                 .dt = dun_tick_time(sim, tick - sim->tick),
                                 .min_bin = sim->step < 0 ? 1 : lowest_bin(sim),
                                 .max_bin = dun_active_bin(tick)};
  sim->state = DUN_BROKEN;
  for (int w = 0; w < threads; w++) sim->hands[w].tally = (struct dun_tally){0};
  sim->step++;
  sim->tick = tick;
  sim->active_bin = done.max_bin;
  dun_set_time(sim, dun_tick_time(sim, tick));
  DUN_TRY(run_phases(sim, error));
  dun_set_time(sim, sim->time); /* the kicks have outdated the predictions */

  double busy = 0;
  for (int w = 0; w < threads; w++) {
    const struct dun_tally *tally = &sim->hands[w].tally;
    done.updated += tally->updated;
    done.drifted += tally->drifted;
    done.woken += tally->woken;
    sim->waste += tally->waste;
    busy += tally->busy;
  }
  done.idle_seconds = DUN_MAX(dun_seconds() - start - busy / threads, 0);
  done.rebuilt = sim->waste > WASTE_WORTH_A_REBUILD * sim->count && !dun_sim_finished(sim);
  if (done.rebuilt) DUN_TRY(dun_rebuild(sim, error));
  sim->state = DUN_RUNNING;
  done.rebuilt |= sim->step == 0;
  done.seconds = dun_seconds() - start;
  if (report) *report = done;
  return DUN_OK;
}
