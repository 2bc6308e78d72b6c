/* The program under the launcher that $MPIRUN names, against its own plain run. */
#include "tests/apps/shell.h"
#include "tests/suites.h"

#include <dunlin/snapshot.h>

#include <unistd.h>

#if HAVE_MPI

#define FORCED "-P DomainDecomposition:trigger:6 -P DomainDecomposition:strategy:"
#define COMMON "--reproducible --fof -n 40 -P Scheduler:cell_size:64 -P FOF:min_group_size:3"

static const struct {
  const char *name, *common;
  int ranks;
  const char *options;
} runs[] = {
    {"sedov", "-P FOF:linking_length_ratio:0.85", 2, "-t 2 " FORCED "costs/time"},
    {"clumps", "", 3, "--drift-all " FORCED "curve"},
    {"sedov", "-P FOF:linking_length_ratio:0.85", 8, FORCED "grid -P InitialConditions:readers:3"},
    {"clumps", "", 4, "-t 2 " FORCED "costs/costs"},
    {"clumps", "-P InitialConditions:remap_ids:1", 8, FORCED "none/costs"},
    {"clumps", "-P InitialConditions:replicate:2 -n 4", 3, FORCED "none/none"}};

START_TEST(many_ranks_write_what_one_writes) {
  const char *name = runs[_i].name;
  char paths[2][64];
  SUCCEEDS("ready %s --size 12 && mkdir one many", name);
  SUCCEEDS("cd one && dunlin run ../%s.yml " COMMON " %s", name, runs[_i].common);
  SUCCEEDS("cd many && on %d run ../%s.yml " COMMON " %s %s --timings t.json", runs[_i].ranks, name,
           runs[_i].common, runs[_i].options);
  ck_assert(strstr(out, "particles in a") &&
            !strstr(strstr(out, "particles in a") + 1, "particles in a"));
  ck_assert(timing("many/t.json", "ranks") == runs[_i].ranks &&
            timing("many/t.json", "partitions") > 0);
  ck_assert(timing("many/t.json", "moved") > 0 || strstr(runs[_i].options, "grid"));
  for (int k = 0; k < 2; k++)
    snprintf(paths[k], sizeof paths[k], "%s/%s_0001.hdf5", k ? "many" : "one", name);
  assert_same_gas(paths[0], paths[1]);
  SUCCEEDS("cmp one/statistics.txt many/statistics.txt");
  assert_same_groups("one/fof_output_0001.hdf5", "many/fof_output_0001.hdf5");
}
END_TEST

START_TEST(pieces_serve_as_initial_conditions_and_for_pictures) {
  SUCCEEDS("on 2 init wave --size 16 && dunlin run wave.yml --fof -n 0");
  SUCCEEDS("on 3 run wave.yml --fof -n 0 -P Snapshots:distributed:1 -P Snapshots:subdir:out");
  ck_assert(!access("out/wave_0000/wave_0000.2.hdf5", R_OK));
  assert_same_gas("wave_0000.hdf5", "out/wave_0000/wave_0000.hdf5");
  SUCCEEDS("on 2 render out/wave_0000/wave_0000.1.hdf5 --size 32 -o a.png && test -s a.png");
  ck_assert_int_eq(shell("on 3 run wave.yml -P Snapshots:files:3 -P Snapshots:subdir:out "
                         "-P InitialConditions:file_name:out/wave_0000/wave_0000.1.hdf5"),
                   1);
  ck_assert(strstr(err, "overwrite the initial conditions"));
}
END_TEST

static const struct refusal faults[] = {
    {"sedov.yml --steps many", 2, "whole number"},
    {"absent.yml", 1, "absent.yml"},
    {"sedov.yml -P DomainDecomposition:strategy:best", 1, "the strategies are grid"},
    {"sedov.yml -P TimeIntegration:dt_min:4e-3", 1, "below dt_min"},
    {"sedov.yml -P Statistics:energy_file_name:sedov.yml/log", 1, "sedov.yml/log"},
    {"sedov.yml -P Snapshots:subdir:sedov.yml", 1, "sedov_0000.hdf5"}};

/* Some arise on all ranks, some on the one with the blast, and some on the one that writes. */
START_TEST(a_fault_gives_one_message_and_ends_all_ranks) {
  SUCCEEDS("ready sedov --size 12");
  expect_refusal("on 3 run -q -P Scheduler:cell_size:64 ", faults[_i]);
  ck_assert_str_eq(out, "");
}
END_TEST

#else

START_TEST(a_launcher_is_refused) {
  ck_assert_int_eq(shell("export PMI_SIZE=2 PMI_RANK=0; dunlin init wave"), 1);
  ck_assert(strstr(err, "without MPI") && count_files() == 0);
}
END_TEST

#endif

Suite *launched_suite(void) {
  TCase *tests;
  Suite *suite = make_suite("launched", &tests);
  tcase_add_checked_fixture(tests, enter_scratch_folder, leave_scratch_folder);
#if HAVE_MPI
  tcase_add_loop_test(tests, many_ranks_write_what_one_writes, 0, 1);
  tcase_add_test(tests, pieces_serve_as_initial_conditions_and_for_pictures);
  tcase_add_loop_test(tests, a_fault_gives_one_message_and_ends_all_ranks, 0, LOOP_OVER(faults));
  tests = add_long_tests(suite);
  tcase_add_checked_fixture(tests, enter_scratch_folder, leave_scratch_folder);
  tcase_add_loop_test(tests, many_ranks_write_what_one_writes, 1, LOOP_OVER(runs));
#else
  tcase_add_test(tests, a_launcher_is_refused);
#endif
  return suite;
}
