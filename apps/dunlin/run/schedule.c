/* The times of snapshots and statistics: evenly spaced, or from a list. */
#include "run.h"

#include <stdlib.h>
#include <string.h>

/* Times this close to either end of the run, as a share of it, count as being there. */
#define ROUNDING 1e-12
#define MOST_OUTPUTS 1e7

static dun_status parse_list(struct schedule *schedule, const char *path, char *text,
                             struct dun_error *error) {
  size_t number = 1;
  for (char *line; (line = strsep(&text, "\n")); number++) {
    line += strspn(line, " \t");
    if (*line == '#' && number == 1 && !strcasestr(line, "time"))
      return dun_fail(error, DUN_UNSUPPORTED,
                      "%s:1: expected \"# Time\"; redshifts and scale factors need cosmology",
                      path);
    if (*line == '#' || !*line) continue;
    char *end;
    const double time = strtod(line, &end);
    const bool parsed = end > line;
    end += strspn(end, " \t");
    if (!parsed || !isfinite(time) || (*end && *end != '#'))
      return dun_fail(error, DUN_INVALID, "%s:%zu: expected one time, not \"%.80s\"", path, number,
                      line);
    if (schedule->count && time <= schedule->list[schedule->count - 1])
      return dun_fail(error, DUN_INVALID, "%s:%zu: the times must increase", path, number);
    schedule->list[schedule->count++] = time;
  }
  return DUN_OK;
}

static dun_status read_list(struct run *run, struct schedule *schedule) {
  char path[PATH_MAX], *text;
  locate_file(run, schedule->list_file, path);
  DUN_TRY(dun_read_text(path, 1 << 26, &text, &run->job.error));
  schedule->list = calloc(strlen(text) / 2 + 1, sizeof *schedule->list);
  const dun_status status =
      schedule->list ? parse_list(schedule, path, text, &run->job.error)
                     : dun_fail(&run->job.error, DUN_NO_MEMORY, "out of memory for %s", path);
  free(text);
  return status;
}

dun_status start_schedule(struct run *run, struct schedule *schedule, const char *section) {
  const struct dun_sim_options *sim = &run->settings.sim;
  const double span = sim->time_end - sim->time_begin, begin = sim->time_begin - ROUNDING * span;
  char key[64];
  snprintf(key, sizeof key, "%s:%s", section, schedule->listed ? "output_list" : "delta_time");
  schedule->last = NAN;
  if (!dun_params_find(run->params, key))
    return dun_params_missing(run->params, key, &run->job.error);
  if (schedule->listed) {
    DUN_TRY(read_list(run, schedule));
    while ((size_t)schedule->next < schedule->count && schedule->list[schedule->next] < begin)
      schedule->next++;
    return DUN_OK;
  }
  if (!(schedule->interval * MOST_OUTPUTS > span))
    return dun_params_reject(run->params, key, DUN_INVALID,
                             "it must be above 0, and give under ten million outputs",
                             &run->job.error);
  if (schedule->first < begin)
    schedule->first += ceil((begin - schedule->first) / schedule->interval) * schedule->interval;
  return DUN_OK;
}

double next_output(const struct run *run, const struct schedule *schedule) {
  const struct dun_sim_options *sim = &run->settings.sim;
  const double rounding = ROUNDING * (sim->time_end - sim->time_begin);
  if (schedule->listed && (size_t)schedule->next >= schedule->count) return INFINITY;
  const double time = schedule->listed
                          ? schedule->list[schedule->next]
                          : schedule->first + (double)schedule->next * schedule->interval;
  if (time < sim->time_begin + rounding) return sim->time_begin;
  if (time < sim->time_end - rounding) return time;
  return time <= sim->time_end + rounding ? sim->time_end : (double)INFINITY;
}
