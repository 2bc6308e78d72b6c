/* Snapshots, group catalogues and logs, as they fall due. */
#include "run.h"

#include <dunlin/fof.h>
#include <dunlin/sph.h>

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

enum { GROUPS_SHOWN = 5 };

static void numbered_path(const struct run *run, const char *basename, int number,
                          char path[PATH_MAX]) {
  const char *subdir = run->settings.subdir;
  const bool here = !strcmp(subdir, ".") || basename[0] == '/';
  snprintf(path, PATH_MAX, "%s%s%s_%04d.hdf5", here ? "" : subdir, here ? "" : "/", basename,
           number);
}

dun_status protect_input(struct run *run) {
  struct schedule schedule = run->settings.snapshots;
  struct stat input, output;
  if (stat(run->input, &input)) return DUN_OK;
  for (int number = 0;; number++, schedule.next++) {
    char path[PATH_MAX];
    numbered_path(run, run->settings.basename, number, path);
    if (!stat(path, &output) && output.st_dev == input.st_dev && output.st_ino == input.st_ino)
      return dun_params_reject(run->params, "Snapshots:basename", DUN_INVALID,
                               "a snapshot would overwrite the initial conditions; change it",
                               &run->job.error);
    if (next_output(run, &schedule) >= run->settings.sim.time_end) return DUN_OK;
  }
}

static void show_groups(struct run *run, const struct dun_table *groups) {
  const int64_t *ids = dun_table_data(groups, "GroupIDs"), *sizes = dun_table_data(groups, "Sizes");
  const double *masses = dun_table_data(groups, "Masses"), *x = dun_table_data(groups, "Centres");
  const float *radii = dun_table_data(groups, "Radii");
  if (groups->rows)
    say(&run->job, "  %8s %10s %11s %11s   %s", "group", "particles", "mass", "radius", "centre");
  for (size_t g = 0; g < groups->rows && g < GROUPS_SHOWN; g++)
    say(&run->job, "  %8lld %10lld %11.4g %11.4g   %.5g, %.5g, %.5g", (long long)ids[g],
        (long long)sizes[g], masses[g], (double)radii[g], x[3 * g], x[3 * g + 1], x[3 * g + 2]);
}

static dun_status find_groups(struct run *run, const struct dun_output_options *output, bool show,
                              struct dun_table *groups, int64_t *labels) {
  const struct settings *settings = &run->settings;
  const struct dun_fof_options options = {settings->linking_length, settings->min_group_size};
  const double start = seconds_now();
  DUN_TRY(dun_sim_fof(run->sim, &options, groups, labels, &run->job.error));
  run->job.compute_seconds += seconds_now() - start;

  int64_t *ids = dun_table_data(groups, "GroupIDs");
  for (size_t g = 0; g < groups->rows; g++) ids[g] += settings->first_group - 1;
  for (size_t row = 0; row < dun_sim_count(run->sim); row++)
    labels[row] = labels[row] < 0 ? output->no_group : labels[row] + settings->first_group - 1;
  char path[PATH_MAX];
  numbered_path(run, settings->fof_basename, run->snapshots, path);
  DUN_TRY(dun_write_catalogue(path, run->sim, groups, output, &run->job.error));
  say(&run->job, "Wrote %s: %zu groups of %lld or more", path, groups->rows,
      (long long)settings->min_group_size);
  if (show) show_groups(run, groups);
  return DUN_OK;
}

static dun_status write_snapshot(struct run *run, bool last) {
  const double support = DUN_SPH_KERNEL_SUPPORT, eta = run->settings.eta;
  const struct dun_fact facts[] = {
      {"Scheme", .text = "Minimal density-energy SPH"},
      {"Kernel function", .text = "Cubic spline (M4)"},
      {"Kernel gamma", .value = support},
      {"Kernel eta", .value = eta},
      {"Kernel target N_ngb", .value = 4 * M_PI / 3 * pow(support * eta, 3)},
      {"Adiabatic index", .value = DUN_SPH_ADIABATIC_INDEX},
      {"Dimension", .value = 3},
      {0}};
  struct dun_output_options output = run->settings.output;
  output.facts = facts;

  struct dun_table groups = {0}, members = {.rows = dun_sim_count(run->sim)};
  int64_t *labels = NULL;
  char path[PATH_MAX];
  dun_status status = DUN_OK;
  if (run->settings.fof)
    status = dun_table_add(&members, "FOFGroupIDs", DUN_I64, 1, &labels, &run->job.error);
  if (labels) status = find_groups(run, &output, last, &groups, labels);
  numbered_path(run, run->settings.basename, run->snapshots++, path);
  if (!status) status = dun_write_snapshot(path, run->sim, labels, &output, &run->job.error);
  if (!status) say(&run->job, "Wrote %s at time %g", path, dun_sim_time(run->sim));
  dun_table_clear(&groups);
  dun_table_clear(&members);
  return status;
}

/* Only once step 0 has succeeded, so that bad input leaves nothing behind. */
static dun_status open_logs(struct run *run) {
  char path[PATH_MAX];
  snprintf(path, sizeof path, "%s.txt", run->settings.steps_name);
  DUN_TRY(dun_log_open_steps(path, run->sim, dun_pool_threads(run->job.pool), &run->step_log,
                             &run->job.error));
  snprintf(path, sizeof path, "%s.txt", run->settings.statistics_name);
  return dun_log_open_statistics(path, &run->settings.output.units, &run->statistics_log,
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

dun_status write_outputs(struct run *run, const struct dun_step_report *step, bool last) {
  struct dun_error *error = &run->job.error;
  struct settings *settings = &run->settings;
  int did = 0;
  if (!run->step_log) DUN_TRY(open_logs(run));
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
