/* dunlin merge, from end to end. */
#include "tests/apps/shell.h"
#include "tests/suites.h"

START_TEST(the_papers_case_loses_36_per_cent) {
  SUCCEEDS("dunlin init parcels --size 12 && dunlin merge parcels.nc -o a.nc --timings t.json");
  ck_assert(strstr(out, " 2-way: ") && strstr(out, " 3-way: "));
  ck_assert_double_eq_tol(timing("t.json", "small") / 17280, 0.5, 0.015);
  ck_assert_double_eq_tol(timing("t.json", "removed") / 17280, 0.365, 0.01);
  double sums[2] = {0};
  for (int k = 0; k < 2; k++) {
    size_t count;
    double *volume = read_dataset(k ? "a.nc" : "parcels.nc", "volume", &count);
    double *buoyancy = read_dataset(k ? "a.nc" : "parcels.nc", "buoyancy", &count);
    for (size_t row = 0; row < count; row++) sums[k] += volume[row] * (2 + buoyancy[row]);
    ck_assert_double_eq(count, 17280 - k * timing("t.json", "removed"));
    free(volume), free(buoyancy);
  }
  ck_assert_double_eq_tol(sums[1], sums[0], 1e-12);
  SUCCEEDS("dunlin merge a.nc -o b.nc --volume-ratio 1000");
  ck_assert_ptr_nonnull(strstr(out, "removed 0 parcels"));
}
END_TEST

START_TEST(ranks_write_the_same_file) {
  SUCCEEDS("dunlin init parcels --size 12 --concentrated && dunlin merge parcels.nc -o a.nc "
           "--periodic xyz");
  SUCCEEDS("on 4 merge parcels.nc -o b.nc --periodic xyz --comm rma --subcomm --timings t.json && "
           "cmp a.nc b.nc");
  ck_assert(timing("t.json", "removed") > 50 && timing("t.json", "pruning_ranks") == 1);
}
END_TEST

static const struct refusal refusals[] = {
    {"dunlin merge parcels.nc", 2, "-o OUT.nc is missing"},
    {"dunlin merge parcels.nc -o ./parcels.nc", 2, "would overwrite the input"},
    {"dunlin merge parcels.nc -o a.nc --comm coarray", 2, "p2p, rma or shmem"},
    {"dunlin merge parcels.nc -o a.nc --periodic w", 2, "some of xyz"},
    {"dunlin merge absent.nc -o a.nc", 1, "absent.nc: cannot read"},
    {"truncate -s 30000 parcels.nc; dunlin merge parcels.nc -o a.nc", 1, "truncated"},
    {"echo CDF >parcels.nc; dunlin merge parcels.nc -o a.nc", 1, "nccopy -k nc4"},
    {"dunlin merge parcels.nc -o a.nc --comm shmem --subcomm", 1,
     HAVE_SHMEM ? "no sub-communicator" : "make deps shmem"},
};

START_TEST(bad_input_gets_one_message_and_leaves_nothing) {
  SUCCEEDS("dunlin init parcels --size 4");
  expect_refusal("", refusals[_i]);
  ck_assert_uint_eq(count_files(), 1);
}
END_TEST

Suite *parcels_suite(void) {
  TCase *tests;
  Suite *suite = make_suite("parcels", &tests);
  tcase_add_checked_fixture(tests, enter_scratch_folder, leave_scratch_folder);
  tcase_add_test(tests, the_papers_case_loses_36_per_cent);
  if (HAVE_MPI) tcase_add_test(tests, ranks_write_the_same_file);
  tcase_add_loop_test(tests, bad_input_gets_one_message_and_leaves_nothing, 0, LOOP_OVER(refusals));
  return suite;
}
