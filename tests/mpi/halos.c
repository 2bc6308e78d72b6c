/* Haloes on many ranks, against one. */
#include "tests/mocks.h"
#include "tests/mpi/harness.h"

/* The ranks have uneven stretches of the rows, which cut through haloes. In the second case the
 * largest halo straddles the box's corner, and in the third one rank has every particle. */
START_TEST(the_catalogue_is_that_of_one_rank) {
  struct mock mock = make_universe();
  struct dun_ranks *ranks = make_ranks(NULL);
  struct dun_pool *pool = make_shared_pool(ranks, 1 + _i % 2), *alone = make_pool(1);
  struct dun_halos whole = {0}, part = {0};
  for (size_t k = 0; k < 3 * mock.count && _i == 1; k++) mock.particles[k / 3].x[k % 3] += 10;
  size_t ends[2];
  for (int k = 0; k < 2; k++)
    ends[k] = (size_t)(mock.count * pow((double)(my_rank + k) / world_size, _i == 2 ? 1e4 : 2));
  struct dun_points points = mock_points(&mock, 0, mock.count, 20);
  OK(dun_find_halos(alone, &points, &mock_options, &whole, &error));
  points = mock_points(&mock, ends[0], ends[1] - ends[0], 20);
  OK(dun_find_halos(pool, &points, &mock_options, &part, &error));
  const long faults = compare_rows(&whole.objects, &part.objects) +
                      compare_rows(&whole.bound, &part.bound) +
                      compare_rows(&whole.unbound, &part.unbound) + (whole.subhaloes < 5) +
                      (part.subhaloes != whole.subhaloes);
  dun_halos_clear(&whole), dun_halos_clear(&part);
  dun_pool_free(pool), dun_pool_free(alone);
  dun_ranks_free(ranks);
  free(mock.particles);
  NONE_ANYWHERE(faults);
}
END_TEST

Suite *halos_suite(void) {
  TCase *tests;
  Suite *suite = make_suite("halos", &tests);
  tcase_add_loop_test(tests, the_catalogue_is_that_of_one_rank, 0, 3);
  return suite;
}
