/* Runs every suite. CK_RUN_SUITE=name runs one, and --count says how many there are, for
 * running them side by side by their numbers. */
#include "tests/suites.h"
#include "tests/support.h"

int main(int argc, char **argv) {
  Suite *(*const suites[])(void) = {
      /* The slowest first. */
      restart_suite,   faults_suite,     studies_suite,      program_suite,    launched_suite,
      clusters_suite,  examples_suite,   cases_suite,        install_suite,    fof_suite,
      search_suite,    clustering_suite, sph_suite,          stepping_suite,   scheduler_suite,
      workers_suite,   base_suite,       tree_suite,         loops_suite,      modules_suite,
      composing_suite, audit_suite,      hydro_suite,        lengths_suite,    tables_suite,
      binary_suite,    parameters_suite, snapshot_suite,     cuts_suite,       merge_suite,
      parcels_suite,   halos_suite,      substructure_suite, catalogues_suite, model_suite,
      limits_suite};
  if (argc > 1 && !strcmp(argv[1], "--count")) return printf("%zu\n", COUNT(suites)) < 0;
  const size_t only = argc > 1 ? strtoul(argv[1], NULL, 10) : 0; /* from 1 */
  for (int isa = 0; isa < DUN_ISAS && only < 2; isa++)
    if (!usable_isa(isa))
      printf("Skipped: the %s loops, which this processor cannot run\n",
             isa == DUN_AVX2 ? "AVX2" : "AVX-512");
  fflush(stdout);
  SRunner *runner = srunner_create(NULL);
  for (size_t k = 0; k < COUNT(suites); k++)
    if (!only || only == k + 1) srunner_add_suite(runner, suites[k]());
  srunner_run_all(runner, CK_ENV);
  const bool passed = (srunner_ntests_run(runner) > 0 || (only && getenv("CK_EXCLUDE_TAGS"))) &&
                      srunner_ntests_failed(runner) == 0;
  srunner_free(runner);
  return passed ? EXIT_SUCCESS : EXIT_FAILURE;
}
