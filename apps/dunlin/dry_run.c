/* --dry-run: how much memory a job needs, and whether its input is sound. */
#include "cli.h"

#include <math.h>
#include <unistd.h>

/* The program with its libraries, and MPI's buffers; and what copies and imbalance add to a share.
 */
#define FIXED_BYTES 25e6
#define MPI_BYTES 25e6
#define SHARE_FACTOR 1.5

bool should_read(struct job *job, double count, double bytes_each) {
  if (!job->options.dry_run) return true;
  const int ranks = dun_rank_count(all_ranks());
  const double all = count * bytes_each, shared = FIXED_BYTES + MPI_BYTES;
  const double each = ranks > 1 ? shared + SHARE_FACTOR * all / ranks : FIXED_BYTES + all;
  say(job, "Estimated memory: %.0f MB on %s; on R ranks, %.0f + %.0f / R MB each", 1e-6 * each,
      ranks > 1 ? "each of these ranks" : "one rank", 1e-6 * shared, 1e-6 * SHARE_FACTOR * all);
  return ranks > 1 || each < (double)sysconf(_SC_PHYS_PAGES) * (double)sysconf(_SC_PAGESIZE) / 2;
}

static dun_status check_values(struct job *job, const struct dun_table *particles) {
  for (const struct dun_array *a = particles->arrays;
       (size_t)(a - particles->arrays) < particles->count; a++)
    for (size_t k = 0; k < particles->rows * a->width && a->type < DUN_U64; k++)
      if (!isfinite(dun_real_at(a, k)))
        return dun_fail(&job->error, DUN_INVALID,
                        "%s: %s has %g in row %llu (counting from 0); it must be finite",
                        job->options.operand, a->name, dun_real_at(a, k),
                        (unsigned long long)(particles->first_row + k / a->width));
  return DUN_OK;
}

dun_status check_dry_run(struct job *job, const struct dun_table *particles) {
  DUN_TRY(dun_agree(all_ranks(), particles ? check_values(job, particles) : DUN_OK, &job->error));
  say(job, particles ? "The dry run found no fault"
                     : "The dry run found no fault in the header. The particles were not read, "
                       "since they need over half of this machine's memory");
  return DUN_OK;
}
