/* A run's two logs, in SWIFT's columns. They grow a whole line at a time, so that they can be
 * watched. A log is used by one thread at a time.
 *
 * All ranks make the same calls. Rank 0 writes, and on the others a log is NULL. A failure to write
 * is that rank's alone, until it calls dun_agree(). */
#ifndef DUNLIN_LOGS_H
#define DUNLIN_LOGS_H

#include <dunlin/sim.h>
#include <dunlin/units.h>

struct dun_log;

/* What else a step did, for the log of steps. */
enum { DUN_DID_PARTITION = 4, DUN_DID_STATISTICS = 8, DUN_DID_SNAPSHOT = 16, DUN_DID_FOF = 128 };

/* Each replaces the file at `path` with a header. The adiabatic index gives the unit of entropy. */
DUN_API dun_status dun_log_open_steps(const char *path, const struct dun_sim *sim, int threads,
                                      struct dun_log **log, struct dun_error *error);
DUN_API dun_status dun_log_open_statistics(const char *path, const struct dun_sim *sim,
                                           const struct dun_units *units, double adiabatic_index,
                                           struct dun_log **log, struct dun_error *error);

DUN_API dun_status dun_log_step(struct dun_log *log, const struct dun_step_report *report, int did,
                                struct dun_error *error);
/* Collective. At the viewing time. Quantities that no module provides are 0, and totals that SWIFT
 * lacks follow its columns. */
DUN_API dun_status dun_log_statistics(struct dun_log *log, struct dun_sim *sim, int64_t step,
                                      struct dun_error *error);

/* Frees the log, even if it fails. NULL is ignored. */
DUN_API dun_status dun_log_close(struct dun_log *log, struct dun_error *error);

#endif
