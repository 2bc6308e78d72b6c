/* Numbering the groups of all ranks: a sample sort, which leaves each rank a stretch of the table.
 */
#include "kernels/fof/fof.h"

enum { SAMPLES_PER_RANK = 16 };

/* Centres decide only in a file whose IDs repeat. */
static int by_size(const void *a, const void *b) {
  const struct dun_fof_row *x = a, *y = b;
  if (x->size != y->size) return x->size > y->size ? -1 : 1;
  if (x->least_id != y->least_id) return x->least_id < y->least_id ? -1 : 1;
  for (int d = 0; d < 3; d++)
    if (x->centre[d] != y->centre[d]) return x->centre[d] < y->centre[d] ? -1 : 1;
  return 0;
}

struct numbering {
  struct dun_ranks *ranks;
  struct dun_route route;
  uint32_t *to;
  struct dun_fof_row *samples, *all_samples, *arrived;
  int64_t *numbers, *answered;
};

/* Rank 0 gets at least the first SAMPLES_PER_RANK groups, or all that there are. */
static dun_status choose_ranks(struct numbering *n, const struct dun_fof_row *rows, size_t count,
                               struct dun_error *error) {
  const size_t size = (size_t)dun_rank_count(n->ranks);
  uint64_t total = count;
  DUN_TRY(dun_combine(n->ranks, DUN_SUM, DUN_U64, &total, 1, error));
  const size_t stride = DUN_MAX(total / (SAMPLES_PER_RANK * size), 1);
  size_t samples = 0;
  n->samples = dun_alloc(count / stride + 1, sizeof *rows);
  n->to = dun_alloc(count, sizeof *n->to);
  if (!n->samples || !n->to) return dun_no_memory(error, "the groups");
  for (size_t k = stride / 2; k < count; k += stride) n->samples[samples++] = rows[k];
  DUN_TRY(dun_gather_all(n->ranks, n->samples, samples, sizeof *rows, &n->all_samples, &samples,
                         error));
  qsort(n->all_samples, samples, sizeof *rows, by_size);
  const size_t each = DUN_MAX(samples / size, SAMPLES_PER_RANK);
  for (size_t k = 0, rank = 0; k < count; k++) {
    while (rank + 1 < size && (rank + 1) * each < samples &&
           by_size(&n->all_samples[(rank + 1) * each], &rows[k]) <= 0)
      rank++;
    n->to[k] = (uint32_t)rank;
  }
  return DUN_OK;
}

static dun_status tabulate(const struct dun_fof_row *rows, struct dun_table *table,
                           struct dun_error *error) {
  int64_t *ids, *sizes;
  double *masses, *centres;
  float *radii;
  DUN_TRY(dun_table_add(table, "GroupIDs", DUN_I64, 1, &ids, error));
  DUN_TRY(dun_table_add(table, "Sizes", DUN_I64, 1, &sizes, error));
  DUN_TRY(dun_table_add(table, "Masses", DUN_F64, 1, &masses, error));
  DUN_TRY(dun_table_add(table, "Centres", DUN_F64, 3, &centres, error));
  DUN_TRY(dun_table_add(table, "Radii", DUN_F32, 1, &radii, error));
  for (size_t g = 0; g < table->rows; g++) {
    ids[g] = (int64_t)(table->first_row + g + 1);
    sizes[g] = rows[g].size;
    masses[g] = rows[g].mass;
    memcpy(centres + 3 * g, rows[g].centre, sizeof rows[g].centre);
    radii[g] = rows[g].radius;
  }
  return DUN_OK;
}

static dun_status number(struct numbering *n, struct dun_fof_row *rows, size_t count,
                         struct dun_table *table, int64_t *numbers, struct dun_error *error) {
  qsort(rows, count, sizeof *rows, by_size);
  DUN_TRY(choose_ranks(n, rows, count, error));
  DUN_TRY(dun_exchange(&n->route, n->ranks, n->to, rows, count, sizeof *rows, &n->arrived, error));
  int64_t before = (int64_t)(table->rows = n->route.received);
  DUN_TRY(dun_sum_before(n->ranks, &before, 1, error));
  table->first_row = (uint64_t)before;
  n->numbers = dun_alloc(table->rows, sizeof *n->numbers);
  n->answered = dun_alloc(count, sizeof *n->answered);
  if (!n->numbers || !n->answered) return dun_no_memory(error, "the groups");
  for (uint32_t g = 0; g < table->rows; g++) n->arrived[g].index = g;
  qsort(n->arrived, table->rows, sizeof *rows, by_size);
  for (uint32_t g = 0; g < table->rows; g++) n->numbers[n->arrived[g].index] = before + g + 1;
  DUN_TRY(dun_route_answer(&n->route, n->numbers, sizeof *n->numbers, n->answered, error));
  for (size_t k = 0; k < count; k++) numbers[rows[k].index] = n->answered[k];
  return tabulate(n->arrived, table, error);
}

dun_status dun_fof_number(struct dun_ranks *ranks, struct dun_fof_row *rows, size_t count,
                          struct dun_table *table, int64_t *numbers, struct dun_error *error) {
  struct numbering n = {.ranks = ranks};
  const dun_status status = number(&n, rows, count, table, numbers, error);
  dun_route_free(&n.route);
  void *const all[] = {n.to, n.samples, n.all_samples, n.arrived, n.numbers, n.answered};
  for (size_t k = 0; k < DUN_COUNT(all); k++) free(all[k]);
  return status;
}
