/* Snapshots and logs, as they fall due. */
#include "run.h"

#include <stdlib.h>
#include <string.h>

void numbered_path(const struct run *run, const char *basename, int number, const char *ending,
                   char path[PATH_MAX]) {
  const char *subdir = run->settings.subdir;
  const bool here = !strcmp(subdir, ".") || basename[0] == '/';
  snprintf(path, PATH_MAX, "%s%s%s_%04d%s", here ? "" : subdir, here ? "" : "/", basename, number,
           ending);
}

/* Several files get a folder of their own, as SWIFT's do. */
static void snapshot_path(const struct run *run, int number, char path[PATH_MAX]) {
  const char *basename = run->settings.basename, *slash = strrchr(basename, '/');
  numbered_path(run, basename, number, ".hdf5", path);
  if (run->settings.output.files < 2 || dun_rank_count(all_ranks()) < 2) return;
  const size_t folder = strlen(path) - strlen(".hdf5");
  snprintf(path + folder, PATH_MAX - folder, "/%s_%04d.hdf5", slash ? slash + 1 : basename, number);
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
  if (!speaks()) return DUN_OK;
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
  if (!status)
    status = dun_write_snapshot(path, run->sim, fof ? &members : NULL, &output, &run->job.error);
  if (!status) say(&run->job, "Wrote %s at time %g", path, dun_sim_time(run->sim));
  dun_table_clear(&groups);
  dun_table_clear(&members);
  numbered_path(run, run->settings.basename, run->snapshots - 1, ".svg", path);
  return status ? status : verify(run, path);
}

/* Only once step 0 has succeeded, so that bad input leaves nothing behind. */
static dun_status open_logs(struct run *run) {
  char path[PATH_MAX];
  snprintf(path, sizeof path, "%s.txt", run->settings.steps_name);
  DUN_TRY(dun_log_open_steps(path, run->sim, dun_pool_threads(run->job.pool), &run->step_log,
                             &run->job.error));
  snprintf(path, sizeof path, "%s.txt", run->settings.statistics_name);
  return dun_log_open_statistics(path, run->sim, &run->settings.output.units,
                                 (double)run->settings.sph.adiabatic_index, &run->statistics_log,
                                 &run->job.error);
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

dun_status write_outputs(struct run *run, const struct dun_step_report *step, int did, bool last) {
  struct dun_error *error = &run->job.error;
  struct settings *settings = &run->settings;
  if (!step->step) DUN_TRY(open_logs(run));
  for (double time; !isnan(time = take_due(run, &settings->statistics, step->time, last));) {
    DUN_TRY(dun_sim_view(run->sim, time, error));
    DUN_TRY(dun_log_statistics(run->statistics_log, run->sim, step->step, error));
    did |= DUN_DID_STATISTICS;
  }
  for (double time; !isnan(time = take_due(run, &settings->snapshots, step->time, last));) {
    DUN_TRY(dun_sim_view(run->sim, time, error));
    DUN_TRY(write_snapshot(run, last));
    did |= DUN_DID_SNAPSHOT | (settings->fof ? DUN_DID_FOF : 0);
  }
  return dun_log_step(run->step_log, step, did, error);
}
