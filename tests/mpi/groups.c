/* Friends-of-friends across ranks, against known answers and against one rank. */
#include "tests/mpi/harness.h"

#include <dunlin/fof.h>

struct summary {
  long groups, largest;
  double centre; /* of the largest, along x */
};

/* Asserts that catalogue and labels are those of one rank, to the bit. */
static struct summary find_both(struct cloud *cloud, bool periodic, struct dun_fof_options fof) {
  const struct dun_sim_options options = {{1, 1, 1}, periodic, .cell_size = 16, .check = true};
  struct dun_ranks *ranks = make_ranks(NULL);
  struct trial trials[] = {start_trial(cloud, options, NULL, 1),
                           start_shared_trial(ranks, cloud, options, NULL, 2)};
  struct dun_table groups[2] = {0}, members[2] = {0};
  int64_t *labels = allocate(cloud->count, sizeof *labels);
  long differences = 0;
  for (int k = 0; k < 2; k++) {
    OK(dun_sim_fof(trials[k].sim, &fof, &groups[k], &members[k], &error));
    OK(dun_sim_get(trials[k].sim, "ParticleIDs", &members[k], &error));
    const int64_t *own = members[k].arrays[0].data, *ids = members[k].arrays[1].data;
    for (size_t row = 0; row < members[k].rows; row++) {
      if (!k) labels[ids[row] - 1] = own[row];
      differences += labels[ids[row] - 1] != own[row];
    }
  }
  differences += compare_rows(&groups[0], &groups[1]);
  differences += !my_rank && groups[1].rows < (groups[0].rows < 16 ? groups[0].rows : 16);
  struct summary summary = {sum_over_ranks((long)groups[1].rows), 0, 0};
  if (groups[0].rows) {
    summary.largest = *(int64_t *)dun_table_data(&groups[0], "Sizes");
    summary.centre = *(double *)dun_table_data(&groups[0], "Centres");
  }
  for (int k = 0; k < 2; k++)
    dun_table_clear(&groups[k]), dun_table_clear(&members[k]), end_trial(&trials[k]);
  free(labels);
  dun_ranks_free(ranks);
  dun_table_clear(&cloud->table);
  NONE_ANYWHERE(differences);
  return summary;
}

/* From thousands of single particles to one group, and to a length beyond the box. */
START_TEST(catalogues_are_those_of_one_rank) {
  const double lengths[] = {1e-4, 0.02, 0.06, 0.09, 0.6, 2};
  seed(20 + (uint64_t)_i);
  struct cloud cloud = make_clustered(2000, (double[]){1, 1, 1});
  const struct summary s = find_both(
      &cloud, _i % 2, (struct dun_fof_options){lengths[_i / 2], 1 + _i / 2 % 2 * 4, NULL});
  ck_assert(lengths[_i / 2] > 0.5 ? s.largest == 2000 : s.groups > 1);
}
END_TEST

START_TEST(a_ring_is_one_group_until_it_is_cut_twice) {
  struct cloud cloud = make_cloud(100 - (size_t)_i);
  for (size_t k = 0, place = 0; k < cloud.count; k++, place++) {
    if ((_i > 0 && place == 10) || (_i > 1 && place == 70)) place++;
    cloud.x[k][0] = 0.01 * (double)place;
    cloud.x[k][1] = cloud.x[k][2] = 0.5;
  }
  const struct summary s = find_both(&cloud, true, (struct dun_fof_options){0.011, 1, NULL});
  ck_assert_int_eq(s.groups, _i == 2 ? 2 : 1);
  ck_assert_int_eq(s.largest, _i == 2 ? 59 : 100 - _i);
}
END_TEST

/* A thread goes to and fro across the box 20 times. Its pieces are linked only end to end, by far
 * more steps than are passed between neighbours, and each is too small to be a group. */
START_TEST(indirect_links_are_found) {
  struct cloud cloud = make_cloud(20 * 84);
  for (size_t k = 0; k < cloud.count; k++) {
    const size_t line = k / 84, along = k % 84 < 80 ? k % 84 : 80;
    cloud.x[k][0] = 0.1 + 0.01 * (double)(line % 2 ? 80 - along : along);
    cloud.x[k][1] = 0.1 + 0.04 * (double)line + 0.01 * (double)(k % 84 - along);
    cloud.x[k][2] = 0.5;
  }
  const struct summary s = find_both(&cloud, true, (struct dun_fof_options){0.011, 1000, NULL});
  ck_assert(s.groups == 1 && s.largest == 20L * 84);
}
END_TEST

/* The two ends of the curve are on the first rank and the last. */
START_TEST(a_centre_is_found_across_ranks_and_the_wrap) {
  seed(21);
  struct cloud cloud = make_lattice(5, 0);
  const double x[] = {0.98, 0.995, 0.01};
  for (size_t k = 0; k < 3; k++) cloud.x[k][0] = cloud.x[k][1] = cloud.x[k][2] = x[k];
  const struct summary s = find_both(&cloud, true, (struct dun_fof_options){0.05, 2, NULL});
  ck_assert(s.groups == 1 && s.largest == 3);
  ck_assert_double_eq_tol(s.centre, 0.995, 1e-12);
}
END_TEST

START_TEST(there_may_be_no_groups) {
  struct cloud cloud = _i ? make_lattice(6, 0) : make_cloud(0);
  ck_assert_int_eq(find_both(&cloud, true, (struct dun_fof_options){0.1, 2, NULL}).groups, 0);
}
END_TEST

Suite *groups_suite(void) {
  TCase *tests;
  Suite *suite = make_suite("groups", &tests);
  tcase_add_loop_test(tests, catalogues_are_those_of_one_rank, 0, 12);
  tcase_add_loop_test(tests, a_ring_is_one_group_until_it_is_cut_twice, 0, 3);
  tcase_add_test(tests, indirect_links_are_found);
  tcase_add_test(tests, a_centre_is_found_across_ranks_and_the_wrap);
  tcase_add_loop_test(tests, there_may_be_no_groups, 0, 2);
  return suite;
}
