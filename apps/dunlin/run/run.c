/* dunlin run: the SPH and friends-of-friends mini-app. */
#include "run.h"

#include <malloc.h>
#include <stdlib.h>
#include <string.h>

struct request {
  struct text_list overrides;
  int64_t steps;
  bool skip_start;
  const char *traced;
  long long first_traced, last_traced;
};

static dun_status override(struct run *run, const char *text) {
  const char *colon = strchr(strchr(text, ':') + 1, ':');
  char key[256];
  snprintf(key, sizeof key, "%.*s", (int)(colon - text), text);
  return dun_params_set(run->params, key, colon + 1, "-P", &run->job.error);
}

static dun_status prepare(struct run *run, const struct request *request) {
  struct job *job = &run->job;
  DUN_TRY(dun_read_params(job->options.operand, &run->params, &job->error));
  for (size_t k = 0; k < request->overrides.count; k++)
    DUN_TRY(override(run, request->overrides.items[k]));
  DUN_TRY(open_restart(run));
  DUN_TRY(read_settings(run));
  run->settings.sim.check = run->settings.sim.check_modules;
  bool loaded = false;
  job->untraced = request->first_traced > 0;
  DUN_TRY(load_simulation(run, &loaded));
  DUN_TRY(protect_input(run));
  if (job->options.dry_run) {
    if (loaded) DUN_TRY(prepare_groups(run));
    return check_dry_run(job, loaded ? &(struct dun_table){0} : NULL);
  }
  DUN_TRY(dun_balancer_create(run->sim, &run->settings.balance, &run->balancer, &job->error));
  const struct dun_sim_options *sim = dun_sim_options(run->sim);
  const char *kernel = run->settings.sph.kernel.name;
  char box[96] = "";
  for (int d = 0; d < sim->dimensions; d++)
    snprintf(box + strlen(box), sizeof box - strlen(box), "%s%g", d ? " x " : "", sim->box[d]);
  say(job, "%llu particles in %s box of %s", (unsigned long long)dun_sim_global_count(run->sim),
      sim->periodic ? "a periodic" : "an open", box);
  say(job, "%s%s%s, limiter %s, %s, ranks: %d, threads: %d", run->scheme->title, kernel ? ", " : "",
      kernel ? kernel : "", sim->no_limiter ? "off" : "on", sim->isa, dun_rank_count(all_ranks()),
      dun_pool_threads(job->pool));
  for (size_t k = 0; k < run->modules.count; k++) say(job, "With %s", run->modules.items[k]);
  return prepare_groups(run);
}

static dun_status show_steps(struct run *run) {
  const struct dun_sim_options *sim = &run->settings.sim;
  struct dun_table table = {0};
  DUN_TRY(dun_sim_get(run->sim, "TimeBins", &table, &run->job.error));
  const int64_t *bins = table.arrays->data;
  int64_t lowest = 56, highest = 0;
  for (size_t row = 0; row < table.rows; row++) {
    lowest = bins[row] < lowest ? bins[row] : lowest;
    highest = bins[row] > highest ? bins[row] : highest;
  }
  dun_table_clear(&table);
  DUN_TRY(dun_combine(all_ranks(), DUN_LEAST, DUN_I64, &lowest, 1, &run->job.error));
  DUN_TRY(dun_combine(all_ranks(), DUN_MOST, DUN_I64, &highest, 1, &run->job.error));
  if (lowest <= highest)
    say(&run->job, "Steps range from %.3g to %.3g",
        ldexp(sim->time_end - sim->time_begin, (int)lowest - 56),
        ldexp(sim->time_end - sim->time_begin, (int)highest - 56));
  return DUN_OK;
}

/* A fallback is reported when its reason is new. */
static dun_status balance(struct run *run, struct dun_balance_report *report, char told[64]) {
  const char *strategy = run->settings.balance.strategy;
  DUN_TRY(dun_balance(run->balancer, report, &run->job.error));
  if (report->fallback && strcmp(report->fallback, told) != 0) {
    warn(&run->job, "the Z-curve stands in for %s, because %s", strategy, report->fallback);
    snprintf(told, 64, "%s", report->fallback);
  }
  if (report->moved && !run->settings.balance.every)
    say(&run->job,
        "Moved %llu particles (%s); the most on a rank are %.2f of the mean work and %.2f of the "
        "mean count",
        (unsigned long long)report->moved, report->fallback ? "curve" : strategy,
        report->work_ratio, report->memory_ratio);
  return DUN_OK;
}

struct course {
  const struct request *request;
  struct totals totals;
  char fallback[64];
  bool ended, stopped;
};

static dun_status take_step(struct run *run, struct course *c) {
  struct job *job = &run->job;
  const struct dun_sim_options *sim = &run->settings.sim;
  struct dun_step_report step;
  struct dun_balance_report balanced = {0};
  look_at_clock(run);
  job->untraced = job->step < c->request->first_traced || job->step > c->request->last_traced;
  begin_compute(job);
  const dun_status status = dun_sim_step(run->sim, &step, &job->error);
  if (status) dun_error_prefix(&job->error, job->options.operand);
  DUN_TRY(status);
  const bool saves = run->restarts.enable && run->restarts.on_exit,
             enough = step.step >= c->request->steps;
  c->ended = dun_sim_finished(run->sim) || (enough && !saves);
  c->stopped = !c->ended && (enough || step.request == STOP);
  if (!c->ended && !c->stopped) DUN_TRY(balance(run, &balanced, c->fallback));
  end_compute(job);
  job->step++;
  step.seconds += balanced.seconds;
  count_step(&c->totals, &step, &balanced);
  if (!step.step && c->request->skip_start) {
    c->totals = (struct totals){0};
    job->usage = (struct dun_usage){0};
    job->compute_seconds = 0;
  }
  if (!step.step) DUN_TRY(show_steps(run));
  DUN_TRY(write_outputs(run, &step, balanced.partitioned ? DUN_DID_PARTITION : 0, c->ended));
  if (c->ended ? saves : c->stopped || step.request != GO_ON) DUN_TRY(write_checkpoint(run));
  const double done = fmax((step.time - sim->time_begin) / (sim->time_end - sim->time_begin),
                           (double)step.step / (double)c->request->steps);
  if (!c->ended) show_progress(job, done, "step %lld, time %.4g", (long long)step.step, step.time);
  return DUN_OK;
}

static dun_status evolve(struct run *run, const struct request *request) {
  struct job *job = &run->job;
  const int64_t first = job->step ? job->step : 1;
  struct course c = {request, .ended = dun_sim_finished(run->sim) || job->step > request->steps};
  watch_for_stops(run);
  if (c.ended) {
    say(job, "The run has ended already");
    return DUN_OK;
  }
  if (run->restarts.resume) {
    DUN_TRY(balance(run, &(struct dun_balance_report){0}, c.fallback));
    DUN_TRY(resume_outputs(run));
  }
  while (!c.ended && !c.stopped) DUN_TRY(take_step(run, &c));
  DUN_TRY(flush_counters(run));
  report_totals(run, &c.totals, job->step - first);
  if (c.stopped) say(job, "Stopped before the end, as asked; --restart goes on from here");
  if (run->settings.sim.check_modules) say(job, "The check found no fault");
  return DUN_OK;
}

/* FIRST:LAST, either of which may be left out, or one step. */
static bool parse_traced(struct request *request) {
  char *end;
  request->first_traced = request->last_traced = strtoll(request->traced, &end, 10);
  if (*end == ':') request->last_traced = *++end ? strtoll(end, &end, 10) : LLONG_MAX;
  return !*end && request->first_traced >= 0 && request->first_traced <= request->last_traced;
}

static int execute(struct run *run, struct request *request) {
  if (!parse_traced(request))
    return misuse(&run_command, "--trace-steps takes FIRST:LAST, not \"%s\"", request->traced);
  for (size_t k = 0; k < request->overrides.count; k++) {
    const char *text = request->overrides.items[k], *colon = strchr(text, ':');
    if (!colon || !(colon = strchr(colon + 1, ':')) || !colon[1])
      return misuse(&run_command, "-P takes Section:key:value, not \"%s\"", text);
  }
#ifdef M_MMAP_THRESHOLD
  /* Or else glibc keeps what rebuilds and snapshots have freed, and it adds up. */
  mallopt(M_MMAP_THRESHOLD, 1 << 19);
  mallopt(M_TRIM_THRESHOLD, 1 << 21);
#endif
  dun_status status = job_begin(&run->job);
  if (!status) status = prepare(run, request);
  if (!status && !run->job.options.dry_run) status = evolve(run, request);
  for (size_t k = 0; k < LOGS; k++) {
    const dun_status closed = dun_log_close(run->logs[k], status ? NULL : &run->job.error);
    if (!status) status = closed;
  }
  free(run->counters);
  dun_checkpoint_close(run->checkpoint);
  dun_balancer_free(run->balancer);
  dun_sim_free(run->sim);
  dun_params_free(run->params);
  free(run->settings.snapshots.list);
  free(run->settings.statistics.list);
  return job_end(&run->job, status);
}

static int run_main(int argc, char **argv) {
  struct run run = {0};
  struct request request = {.steps = INT64_MAX, .traced = "0:99"};
  struct dun_sim_options *sim = &run.settings.sim;
  const struct option_spec options[] = {
      {"steps", 'n', OPTION_COUNT, &request.steps, "N", "stop after step N", 0, INT64_MAX},
      {"param", 'P', OPTION_LIST, &request.overrides, "Section:key:value",
       .help = "set a parameter; may be repeated"},
      {"restart", 'r', OPTION_FLAG, &run.restarts.resume, .help = "go on from the last checkpoint"},
      {"output", 'o', OPTION_TEXT, &run.folder, "DIR",
       .help = "write there, and not in the current folder"},
      {"module", 'm', OPTION_LIST, &run.modules, "FILE.so",
       .help = "add your own physics; may be repeated"},
      {"check", 0, OPTION_FLAG, &sim->check_modules,
       .help = "test the modules as they run, against brute force"},
      {"graph", 0, OPTION_TEXT, &run.graph, "FILE.dot",
       .help = "write a step's tasks, for Graphviz"},
      {"fof", 'u', OPTION_FLAG, &run.settings.fof, .help = "find groups at each snapshot"},
      {"halos", 'x', OPTION_FLAG, &run.settings.halos,
       .help = "and haloes, with their substructure"},
      {"velociraptor", 0, OPTION_FLAG, &run.settings.halos, .help = "SWIFT's name for that"},
      {"no-limiter", 0, OPTION_FLAG, &sim->no_limiter, .help = "never wake a particle early"},
      {"drift-all", 'D', OPTION_FLAG, &sim->drift_all, .help = "drift all particles in every step"},
      {"global-step", 0, OPTION_FLAG, &sim->global_step,
       .help = "give all particles the shortest step"},
      {"reproducible", 0, OPTION_FLAG, &sim->reproducible,
       .help = "give the same bits on any number of threads and ranks"},
      COMPUTE_OPTIONS(run.job.options),
      {"skip-start", 0, OPTION_FLAG, &request.skip_start,
       .help = "leave the load and step 0 out of the timings"},
      {"trace-steps", 0, OPTION_TEXT, &request.traced, "FIRST:LAST",
       .help = "the steps to trace (default: 0:99)"},
      {"hydro", 's', OPTION_FLAG, &run.only_hydro,
       .help = "as in SWIFT: leave out a file's EAGLE sections"},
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
      {0}};
  int code = parse_options(&run_command, options, argc, argv, &run.job.options);
  if (code == KEEP_GOING) code = execute(&run, &request);
  free((void *)request.overrides.items);
  free((void *)run.modules.items);
  return code;
}

const struct command run_command = {
    "run", "FILE.yml", "Evolve gas with SPH, from one of SWIFT's parameter files",
    "Snapshots, logs and checkpoints go to the current folder. SIGTERM, or a file called "
    "stop,\nends a run with a checkpoint; SIGUSR1 only writes one.\n\n"
    "Example:\n  dunlin run clumps.yml --fof -P TimeIntegration:time_end:1e-4\n",
    run_main};
