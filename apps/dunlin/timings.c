/* The file of timings: flat JSON, with a member a line. */
#include "cli.h"

#include <sched.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/utsname.h>
#include <unistd.h>

double peak_bytes(void) {
  struct rusage usage = {0};
  (void)getrusage(RUSAGE_SELF, &usage);
  return 1024.0 * (double)usage.ru_maxrss / (is_predicted() ? dun_rank_count(all_ranks()) : 1);
}

void add_timings(struct job *job, const struct timing *timings, size_t count) {
  for (size_t k = 0; k < count; k++) {
    const size_t used = strlen(job->more_timings);
    snprintf(job->more_timings + used, sizeof job->more_timings - used, "  \"%s\": %.15g,\n",
             timings[k].name, timings[k].value);
  }
}

static void put_text(FILE *stream, const char *name, const char *text) {
  fprintf(stream, "  \"%s\": \"", name);
  for (; *text && *text != '\n'; text++)
    fputc(*text < ' ' || *text > '~' || *text == '"' || *text == '\\' ? '?' : *text, stream);
  fputs("\",\n", stream);
}

static void describe_machine(FILE *stream) {
  struct utsname system = {0};
  char line[256] = "";
  FILE *cpus = fopen("/proc/cpuinfo", "r");
  while (cpus && fgets(line, sizeof line, cpus) && strncmp(line, "model name", 10) != 0)
    *line = '\0';
  if (cpus) (void)fclose(cpus);
  (void)uname(&system);
  put_text(stream, "version", dun_version());
  put_text(stream, "compiler", __VERSION__);
  put_text(stream, "host", system.nodename);
  put_text(stream, "processor", strstr(line, ": ") ? strstr(line, ": ") + 2 : system.machine);
  fprintf(stream, "  \"cpus\": %ld,\n", sysconf(_SC_NPROCESSORS_ONLN));
}

struct summary {
  const struct job *job;
  bool crowded;
};

static dun_status write_timings(FILE *stream, const void *data, struct dun_error *error) {
  const struct summary *summary = data;
  const struct job *job = summary->job;
  const struct dun_usage *usage = &job->usage;
  (void)error;
  fprintf(stream,
          "{\n  \"predicted\": %d,\n  \"compute_seconds\": %.6f,\n  \"total_seconds\": %.6f,\n"
          "  \"peak_bytes\": %.0f,\n%s  \"idle_seconds\": %.6f,\n  \"waiting_seconds\": %.6f,\n"
          "  \"serial_seconds\": %.6f,\n  \"sent_messages\": %.0f,\n  \"sent_bytes\": %.0f,\n",
          is_predicted(), job->compute_seconds, seconds_now() - job->started, job->peak_bytes,
          job->more_timings, usage->idle, usage->waiting, usage->serial, usage->messages,
          usage->bytes);
  for (const struct dun_kind *kind = usage->kinds; kind < usage->kinds + usage->count; kind++)
    if (kind->seconds > 0) fprintf(stream, "  \"in %s\": %.6f,\n", kind->name, kind->seconds);
  describe_machine(stream);
  fprintf(
      stream,
      "  \"oversubscribed\": %d,\n  \"copies\": %lld,\n  \"ranks\": %d,\n  \"threads\": %d\n}\n",
      summary->crowded, (long long)job->options.copies, dun_rank_count(all_ranks()),
      dun_pool_threads(job->pool));
  return DUN_OK;
}

/* The compute time and the memory are those of the rank that has most. */
dun_status save_timings(struct job *job) {
  double most[] = {job->compute_seconds, peak_bytes(), dun_pool_is_crowded(job->pool)};
  DUN_TRY(dun_combine(all_ranks(), DUN_MOST, DUN_F64, most, COUNT(most), &job->error));
  DUN_TRY(dun_combine_usage(all_ranks(), &job->usage, &job->error));
  job->compute_seconds = most[0];
  job->peak_bytes = most[1];
  const struct summary summary = {job, most[2] > 0};
  return speaks() ? dun_write_file(job->options.timings, write_timings, &summary, &job->error)
                  : DUN_OK;
}
