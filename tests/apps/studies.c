/* dunlin scale, predict and report, and the counters that they read. */
#include "tests/apps/shell.h"
#include "tests/suites.h"

#define MODEL "DUNLIN_MODEL_LATENCY=1e-6 DUNLIN_MODEL_BANDWIDTH=1e10 DUNLIN_MODEL_RANKS="
#define CLUMPS                                                                                     \
  "clumps.yml -n 12 --reproducible --fof -P FOF:min_group_size:3 -P Scheduler:cell_size:32"

/* It is also the test of many ranks. */
START_TEST(a_modelled_cluster_gets_the_true_result) {
  SUCCEEDS("ready clumps --size 12 && dunlin run " CLUMPS " -o a");
  SUCCEEDS("export " MODEL "%d; dunlin run " CLUMPS " -o b -t 3 --timings t.json", _i ? 70 : 3);
  ck_assert(strstr(out, "This is a prediction") && timing("t.json", "predicted") == 1);
  ck_assert(timing("t.json", "messages") > 0 && timing("t.json", "partitions") > 0);
  assert_same_gas("a/clumps_0001.hdf5", "b/clumps_0001.hdf5");
  assert_same_groups("a/fof_output_0001.hdf5", "b/fof_output_0001.hdf5");
}
END_TEST

START_TEST(a_sweep_resumes_and_keeps_to_its_command) {
#define SWEEP "dunlin scale -o s -t 1,64 --repeats 2 -- run clumps.yml -n "
  SUCCEEDS("ready clumps --size 8 && " SWEEP "3");
  ck_assert(strstr(out, "oversubscribed") || timing("s/1x1_1/timings.json", "cpus") >= 64);
  SUCCEEDS("rm s/1x1_2/timings.json && " SWEEP "3 | grep Running");
  ck_assert_str_eq(out, "Running s/1x1_2\n");
  ck_assert_uint_eq(count_lines(read_text("s/results.csv")), 3);
  ck_assert_int_eq(shell(SWEEP "4"), 1);
  ck_assert_ptr_nonnull(strstr(err, "another study"));
  ck_assert_int_eq(shell("dunlin scale -o f -- run absent.yml"), 1);
  ck_assert_ptr_nonnull(strstr(read_text("f/1x1_1/log.txt"), "absent.yml"));
  SUCCEEDS("dunlin scale -o f --repeats 1 -- run clumps.yml -n 1");
}
END_TEST

START_TEST(the_start_can_be_left_out) {
  SUCCEEDS("ready wave --size 8 && dunlin run wave.yml -n 3 --skip-start --timings t.json");
  ck_assert(timing("t.json", "updates") == 3 * 512 && timing("t.json", "in density") > 0);
  ck_assert(!(timing("t.json", "in fill_tiles") > 0));
}
END_TEST

/* Four copies have four times as much of what is found. */
static const char *const weak[][3] = {
    {"clumps --size 8", "run clumps.yml -n 0", "updates"},
    {"clumps --size 12", "fof clumps.hdf5 -b 0.2 --min-size 3", "groups"},
    {"clumps --size 12", "dbscan clumps.hdf5 --eps 0.02 --min-pts 4", "groups"},
    {"clumps --size 16", "halos clumps.hdf5 --type 0 --gadget-units", "haloes"},
    {"parcels --size 4", "merge parcels.nc --periodic xyz", "removed"}};

START_TEST(a_weak_sweep_tiles_the_box) {
  SUCCEEDS("ready %s && dunlin predict -o s --weak --ranks 1,4 -- %s", weak[_i][0], weak[_i][1]);
  const double one = timing("s/1x1_1/timings.json", weak[_i][2]);
  ck_assert(one > 0 && timing("s/4x1_1/timings.json", weak[_i][2]) == 4 * one);
  ck_assert(strstr(out, "PREDICTED") && strstr(read_text("s/results.csv"), "\npredicted,"));
  SUCCEEDS("dunlin report s -q && grep -c 'is a prediction\\|Predicted eff\\|>4x1<' s/report.html");
  ck_assert_str_eq(out, "4\n");
}
END_TEST

/* The mock of sbatch runs the script, from elsewhere. */
START_TEST(odd_names_stay_text) {
  write_text(
      "sbatch",
      "#!/bin/sh\ngrep -q '^#SBATCH --time=5$' \"$1\" && job=$PWD/$1 && cd / && sh \"$job\"\n");
  write_text("name", "a 'b\" $(touch hit) <i>&");
#define SLURM                                                                                      \
  "n=$(cat name); dunlin scale -o \"$n\" --slurm --sbatch --time=5 --launcher 'env N={ranks}' "    \
  "--repeats 1 -- fof \"$n.hdf5\" -b 0.2"
  SUCCEEDS("dunlin init clumps --size 6 && mv clumps.hdf5 \"$(cat name).hdf5\" && " SLURM);
  SUCCEEDS("chmod +x sbatch && PATH=$PWD:$PATH sh \"$(cat name)/submit.sh\" && " SLURM
           " && cp -r \"$n/1x1_1\" \"$n/=1+\\\"2\" && dunlin report \"$n\" -o r.html && " SLURM
           " && cp \"$n/results.csv\" . && [ ! -e hit ]");
  ck_assert_ptr_nonnull(strstr(read_text("results.csv"), ",\"'=1+\"\"2\","));
  const char *page = read_text("r.html");
  ck_assert(!strstr(page, "<i>") && strstr(page, "$(touch hit) &#60;i&#62;&#38;"));
}
END_TEST

static void write_point(const char *name, int ranks, double seconds, double waiting,
                        int predicted) {
  SUCCEEDS("mkdir -p s/%s && echo '{\"ranks\": %d, \"threads\": 1, \"copies\": 1, "
           "\"compute_seconds\": %g, "
           "\"waiting_seconds\": %g, \"serial_seconds\": 1, \"predicted\": %d}' >s/%s/timings.json",
           name, ranks, seconds, waiting, predicted, name);
}

START_TEST(the_page_opens_with_the_largest_loss) {
  write_point("one_1", 1, 20, 0, 0);
  for (int k = 0; k < 3; k++)
    write_point((const char *[]){"four_1", "four_2", "four_3"}[k], 4, (double[]){10, 90, 9}[k], 4,
                0);
  SUCCEEDS("dunlin report s");
  ck_assert_ptr_nonnull(
      strstr(read_text("s/report.html"),
             "<blockquote>The largest loss is to waiting for other ranks: 40% of the "
             "time on 4 ranks of 1 thread, whose efficiency is 50%"));
  write_point("guess_1", 8, 5, 0, 1);
  ck_assert_int_eq(shell("dunlin report s"), 1);
  ck_assert_ptr_nonnull(strstr(err, "both measured and predicted"));
  ck_assert_int_eq(shell("mkdir none && dunlin report none"), 1);
}
END_TEST

START_TEST(a_runs_folder_has_every_figure) {
  SUCCEEDS("dunlin init clumps --size 10 && dunlin run clumps.yml -n 9 --trace trace.json && "
           "dunlin report .");
  static const char *const parts[] = {"The largest loss", "time of a step",   "Time bins",
                                      "sphenix_force",    "rank 0, worker 0", "Ranks, each",
                                      "Conserved"};
  for (size_t k = 0; k < COUNT(parts); k++)
    ck_assert_msg(strstr(read_text("report.html"), parts[k]), "%s", parts[k]);
  SUCCEEDS("! grep -i 'nan\\|inf[^a-z]\\|<script\\|src=\\|href' report.html >&2 && "
           "awk -F, 'NR > 1 { sum += $2 } END { print sum }' census.csv");
  ck_assert_str_eq(out, "1000\n");
}
END_TEST

Suite *studies_suite(void) {
  TCase *tests;
  Suite *suite = make_suite("studies", &tests);
  TCase *many = add_long_tests(suite);
  tcase_add_checked_fixture(tests, enter_scratch_folder, leave_scratch_folder);
  tcase_add_checked_fixture(many, enter_scratch_folder, leave_scratch_folder);
  tcase_add_loop_test(tests, a_modelled_cluster_gets_the_true_result, 0, 1);
  tcase_add_loop_test(many, a_modelled_cluster_gets_the_true_result, 1, 2);
  tcase_add_test(tests, a_sweep_resumes_and_keeps_to_its_command);
  tcase_add_loop_test(tests, a_weak_sweep_tiles_the_box, 0, LOOP_OVER(weak));
  tcase_add_test(tests, the_start_can_be_left_out);
  tcase_add_test(tests, odd_names_stay_text);
  tcase_add_test(tests, the_page_opens_with_the_largest_loss);
  tcase_add_test(tests, a_runs_folder_has_every_figure);
  return suite;
}
