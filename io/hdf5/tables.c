/* Files that are one table: initial conditions and group catalogues. */
#include "io/hdf5/swift.h"
#include "runtime/base/memory.h"

dun_status dun_write_initial_conditions(const char *path, const struct dun_table *gas,
                                        const double box[3], struct dun_error *error) {
  struct dun_h5 h5;
  dun_h5_create(&h5, path, error);
  dun_h5_release(&h5, dun_write_header(&h5, box, 0, gas->rows));
  const hid_t group = dun_h5_group(&h5, "PartType0");
  for (size_t k = 0; k < gas->count; k++) {
    const struct dun_array *array = &gas->arrays[k];
    dun_h5_release(&h5,
                   dun_h5_write(&h5, group, dun_singular(array->name), dun_h5_type(array->type),
                                array->data, gas->rows, array->width, 0));
  }
  dun_h5_release(&h5, group);
  return dun_h5_finish(&h5);
}

static const struct dun_column group_columns[] = {
    {.field = "GroupIDs", .description = "Group number, by falling size"},
    {.field = "Sizes", .description = "Number of particles"},
    {.field = "Masses", .description = "Total mass", .dimension = {1, 0, 0}},
    {.field = "Centres", .description = "Centre of mass", .dimension = {0, 1, 0}},
    {.field = "Radii",
     .description = "Distance from the centre to the furthest member",
     .dimension = {0, 1, 0}}};

static void write_group_column(struct dun_h5 *h5, hid_t group, const struct dun_table *groups,
                               const struct dun_column *column,
                               const struct dun_output_options *options) {
  const struct dun_array *array = dun_table_find(groups, column->field);
  struct dun_table copy = {.rows = groups->rows};
  if (!array) dun_h5_fail(h5, DUN_INVALID, "the table of groups has no %s", column->field);
  if (!array || h5->status) return;
  h5->status = dun_table_add(&copy, array->name, array->type, array->width, NULL, h5->error);
  if (!h5->status) {
    memcpy(copy.arrays->data, array->data, copy.rows * array->width * dun_type_size(array->type));
    dun_rescale(copy.arrays, copy.rows, dun_output_factor(options, column->dimension));
    dun_write_field(h5, group, copy.arrays, copy.rows, column, options);
  }
  dun_table_clear(&copy);
}

dun_status dun_write_catalogue(const char *path, const struct dun_sim *sim,
                               const struct dun_table *groups,
                               const struct dun_output_options *options, struct dun_error *error) {
  struct dun_h5 h5;
  const int64_t count = (int64_t)groups->rows;
  dun_h5_create(&h5, path, error);
  const hid_t header = dun_write_metadata(&h5, sim, "FOF", options);
  dun_h5_put(&h5, header, "NumGroups_Total", H5T_NATIVE_INT64, &count, 1);
  dun_h5_put(&h5, header, "NumGroups_ThisFile", H5T_NATIVE_INT64, &count, 1);
  dun_h5_release(&h5, header);
  const hid_t group = dun_h5_group(&h5, "Groups");
  for (size_t k = 0; k < DUN_COUNT(group_columns); k++)
    write_group_column(&h5, group, groups, &group_columns[k], options);
  dun_h5_release(&h5, group);
  return dun_h5_finish(&h5);
}
