/* A subcommand's pool, messages, progress line and timings. */
#include "cli.h"

#include <stdarg.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

double seconds_now(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

bool is_same_file(const char *path, const char *other) {
  struct stat a, b;
  return !stat(path, &a) && !stat(other, &b) && a.st_dev == b.st_dev && a.st_ino == b.st_ino;
}

dun_status job_begin(struct job *job) {
  job->started = seconds_now();
  const struct dun_pool_options options = {(int)job->options.threads,
                                           job->options.pin ? DUN_PIN_ALWAYS : DUN_PIN_AUTO,
                                           job->alone ? NULL : all_ranks()};
  return dun_pool_create(&options, &job->pool, &job->error);
}

static void clear_progress(struct job *job) {
  if (job->on_progress_line) fputs("\r\033[K", stderr);
  job->on_progress_line = false;
}

static dun_status write_timings(FILE *stream, const void *data, struct dun_error *error) {
  const struct job *job = data;
  (void)error;
  fprintf(stream,
          "{\n  \"compute_seconds\": %.6f,\n  \"total_seconds\": %.6f,\n  \"peak_bytes\": %.0f,\n"
          "%s  \"ranks\": %d,\n  \"threads\": %d\n}\n",
          job->compute_seconds, seconds_now() - job->started, job->peak_bytes, job->more_timings,
          dun_rank_count(all_ranks()), dun_pool_threads(job->pool));
  return DUN_OK;
}

void add_timings(struct job *job, const struct timing *timings, size_t count) {
  for (size_t k = 0; k < count; k++) {
    const size_t used = strlen(job->more_timings);
    snprintf(job->more_timings + used, sizeof job->more_timings - used, "  \"%s\": %.15g,\n",
             timings[k].name, timings[k].value);
  }
}

/* Times and memory are those of the rank that has most. */
static dun_status save_timings(struct job *job) {
  struct rusage usage;
  if (getrusage(RUSAGE_SELF, &usage)) return dun_fail(&job->error, DUN_SYSTEM, "no resource usage");
  double most[] = {job->compute_seconds, 1024.0 * (double)usage.ru_maxrss};
  DUN_TRY(dun_combine(all_ranks(), DUN_MOST, DUN_F64, most, COUNT(most), &job->error));
  job->compute_seconds = most[0];
  job->peak_bytes = most[1];
  return speaks() ? dun_write_file(job->options.timings, write_timings, job, &job->error) : DUN_OK;
}

int job_end(struct job *job, dun_status status) {
  clear_progress(job);
  if (!status && job->options.timings) status = save_timings(job);
  status = dun_agree(all_ranks(), status, &job->error);
  dun_pool_free(job->pool);
  if (status && speaks()) fprintf(stderr, "dunlin: error: %s\n", job->error.message);
  return status ? EXIT_FAILED : EXIT_SUCCESS;
}

static void print_line(struct job *job, FILE *stream, const char *lead, const char *format,
                       va_list arguments) {
  if (!speaks()) return;
  clear_progress(job);
  fputs(lead, stream);
  vfprintf(stream, format, arguments);
  fputc('\n', stream);
  fflush(stream);
}

void say(struct job *job, const char *format, ...) {
  va_list arguments;
  va_start(arguments, format);
  if (!job->options.quiet) print_line(job, stdout, "", format, arguments);
  va_end(arguments);
}

void warn(struct job *job, const char *format, ...) {
  va_list arguments;
  va_start(arguments, format);
  print_line(job, stderr, "dunlin: warning: ", format, arguments);
  va_end(arguments);
}

static void print_duration(double seconds) {
  if (seconds < 100)
    fprintf(stderr, "%.0f s", seconds);
  else if (seconds < 6000)
    fprintf(stderr, "%.0f min", seconds / 60);
  else
    fprintf(stderr, "%.1f h", seconds / 3600);
}

/* A terminal gets one line that is redrawn; a log gets a new one at widening intervals. */
void show_progress(struct job *job, double done, const char *format, ...) {
  const double now = seconds_now();
  if (job->progress_began == 0) job->progress_began = job->progress_shown = now;
  if (job->options.quiet || !speaks() || done <= 0 || now - job->progress_shown < 0.2) return;
  const double spent = now - job->progress_began;
  const bool terminal = isatty(STDERR_FILENO);
  if (!terminal && now - job->progress_shown < 2 + (spent < 600 ? spent / 10 : 60)) return;
  job->progress_shown = now;
  clear_progress(job);
  va_list arguments;
  va_start(arguments, format);
  fprintf(stderr, "%5.1f%%  ", 100 * done);
  vfprintf(stderr, format, arguments);
  va_end(arguments);
  fputs(", about ", stderr);
  print_duration(spent * (1 - done) / done);
  fputs(terminal ? " left" : " left\n", stderr);
  job->on_progress_line = terminal;
}
