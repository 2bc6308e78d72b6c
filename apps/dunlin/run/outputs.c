/* Snapshots and logs, as they fall due. */
#include "run.h"

#include <stdlib.h>
#include <string.h>

void output_path(const struct run *run, const char *name, char path[PATH_MAX]) {
  const bool here = !run->folder || *name == '/';
  snprintf(path, PATH_MAX, "%.2000s%s%.2000s", here ? "" : run->folder, here ? "" : "/", name);
}

void numbered_path(const struct run *run, const char *basename, int64_t number, const char *ending,
                   char path[PATH_MAX]) {
  const char *subdir = run->settings.subdir;
  const bool here = !strcmp(subdir, ".") || basename[0] == '/';
  char name[PATH_MAX];
  snprintf(name, PATH_MAX, "%s%s%s_%04lld%s", here ? "" : subdir, here ? "" : "/", basename,
           (long long)number, ending);
  output_path(run, name, path);
}

/* Several files get a folder of their own, as SWIFT's do. */
static void snapshot_path(const struct run *run, int64_t number, char path[PATH_MAX]) {
  const char *basename = run->settings.basename, *slash = strrchr(basename, '/');
  numbered_path(run, basename, number, ".hdf5", path);
  if (run->settings.output.files < 2 || dun_rank_count(all_ranks()) < 2) return;
  const size_t folder = strlen(path) - strlen(".hdf5");
  snprintf(path + folder, PATH_MAX - folder, "/%s_%04lld.hdf5", slash ? slash + 1 : basename,
           (long long)number);
}

/* As the snapshot itself, or as one of its pieces. */
static bool would_replace(const struct run *run, char path[PATH_MAX]) {
  const size_t stem = strlen(path) - strlen(".hdf5");
  bool same = is_same_file(path, run->input);
  for (int file = 0;
       file < run->settings.output.files && file < dun_rank_count(all_ranks()) && !same; file++) {
    snprintf(path + stem, PATH_MAX - stem, ".%d.hdf5", file);
    same = is_same_file(path, run->input);
  }
  return same;
}

dun_status protect_input(struct run *run) {
  struct schedule schedule = run->settings.snapshots;
  if (!speaks() || run->restarts.resume) return DUN_OK;
  for (int number = 0;; number++, schedule.next++) {
    char path[PATH_MAX];
    snapshot_path(run, number, path);
    if (would_replace(run, path))
      return dun_params_reject(run->params, "Snapshots:basename", DUN_INVALID,
                               "a snapshot would overwrite the initial conditions; change it",
                               &run->job.error);
    if (next_output(run, &schedule) >= run->settings.sim.time_end) return DUN_OK;
  }
}

static dun_status write_snapshot(struct run *run, bool last) {
  const struct dun_sph *sph = &run->settings.sph;
  const int dimensions = run->settings.sim.dimensions;
  const double support = (double)sph->kernel.support, eta = (double)sph->eta;
  const double ball = dimensions == 1 ? 2 : dimensions == 2 ? M_PI : 4 * M_PI / 3;
  const struct dun_fact facts[] = {
      {"Scheme", .text = run->scheme->title},
      {"Dimension", .value = dimensions},
      {run->scheme->module ? "Kernel function" : NULL, .text = sph->kernel.name},
      {"Kernel gamma", .value = support},
      {"Kernel eta", .value = eta},
      {"Kernel target N_ngb", .value = ball * pow(support * eta, dimensions)},
      {"Adiabatic index", .value = (double)sph->adiabatic_index},
      {0}};
  struct dun_output_options output = run->settings.output;
  output.facts = facts;

  struct dun_table groups = {0}, members = {0};
  const bool fof = run->settings.fof;
  char path[PATH_MAX];
  dun_status status = fof ? find_groups(run, &output, last, &groups, &members) : DUN_OK;
  if (!status && run->settings.halos) status = find_halos(run);
  snapshot_path(run, run->snapshots++, path);
  const bool writes = !run->job.options.no_output;
  if (!status && writes)
    status = dun_write_snapshot(path, run->sim, fof ? &members : NULL, &output, &run->job.error);
  if (!status && writes) say(&run->job, "Wrote %s at time %g", path, dun_sim_time(run->sim));
  dun_table_clear(&groups);
  dun_table_clear(&members);
  numbered_path(run, run->settings.basename, run->snapshots - 1, ".svg", path);
  return status || !writes ? status : verify(run, path);
}

/* Only once step 0 has succeeded, so that bad input leaves nothing behind. */
static dun_status open_logs(struct run *run) {
  const struct settings *s = &run->settings;
  const char *const names[LOGS] = {s->steps_name, s->statistics_name, "counters"};
  struct dun_error *error = &run->job.error;
  for (int k = 0; k < LOGS; k++) {
    char name[PATH_MAX], path[PATH_MAX];
    snprintf(name, sizeof name, "%s.%s", names[k], k == COUNTER_LOG ? "csv" : "txt");
    output_path(run, name, path);
    DUN_TRY(dun_log_open(path, all_ranks(), (uint64_t)run->log_lengths[k], &run->logs[k], error));
  }
  DUN_TRY(
      dun_log_head_steps(run->logs[STEP_LOG], run->sim, dun_pool_threads(run->job.pool), error));
  DUN_TRY(dun_log_head_statistics(run->logs[STATISTICS_LOG], run->sim, &s->output.units,
                                  (double)s->sph.adiabatic_index, error));
  return start_counters(run);
}

/* The next time to write, or NaN. The state in which a run ends is always written. */
static double take_due(const struct run *run, struct schedule *schedule, double now, bool last) {
  const double time = next_output(run, schedule);
  if (last ? time <= now : time < dun_sim_next_time(run->sim)) {
    schedule->next++;
    return schedule->last = time;
  }
  return last && schedule->last != now ? schedule->last = now : (double)NAN;
}

/* `now` is the time of the last step. */
static dun_status write_due(struct run *run, double now, bool last, int *did) {
  struct dun_error *error = &run->job.error;
  struct settings *settings = &run->settings;
  for (double time; !isnan(time = take_due(run, &settings->statistics, now, last));) {
    DUN_TRY(dun_sim_view(run->sim, time, error));
    DUN_TRY(dun_log_statistics(run->logs[STATISTICS_LOG], run->sim, run->job.step - 1, error));
    *did |= DUN_DID_STATISTICS;
  }
  for (double time; !isnan(time = take_due(run, &settings->snapshots, now, last));) {
    DUN_TRY(dun_sim_view(run->sim, time, error));
    DUN_TRY(write_snapshot(run, last));
    DUN_TRY(write_census(run));
    DUN_TRY(flush_counters(run));
    *did |= DUN_DID_SNAPSHOT | (settings->fof ? DUN_DID_FOF : 0);
  }
  return DUN_OK;
}

dun_status resume_outputs(struct run *run) {
  struct schedule *const schedules[] = {&run->settings.statistics, &run->settings.snapshots};
  DUN_TRY(open_logs(run));
  for (size_t k = 0; k < COUNT(schedules); k++)
    while (next_output(run, schedules[k]) < dun_sim_next_time(run->sim)) schedules[k]->next++;
  return DUN_OK;
}

dun_status write_outputs(struct run *run, const struct dun_step_report *step, int did, bool last) {
  if (!step->step) DUN_TRY(open_logs(run));
  DUN_TRY(count_usage(run, step));
  DUN_TRY(write_due(run, step->time, last, &did));
  return dun_log_step(run->logs[STEP_LOG], step, did, &run->job.error);
}
