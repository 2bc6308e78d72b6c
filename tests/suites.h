#ifndef SUITES_H
#define SUITES_H

#include <check.h>

Suite *scheduler_suite(void);
Suite *workers_suite(void);
Suite *base_suite(void);
Suite *tree_suite(void);
Suite *loops_suite(void);
Suite *modules_suite(void);
Suite *stepping_suite(void);
Suite *sph_suite(void);
Suite *hydro_suite(void);
Suite *fof_suite(void);
Suite *search_suite(void);
Suite *clusters_suite(void);
Suite *tables_suite(void);
Suite *binary_suite(void);
Suite *clustering_suite(void);
Suite *parameters_suite(void);
Suite *snapshot_suite(void);
Suite *program_suite(void);
Suite *cuts_suite(void);
Suite *launched_suite(void);
Suite *merge_suite(void);
Suite *halos_suite(void);
Suite *parcels_suite(void);
Suite *substructure_suite(void);
Suite *catalogues_suite(void);
Suite *composing_suite(void);
Suite *audit_suite(void);
Suite *lengths_suite(void);
Suite *examples_suite(void);
Suite *cases_suite(void);
Suite *install_suite(void);
Suite *restart_suite(void);
Suite *faults_suite(void);
Suite *studies_suite(void);
Suite *model_suite(void);
Suite *limits_suite(void);

#endif
