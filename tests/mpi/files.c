/* Writing and reading on many ranks. What is written is read back by plain HDF5 calls. */
#include "tests/mpi/harness.h"

#include "io/hdf5/shared.h"
#include "runtime/ranks/ranks.h"

#include <dunlin/snapshot.h>

#include <sys/stat.h>
#include <unistd.h>

static const struct dun_units cgs = {1, 1, 1, 1, 1};

static void enter_common_folder(void) {
  char folder[PATH_MAX] = "";
  struct dun_ranks *ranks = make_ranks(NULL);
  if (!my_rank) enter_scratch_folder();
  ck_assert(getcwd(folder, sizeof folder));
  OK(dun_broadcast(ranks, 0, folder, sizeof folder, &error));
  ck_assert(!chdir(folder));
  dun_ranks_free(ranks);
}

static void leave_common_folder(void) {
  ck_assert(!chdir("/"));
  sum_over_ranks(0);
  if (!my_rank) leave_scratch_folder();
}

static void read_whole(const char *path, const char *name, hid_t type, void *values) {
  const hid_t file = H5Fopen(path, H5F_ACC_RDONLY, H5P_DEFAULT);
  const hid_t dataset = H5Dopen2(file, name, H5P_DEFAULT);
  ck_assert(H5Dread(dataset, type, H5S_ALL, H5S_ALL, H5P_DEFAULT, values) >= 0);
  H5Dclose(dataset);
  H5Fclose(file);
}

/* Of the rows, how many do not hold the cloud's particle of their ID, or repeat one. */
static long count_strangers(const struct cloud *cloud, size_t rows, const uint64_t *ids,
                            double (*x)[3]) {
  bool *seen = allocate(cloud->count, sizeof *seen);
  long wrong = 0;
  for (size_t row = 0; row < rows; row++) {
    const size_t k = ids[row] - 1;
    if (k >= cloud->count || seen[k] || x[row][0] != cloud->x[k][0] || x[row][2] != cloud->x[k][2])
      wrong++;
    else
      seen[k] = true;
  }
  free(seen);
  return wrong;
}

static long read_in_shares(struct dun_ranks *ranks, const char *path, int readers,
                           const struct cloud *cloud, const uint64_t *all_ids) {
  struct dun_snapshot *file;
  struct dun_table own = {0};
  OK(dun_snapshot_open(path, &(struct dun_input_options){.ranks = ranks, .readers = readers}, &file,
                       &error));
  OK(dun_snapshot_read_positions(file, DUN_GAS, &own, &error));
  dun_snapshot_close(file);
  const uint64_t *ids = dun_table_data(&own, "ParticleIDs");
  const long wrong = count_strangers(cloud, own.rows, ids, dun_table_data(&own, "Coordinates")) +
                     (memcmp(ids, all_ids + own.first_row, own.rows * sizeof *ids) != 0) +
                     (own.rows > cloud->count / (size_t)world_size + 1) +
                     (sum_over_ranks((long)own.rows) != (long)cloud->count);
  dun_table_clear(&own);
  return wrong;
}

static const struct {
  size_t count;
  int files, compression, readers;
} outputs[] = {{3000, 1, 0, 0},    {3000, 2, 0, 1}, {3000, 1, 4, 2},
               {3000, 1000, 1, 2}, {2, 2, 0, 1},    {0, 2, 0, 0}};

START_TEST(a_snapshot_comes_back_whole) {
  seed(30);
  const size_t count = outputs[_i].count;
  struct cloud cloud = make_clustered(count, (double[]){1, 1, 1});
  struct dun_ranks *ranks = make_ranks(&(struct dun_ranks_options){.piece_bytes = 5000});
  struct trial trial = start_shared_trial(
      ranks, &cloud, (struct dun_sim_options){{1, 1, 1}, .cell_size = 64}, NULL, 1);
  const struct dun_output_options options = {cgs, .compression = outputs[_i].compression,
                                             .files = outputs[_i].files};
  OK(dun_write_snapshot("new/50%b.hdf5", trial.sim, NULL, &options, &error));

  uint64_t *ids = allocate(count, sizeof *ids);
  double(*x)[3] = allocate(count, sizeof *x);
  read_whole("new/50%b.hdf5", "PartType0/ParticleIDs", H5T_NATIVE_UINT64, ids);
  read_whole("new/50%b.hdf5", "PartType0/Coordinates", H5T_NATIVE_DOUBLE, x);
  long wrong = count_strangers(&cloud, count, ids, x);
  wrong += read_in_shares(ranks, "new/50%b.hdf5", outputs[_i].readers, &cloud, ids);
  if (options.files > 1)
    wrong += read_in_shares(ranks, "new/50%b.1.hdf5", outputs[_i].readers, &cloud, ids);
  ck_assert(!chdir("new"));
  wrong += (int)count_files() != (options.files == 1 ? 1 : 1 + DUN_MIN(options.files, world_size));
  free(ids), free(x);
  end_trial(&trial);
  dun_ranks_free(ranks);
  dun_table_clear(&cloud.table);
  NONE_ANYWHERE(wrong);
}
END_TEST

static void lay_out(struct dun_h5 *h5, const struct dun_shared *shared, int file) {
  dun_h5_release(h5, dun_shared_dataset(h5, shared, file, "rows", DUN_I64, 3));
}

START_TEST(pieces_of_seven_rows_land_in_their_places) {
  const size_t counts[] = {0, 22, 8, 7};
  uint64_t starts[2] = {0}, first = 0;
  for (int rank = 0; rank < world_size; starts[1] += counts[rank++ % 4])
    if (rank == my_rank) first = starts[1];
  int64_t values[22 * 3], *all = allocate(starts[1] * 3, sizeof *all);
  for (size_t k = 0; k < COUNT(values); k++) values[k] = (int64_t)(3 * first + k);
  struct dun_ranks *ranks =
      make_ranks(&(struct dun_ranks_options){.piece_bytes = 7 * sizeof(int64_t[3])});
  struct dun_shared shared = {ranks, "t.hdf5", 1, starts, .compression = _i, .lay_out = lay_out};
  OK(dun_shared_begin(&shared, &error));
  OK(dun_shared_write(&shared, "rows", &(struct dun_array){"", DUN_I64, 3, values}, first,
                      counts[my_rank % 4], &error));
  OK(dun_shared_end(&shared, DUN_OK, &error));
  dun_ranks_free(ranks);
  read_whole("t.hdf5", "rows", H5T_NATIVE_INT64, all);
  long wrong = 0;
  for (size_t k = 0; k < 3 * starts[1]; k++) wrong += all[k] != (int64_t)k;
  free(all);
  NONE_ANYWHERE(wrong);
}
END_TEST

static void write_in_pieces(struct dun_ranks *ranks, dun_status expected, const char *words) {
  struct cloud cloud = make_lattice(16, 0);
  struct trial trial =
      start_shared_trial(ranks, &cloud, (struct dun_sim_options){.box = {1, 1, 1}}, NULL, 1);
  FAILS(dun_write_snapshot("s.hdf5", trial.sim, NULL, &(struct dun_output_options){cgs, .files = 2},
                           &error),
        expected, words);
  end_trial(&trial);
  dun_table_clear(&cloud.table);
}

START_TEST(a_missing_piece_is_an_error_on_all_ranks) {
  struct dun_ranks *ranks = make_ranks(NULL);
  struct dun_snapshot *file;
  struct dun_table own = {0};
  write_in_pieces(ranks, DUN_OK, "");
  NONE_ANYWHERE(!my_rank && unlink("s.1.hdf5"));
  dun_status status = dun_snapshot_open(_i ? "s.0.hdf5" : "s.hdf5",
                                        &(struct dun_input_options){.ranks = ranks}, &file, &error);
  if (!status) status = dun_snapshot_read_positions(file, DUN_GAS, &own, &error);
  FAILS(status, _i ? DUN_SYSTEM : DUN_INVALID, "s.1.hdf5");
  dun_snapshot_close(file);
  dun_table_clear(&own);
  dun_ranks_free(ranks);
}
END_TEST

START_TEST(one_ranks_failure_to_write_leaves_nothing) {
  struct dun_ranks *ranks = make_ranks(NULL);
  NONE_ANYWHERE(!my_rank && mkdir("s.1.hdf5", 0777));
  write_in_pieces(ranks, DUN_INVALID, "s.1.hdf5: cannot write it");
  dun_ranks_free(ranks);
  sum_over_ranks(0);
  NONE_ANYWHERE(count_files() != 1);
}
END_TEST

Suite *files_suite(void) {
  TCase *tests;
  Suite *suite = make_suite("files", &tests);
  tcase_add_checked_fixture(tests, enter_common_folder, leave_common_folder);
  tcase_add_loop_test(tests, a_snapshot_comes_back_whole, 0, LOOP_OVER(outputs));
  tcase_add_loop_test(tests, pieces_of_seven_rows_land_in_their_places, 0, 2);
  tcase_add_loop_test(tests, a_missing_piece_is_an_error_on_all_ranks, 0, 2);
  tcase_add_test(tests, one_ranks_failure_to_write_leaves_nothing);
  return suite;
}
