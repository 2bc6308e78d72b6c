/* The cases of `dunlin init` that have an exact solution, and the one that has a growth rate. */
#include "tests/apps/shell.h"
#include "tests/suites.h"

static double reported(const char *quantity) {
  const char *line = strstr(out, "Mean errors: ");
  ck_assert_msg(line, "%s", out);
  return strtod(strstr(line, quantity) + strlen(quantity), NULL);
}

static const struct {
  const char *name, *settings;
  int dimensions, size;
} cases[] = {
    {"sod", "", 1, 64},
    {"sod", "-P SPH:kernel:wendland-c2 -P SPH:resolution_eta:1.5", 2, 24},
    {"sedov", "", 1, 400},
    {"sedov", "-P SPH:adiabatic_index:1.4 -P SPH:kernel:wendland-c4 -P SPH:scheme:minimal", 1, 100},
    {"sedov", "-P SPH:adiabatic_index:2", 1, 400},
    {"sedov", "", 2, 32},
    {"noh", "-P SPH:adiabatic_index:1.4", 1, 100},
    {"noh", "", 2, 24},
    {"gresho",
     "-P TimeIntegration:time_end:0.25 -P SPH:kernel:wendland-c4 -P SPH:resolution_eta:1.6", 2, 24},
};

/* SPH and the exact solutions are independent, so they converge only if both are right. Four times
 * the size gives a shock a quarter of the error at best. */
START_TEST(errors_fall_with_the_spacing) {
  const char *const quantities[] = {"density ", "velocity ", "pressure "};
  double errors[2][3];
  for (int k = 0; k < 2; k++) {
    SUCCEEDS("dunlin init %s -d %d --size %d && dunlin run %s.yml -t 1 %s", cases[_i].name,
             cases[_i].dimensions, cases[_i].size << 2 * k, cases[_i].name, cases[_i].settings);
    for (int q = 0; q < 3; q++) errors[k][q] = reported(quantities[q]);
  }
  for (int q = 0; q < 3; q++)
    ck_assert_msg(errors[1][q] > 0 && errors[0][q] > 1.5 * errors[1][q], "%s: %g, then %g",
                  quantities[q], errors[0][q], errors[1][q]);
  SUCCEEDS("grep -c '^<path fill=.none.*M.*[0-9]./>$' %s_0001.svg", cases[_i].name);
  ck_assert_str_eq(out, "6\n");
}
END_TEST

START_TEST(a_late_time_has_no_solution) {
  SUCCEEDS("dunlin init noh -d 1 --size 32 && dunlin run noh.yml -P TimeIntegration:time_end:0.6 "
           "-P Snapshots:delta_time:1");
  ck_assert(strstr(err, "the exact solution no longer holds") && !strstr(out, "Mean errors"));
}
END_TEST

/* The amplitude of the seeded mode in the two layers, as McNally, Lyra & Passy weight it. */
static double mode_amplitude(const char *path) {
  size_t count;
  double *x = read_dataset(path, "PartType0/Coordinates", &count);
  double *v = read_dataset(path, "PartType0/Velocities", &count), sums[3] = {0};
  for (size_t k = 0; k < count; k += 3) {
    const double weight = exp(-4 * M_PI * fabs(fabs(x[k + 1] - 0.5) - 0.25));
    sums[0] += weight * v[k + 1] * sin(4 * M_PI * x[k]);
    sums[1] += weight * v[k + 1] * cos(4 * M_PI * x[k]);
    sums[2] += weight;
  }
  free(x), free(v);
  return 2 * hypot(sums[0], sums[1]) / sums[2];
}

START_TEST(the_shear_layer_rolls_up) {
  SUCCEEDS("dunlin init kelvin-helmholtz --size 64 && dunlin run kelvin-helmholtz.yml -P "
           "Snapshots:basename:a "
           "-P TimeIntegration:time_end:1.5 -P SPH:kernel:wendland-c4 -P SPH:resolution_eta:1.8 -P "
           "SPH:CFL_condition:0.25");
  ck_assert_double_eq_tol(mode_amplitude("a_0000.hdf5"), 0.01, 1e-4);
  ck_assert_double_gt(mode_amplitude("a_0001.hdf5"), 0.03);
}
END_TEST

START_TEST(a_flat_box_is_replicated_and_searched_for_groups) {
  SUCCEEDS("dunlin init wave -d 2 --size 8 && dunlin run wave.yml -n 2 --fof --timings t.json -P "
           "InitialConditions:replicate:3 -P FOF:linking_length_ratio:1.4 && dunlin info "
           "wave_0001.hdf5");
  ck_assert_double_eq(timing("t.json", "particles"), 576);
  ck_assert_msg(strstr(out, "box of 3 x 3\n") && strstr(out, "length 0.175,") &&
                    strstr(out, ": 1 groups"),
                "%s", out);
}
END_TEST

Suite *cases_suite(void) {
  TCase *tests;
  Suite *suite = make_suite("cases", &tests);
  tcase_add_checked_fixture(tests, enter_scratch_folder, leave_scratch_folder);
  tcase_add_loop_test(tests, errors_fall_with_the_spacing, 0, 1);
  tcase_add_test(tests, a_late_time_has_no_solution);
  tcase_add_test(tests, a_flat_box_is_replicated_and_searched_for_groups);
  tests = add_long_tests(suite);
  tcase_add_checked_fixture(tests, enter_scratch_folder, leave_scratch_folder);
  tcase_add_loop_test(tests, errors_fall_with_the_spacing, 1, LOOP_OVER(cases));
  tcase_add_test(tests, the_shear_layer_rolls_up);
  return suite;
}
