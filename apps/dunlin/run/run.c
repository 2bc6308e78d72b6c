/* dunlin run: the SPH and friends-of-friends mini-app. */
#include "run.h"

#include <stdlib.h>
#include <string.h>

enum { SMALL_STEP = 100 };

struct request {
  struct text_list overrides;
  int64_t steps;
  bool fof, reproducible;
};

struct totals {
  size_t updates, drifts, woken, rebuilds, small_steps;
  double small_seconds;
};

static dun_status override(struct run *run, const char *text) {
  const char *colon = strchr(strchr(text, ':') + 1, ':');
  char key[256];
  snprintf(key, sizeof key, "%.*s", (int)(colon - text), text);
  return dun_params_set(run->params, key, colon + 1, "-P", &run->job.error);
}

static dun_status choose_linking_length(struct run *run) {
  struct settings *s = &run->settings;
  const double *box = s->sim.box, count = (double)dun_sim_count(run->sim);
  const double spacing = cbrt(box[0] * box[1] * box[2] / fmax(count, 1));
  if (s->linking_length > 0) {
    say(&run->job, "FoF linking length %g", s->linking_length);
    return DUN_OK;
  }
  if (spacing == 0)
    return dun_params_reject(run->params, "FOF:absolute_linking_length", DUN_INVALID,
                             "it is needed, since the initial conditions have no box",
                             &run->job.error);
  s->linking_length = s->linking_ratio * spacing;
  say(&run->job, "FoF linking length %g, which is %g of the mean spacing", s->linking_length,
      s->linking_ratio);
  return DUN_OK;
}

static dun_status prepare(struct run *run, const struct request *request) {
  struct job *job = &run->job;
  DUN_TRY(dun_read_params(job->options.operand, &run->params, &job->error));
  for (size_t k = 0; k < request->overrides.count; k++)
    DUN_TRY(override(run, request->overrides.items[k]));
  DUN_TRY(read_settings(run, request->fof));
  if (request->reproducible) run->settings.sim.pair_tasks = false;
  DUN_TRY(load_simulation(run));
  DUN_TRY(protect_input(run));
  const struct dun_sim_options *sim = dun_sim_options(run->sim);
  say(job, "%zu gas particles in %s box of %g x %g x %g", dun_sim_count(run->sim),
      sim->periodic ? "a periodic" : "an open", sim->box[0], sim->box[1], sim->box[2]);
  say(job, "Minimal SPH, limiter %s, %s, threads: %d", sim->no_limiter ? "off" : "on", sim->isa,
      dun_pool_threads(job->pool));
  return run->settings.fof ? choose_linking_length(run) : DUN_OK;
}

static dun_status show_steps(struct run *run) {
  const struct dun_sim_options *sim = &run->settings.sim;
  struct dun_table table = {.rows = dun_sim_count(run->sim)};
  DUN_TRY(dun_sim_get(run->sim, "TimeBins", &table, &run->job.error));
  const int64_t *bins = table.arrays->data;
  int64_t lowest = 56, highest = 0;
  for (size_t row = 0; row < table.rows; row++) {
    lowest = bins[row] < lowest ? bins[row] : lowest;
    highest = bins[row] > highest ? bins[row] : highest;
  }
  if (table.rows)
    say(&run->job, "Steps range from %.3g to %.3g",
        ldexp(sim->time_end - sim->time_begin, (int)lowest - 56),
        ldexp(sim->time_end - sim->time_begin, (int)highest - 56));
  dun_table_clear(&table);
  return DUN_OK;
}

static void count_step(struct totals *totals, const struct dun_step_report *step) {
  totals->updates += step->updated;
  totals->drifts += step->drifted;
  totals->woken += step->woken;
  totals->rebuilds += step->rebuilt;
  if (step->updated >= SMALL_STEP) return;
  totals->small_steps++;
  totals->small_seconds += step->seconds;
}

static void report(struct run *run, const struct totals *totals, int64_t steps) {
  struct job *job = &run->job;
  say(job, "%lld steps and %zu updates in %.3g s of compute: %.3g us an update", (long long)steps,
      totals->updates, job->compute_seconds,
      1e6 * job->compute_seconds / fmax((double)totals->updates, 1));
  snprintf(job->more_timings, sizeof job->more_timings,
           "  \"particles\": %zu,\n  \"steps\": %lld,\n  \"updates\": %zu,\n  \"drifts\": %zu,\n"
           "  \"woken\": %zu,\n  \"rebuilds\": %zu,\n  \"small_steps\": %zu,\n"
           "  \"small_step_seconds\": %.6f,\n  \"isa\": \"%s\",\n",
           dun_sim_count(run->sim), (long long)steps, totals->updates, totals->drifts,
           totals->woken, totals->rebuilds, totals->small_steps, totals->small_seconds,
           dun_sim_options(run->sim)->isa);
}

static dun_status evolve(struct run *run, int64_t steps) {
  const struct dun_sim_options *sim = &run->settings.sim;
  struct totals totals = {0};
  struct dun_step_report step = {0};
  for (bool last = false; !last;) {
    const dun_status status = dun_sim_step(run->sim, &step, &run->job.error);
    if (status) dun_error_prefix(&run->job.error, run->job.options.operand);
    DUN_TRY(status);
    run->job.compute_seconds += step.seconds;
    count_step(&totals, &step);
    if (!step.step) DUN_TRY(show_steps(run));
    last = dun_sim_finished(run->sim) || step.step == steps;
    DUN_TRY(write_outputs(run, &step, last));
    const double done = fmax((step.time - sim->time_begin) / (sim->time_end - sim->time_begin),
                             (double)step.step / (double)steps);
    if (!last)
      show_progress(&run->job, done, "step %lld, time %.4g", (long long)step.step, step.time);
  }
  report(run, &totals, step.step);
  return DUN_OK;
}

static int execute(struct run *run, const struct request *request) {
  for (size_t k = 0; k < request->overrides.count; k++) {
    const char *text = request->overrides.items[k], *colon = strchr(text, ':');
    if (!colon || !(colon = strchr(colon + 1, ':')) || !colon[1])
      return misuse(&run_command, "-P takes Section:key:value, not \"%s\"", text);
  }
  dun_status status = job_begin(&run->job);
  if (!status) status = prepare(run, request);
  if (!status) status = evolve(run, request->steps);
  struct dun_log *const logs[] = {run->step_log, run->statistics_log};
  for (size_t k = 0; k < COUNT(logs); k++) {
    const dun_status closed = dun_log_close(logs[k], status ? NULL : &run->job.error);
    if (!status) status = closed;
  }
  dun_sim_free(run->sim);
  dun_params_free(run->params);
  free(run->settings.snapshots.list);
  free(run->settings.statistics.list);
  return job_end(&run->job, status);
}

static int run_main(int argc, char **argv) {
  struct run run = {0};
  struct request request = {.steps = INT64_MAX};
  struct dun_sim_options *sim = &run.settings.sim;
  const struct option_spec options[] = {
      {"steps", 'n', OPTION_COUNT, &request.steps, "N", "stop after N steps", 0, INT64_MAX},
      {"param", 'P', OPTION_LIST, &request.overrides, "Section:key:value",
       .help = "set a parameter; may be repeated"},
      {"fof", 'u', OPTION_FLAG, &request.fof, .help = "find groups at each snapshot"},
      {"no-limiter", 0, OPTION_FLAG, &sim->no_limiter, .help = "never wake a particle early"},
      {"drift-all", 'D', OPTION_FLAG, &sim->drift_all, .help = "drift all particles in every step"},
      {"global-step", 0, OPTION_FLAG, &sim->global_step,
       .help = "give all particles the shortest step"},
      {"reproducible", 0, OPTION_FLAG, &request.reproducible,
       .help = "give the same bits on any number of threads"},
      {"hydro", 's', OPTION_FLAG, .help = "SWIFT's flag; always on"},
      {"limiter", 0, OPTION_FLAG, .help = "SWIFT's flag; on by default"},
      {"self-gravity", 'G', OPTION_LACKING, .help = "self-gravity"},
      {"external-gravity", 'g', OPTION_LACKING, .help = "external gravity"},
      {"cosmology", 'c', OPTION_LACKING, .help = "cosmology"},
      {"cooling", 'C', OPTION_LACKING, .help = "radiative cooling"},
      {"stars", 'S', OPTION_LACKING, .help = "stars"},
      {"star-formation", 'F', OPTION_LACKING, .help = "star formation"},
      {"feedback", 'b', OPTION_LACKING, .help = "stellar feedback"},
      {"black-holes", 'B', OPTION_LACKING, .help = "black holes"},
      {"sinks", 'k', OPTION_LACKING, .help = "sink particles"},
      {"radiation", 'R', OPTION_LACKING, .help = "radiative transfer"},
      {"restart", 'r', OPTION_LACKING, .help = "checkpoints"},
      {0}};
  int code = parse_options(&run_command, options, argc, argv, &run.job.options);
  if (code == KEEP_GOING) code = execute(&run, &request);
  free((void *)request.overrides.items);
  return code;
}

const struct command run_command = {
    "run", "FILE.yml", "Evolve gas with SPH, from one of SWIFT's parameter files",
    "Snapshots, statistics.txt and timesteps.txt go to the current folder.\n\n"
    "Example:\n  dunlin run clumps.yml --fof -P TimeIntegration:time_end:1e-4\n",
    run_main};
