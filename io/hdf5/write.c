/* Writing snapshots, one column at a time, so that little memory is needed beside the run's. */
#include "io/hdf5/grid.h"
#include "io/hdf5/swift.h"
#include "runtime/base/memory.h"

struct writer {
  struct dun_h5 h5;
  struct dun_sim *sim;
  const struct dun_output_options *options;
  struct dun_grid grid;
  hid_t gas;
};

/* `array` is in the simulation's order. */
static void write_in_place_order(struct writer *writer, struct dun_array array,
                                 const struct dun_column *column) {
  const size_t rows = dun_sim_count(writer->sim), bytes = array.width * dun_type_size(array.type);
  const char *from = array.data;
  if (writer->h5.status) return;
  array.data = dun_alloc(rows, bytes);
  if (!array.data) dun_h5_fail(&writer->h5, DUN_NO_MEMORY, "out of memory for %s", column->field);
  for (size_t row = 0; array.data && row < rows; row++)
    memcpy((char *)array.data + writer->grid.places[row] * bytes, from + row * bytes, bytes);
  dun_write_field(&writer->h5, writer->gas, &array, rows, column, writer->options);
  free(array.data);

  /* SWIFT's reader of initial conditions, and older yt, know only the singular names. */
  const char *singular = dun_singular(column->field);
  if (column->input && singular != column->field && !writer->h5.status)
    dun_h5_check(
        &writer->h5,
        H5Lcreate_hard(writer->gas, column->field, writer->gas, singular, H5P_DEFAULT, H5P_DEFAULT),
        "write", singular);
}

/* The first column is the positions, which set the order. */
static void write_column(struct writer *writer, const struct dun_column *column) {
  struct dun_h5 *h5 = &writer->h5;
  struct dun_table table = {.rows = dun_sim_count(writer->sim)};
  const double factor = dun_output_factor(writer->options, column->dimension);
  if (!h5->status) h5->status = dun_sim_get(writer->sim, column->field, &table, h5->error);
  if (!h5->status) dun_rescale(table.arrays, table.rows, factor);
  if (!h5->status && !writer->grid.cells) {
    const double *side = dun_sim_options(writer->sim)->box;
    const double box[3] = {side[0] * factor, side[1] * factor, side[2] * factor};
    h5->status = dun_grid_make(&writer->grid, box, table.arrays->data, table.rows, h5->error);
  }
  if (!h5->status) write_in_place_order(writer, *table.arrays, column);
  dun_table_clear(&table);
}

dun_status dun_write_snapshot(const char *path, struct dun_sim *sim, const int64_t *group_ids,
                              const struct dun_output_options *options, struct dun_error *error) {
  struct writer writer = {.sim = sim, .options = options};
  struct dun_h5 *h5 = &writer.h5;
  dun_h5_create(h5, path, error);
  dun_h5_release(h5, dun_write_metadata(h5, sim, "FullVolume", options));
  writer.gas = dun_h5_group(h5, "PartType0");
  write_column(&writer,
               &(struct dun_column){NULL, "Coordinates", "Position", .dimension = {0, 1, 0}});
  write_column(&writer, &(struct dun_column){.field = "ParticleIDs", .description = "Identifier"});
  for (size_t c = 0; dun_sim_column(sim, c); c++)
    if (dun_sim_column(sim, c)->field) write_column(&writer, dun_sim_column(sim, c));
  if (group_ids)
    write_in_place_order(
        &writer, (struct dun_array){.type = DUN_I64, .width = 1, .data = (void *)group_ids},
        &(struct dun_column){.field = "FOFGroupIDs", .description = "Friends-of-friends group"});
  dun_h5_release(h5, writer.gas);
  if (!h5->status) dun_grid_write(h5, &writer.grid);
  dun_grid_free(&writer.grid);
  return dun_h5_finish(h5);
}
