/* Runs every suite. CK_RUN_SUITE=name runs one. */
#include "tests/suites.h"
#include "tests/support.h"

int main(void) {
  Suite *(*const suites[])(void) = {
      scheduler_suite,  workers_suite,  base_suite,    tree_suite,     loops_suite,
      modules_suite,    stepping_suite, sph_suite,     hydro_suite,    fof_suite,
      search_suite,     clusters_suite, tables_suite,  binary_suite,   clustering_suite,
      parameters_suite, snapshot_suite, program_suite, cuts_suite,     launched_suite,
      composing_suite,  audit_suite,    lengths_suite, examples_suite, cases_suite,
      install_suite};
  for (int isa = 0; isa < DUN_ISAS; isa++)
    if (!usable_isa(isa))
      printf("Skipped: the %s loops, which this processor cannot run\n",
             isa == DUN_AVX2 ? "AVX2" : "AVX-512");
  fflush(stdout);
  SRunner *runner = srunner_create(NULL);
  for (size_t k = 0; k < COUNT(suites); k++) srunner_add_suite(runner, suites[k]());
  srunner_run_all(runner, CK_ENV);
  const bool passed = srunner_ntests_run(runner) > 0 && srunner_ntests_failed(runner) == 0;
  srunner_free(runner);
  return passed ? EXIT_SUCCESS : EXIT_FAILURE;
}
