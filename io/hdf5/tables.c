/* Files that are one table: initial conditions and group catalogues. */
#include "io/hdf5/swift.h"
#include "runtime/ranks/ranks.h"

#include <stdio.h>
#include <unistd.h>

dun_status dun_write_initial_conditions(const char *path, const struct dun_table *gas,
                                        const double box[3], struct dun_error *error) {
  struct dun_h5 h5;
  dun_h5_create(&h5, path, (long)getpid(), error);
  dun_h5_release(&h5, dun_write_header(&h5, box, 0, gas->rows, gas->rows, 1));
  dun_h5_release(&h5, dun_h5_group(&h5, "PartType0"));
  for (size_t k = 0; k < gas->count; k++) {
    const struct dun_array *array = &gas->arrays[k];
    char name[128];
    snprintf(name, sizeof name, "PartType0/%s", dun_singular(array->name));
    dun_h5_write(&h5, name, dun_h5_type(array->type), array->data, gas->rows, array->width);
  }
  dun_h5_close(&h5);
  const dun_status status = dun_h5_leave(&h5);
  return h5.writing ? dun_output_end(&h5.output, status, error) : status;
}

static const struct dun_column group_columns[] = {
    {.field = "GroupIDs", .description = "Group number, by falling size"},
    {.field = "Sizes", .description = "Number of particles"},
    {.field = "Masses", .description = "Total mass", .dimension = {1, 0, 0}},
    {.field = "Centres", .description = "Centre of mass", .dimension = {0, 1, 0}},
    {.field = "Radii",
     .description = "Distance from the centre to the furthest member",
     .dimension = {0, 1, 0}}};

struct catalogue {
  const struct dun_sim *sim;
  const struct dun_output_options *options;
  struct dun_table groups; /* in the file's units */
  char paths[DUN_COUNT(group_columns)][32];
};

static void lay_out(struct dun_h5 *h5, const struct dun_shared *shared, int file) {
  const struct catalogue *c = shared->data;
  const hid_t header = dun_write_metadata(h5, c->sim, "FOF", NULL, file, c->options);
  dun_h5_put(h5, header, "NumGroups_Total", H5T_NATIVE_INT64, &shared->starts[1], 1);
  dun_h5_put(h5, header, "NumGroups_ThisFile", H5T_NATIVE_INT64, &shared->starts[1], 1);
  dun_h5_release(h5, header);
  dun_h5_release(h5, dun_h5_group(h5, "Groups"));
  for (size_t k = 0; k < DUN_COUNT(group_columns); k++) {
    const struct dun_array *array = &c->groups.arrays[k];
    dun_describe(h5, dun_shared_dataset(h5, shared, file, c->paths[k], array->type, array->width),
                 &group_columns[k], c->options);
  }
}

static dun_status convert(struct catalogue *c, const struct dun_table *groups,
                          struct dun_error *error) {
  for (size_t k = 0; k < DUN_COUNT(group_columns); k++) {
    const struct dun_column *column = &group_columns[k];
    const struct dun_array *array = dun_table_find(groups, column->field);
    void *copy;
    if (!array) return dun_fail(error, DUN_INVALID, "the table of groups has no %s", column->field);
    DUN_TRY(dun_table_add(&c->groups, array->name, array->type, array->width, &copy, error));
    memcpy(copy, array->data, groups->rows * array->width * dun_type_size(array->type));
    dun_rescale(&c->groups.arrays[k], groups->rows,
                dun_output_factor(c->options, column->dimension));
    snprintf(c->paths[k], sizeof c->paths[k], "/Groups/%s", column->field);
  }
  return DUN_OK;
}

dun_status dun_write_catalogue(const char *path, const struct dun_sim *sim,
                               const struct dun_table *groups,
                               const struct dun_output_options *options, struct dun_error *error) {
  struct catalogue catalogue = {sim, options, .groups = {.rows = groups->rows}};
  uint64_t starts[2] = {0, groups->rows};
  struct dun_shared shared = {dun_sim_ranks(sim), path, 1, starts, options->compression, lay_out,
                              .data = &catalogue};
  int64_t first = (int64_t)groups->rows;
  dun_status status = convert(&catalogue, groups, error);
  if (!status) status = dun_combine(shared.ranks, DUN_SUM, DUN_U64, &starts[1], 1, error);
  if (!status) status = dun_sum_before(shared.ranks, &first, 1, error);
  if (!status) status = dun_shared_begin(&shared, error);
  for (size_t k = 0; k < DUN_COUNT(group_columns) && !status; k++)
    status = dun_shared_write(&shared, catalogue.paths[k], &catalogue.groups.arrays[k],
                              (uint64_t)first, groups->rows, error);
  status = dun_shared_end(&shared, status, error);
  dun_table_clear(&catalogue.groups);
  return status;
}
