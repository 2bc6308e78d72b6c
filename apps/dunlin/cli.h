/* What the subcommands share: options, messages, progress and timings. */
#ifndef CLI_H
#define CLI_H

#include <dunlin/files.h>
#include <dunlin/scheduler.h>

#include <stdbool.h>

#define COUNT(array) (sizeof(array) / sizeof(array)[0])

enum { EXIT_FAILED = 1, EXIT_MISUSE = 2, KEEP_GOING = -1 };

/* launch.c. The first is false, and has said why, if the program cannot go on. */
bool join_ranks(void);
void leave_ranks(void);
/* Does nothing in a plain run, or in a build without OpenSHMEM. */
void start_shmem(void);
/* NULL in a plain run. */
struct dun_ranks *all_ranks(void);
/* Only one rank prints. */
static inline bool speaks(void) {
  return !dun_rank(all_ranks());
}

enum option_kind {
  OPTION_FLAG,    /* sets a bool, if it has a target */
  OPTION_COUNT,   /* int64_t, from `least` to `most` */
  OPTION_LENGTH,  /* double, finite and above 0 */
  OPTION_NUMBER,  /* double, finite */
  OPTION_TEXT,    /* const char * */
  OPTION_LIST,    /* struct text_list; may be repeated */
  OPTION_LACKING, /* asks for the physics that `help` names, and is refused */
};

struct option_spec {
  const char *name;
  char letter;
  enum option_kind kind;
  void *target;
  const char *value; /* its name in the help */
  const char *help;  /* NULL hides the option */
  int64_t least, most;
};

struct text_list {
  const char **items; /* the caller frees it */
  size_t count;
};

/* What every subcommand takes. */
struct common_options {
  const char *operand;
  int64_t threads;
  bool pin, quiet;
  const char *timings;
};

struct command {
  const char *name, *operand, *summary;
  const char *details; /* ends with an example */
  int (*run)(int argc, char **argv);
};

extern const struct command init_command, run_command, fof_command, dbscan_command, info_command,
    render_command, merge_command, halos_command;

/* `options` ends at a NULL name. Returns KEEP_GOING, or the code to exit with. */
int parse_options(const struct command *command, const struct option_spec *options, int argc,
                  char **argv, struct common_options *common);
int misuse(const struct command *command, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* SplitMix64's finaliser. */
static inline uint64_t scramble(uint64_t z) {
  z = (z ^ z >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
  z = (z ^ z >> 27) * UINT64_C(0x94d049bb133111eb);
  return z ^ z >> 31;
}

/* Whether both exist, and are one file under any names. */
bool is_same_file(const char *path, const char *other);

/* extent.c: the least and the most on each axis, over all ranks, leaving out what is not finite. */
dun_status find_extent(const struct dun_table *particles, double *least, double *most,
                       struct dun_error *error);

/* A subcommand's run, from its pool to its exit code. */
struct job {
  struct common_options options;
  bool alone; /* its pool is this rank's own */
  struct dun_pool *pool;
  struct dun_error error;
  double started, compute_seconds, peak_bytes;
  char more_timings[1024]; /* JSON members, each followed by a comma */
  double progress_began, progress_shown;
  bool on_progress_line;
};

double seconds_now(void);
dun_status job_begin(struct job *job);
struct timing {
  const char *name;
  double value;
};
void add_timings(struct job *job, const struct timing *timings, size_t count);
/* Writes the timings, reports `status`, and returns the exit code. */
int job_end(struct job *job, dun_status status);

/* To standard output, unless the job is quiet. Both add the newline. */
void say(struct job *job, const char *format, ...) __attribute__((format(printf, 2, 3)));
void warn(struct job *job, const char *format, ...) __attribute__((format(printf, 2, 3)));
/* Call it often: it shows a line with the time left now and then, on standard error. */
void show_progress(struct job *job, double done, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

#endif
