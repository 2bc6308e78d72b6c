/* dunlin info: what a file holds, and how it was understood. */
#include "cluster/cluster.h"

static void show_header(struct job *job, const struct dun_snapshot_header *header) {
  const struct dun_units *units = &header->units;
  const double *box = header->box;
  say(job, "%s\n  format      %s", job->options.operand, header->format);
  if (header->files > 1) say(job, "  files       %d", header->files);
  say(job, "  dimensions  %d", header->dimensions);
  if (box[0] > 0 || box[1] > 0 || box[2] > 0)
    say(job, "  box         %.10g x %.10g x %.10g, %s", box[0], box[1], box[2],
        header->open ? "open" : "periodic");
  else
    say(job, "  box         none stated, so open");
  if (*header->warning) warn(job, "%s: %s", job->options.operand, header->warning);
  if (!header->typed) return;
  say(job, "  time        %.10g", header->time);
  if (header->cosmological) say(job, "  redshift    %.6g; lengths are comoving", header->redshift);
  if (units->length > 0)
    say(job, "  units       %.6g g, %.6g cm, %.6g cm/s", units->mass, units->length,
        units->length / units->time);
  else
    say(job, "  units       none stated");
  if (header->entropies) say(job, "  Its internal energies are entropies");
}

static dun_status show_type(struct job *job, struct dun_snapshot *file, int type,
                            struct dun_table *particles) {
  const struct dun_snapshot_header *header = dun_snapshot_header(file);
  double least[DUN_MOST_DIMENSIONS], most[DUN_MOST_DIMENSIONS];
  char text[4096];
  if (header->typed)
    say(job, "Type %d (%s): %llu particles", type, type_names[type],
        (unsigned long long)header->counts[type]);
  else
    say(job, "%llu points", (unsigned long long)header->counts[type]);
  if (!header->counts[type]) return DUN_OK;
  DUN_TRY(dun_snapshot_list(file, type, text, sizeof text, &job->error));
  say(job, "  fields      %s", text);
  DUN_TRY(dun_snapshot_read_positions(file, 1U << type, particles, &job->error));
  DUN_TRY(find_extent(particles, least, most, &job->error));
  for (int d = 0, length = 0; d < header->dimensions; d++)
    length += snprintf(text + length, sizeof text - (size_t)length, "%s%.7g to %.7g", d ? ", " : "",
                       least[d], most[d]);
  say(job, "  extent      %s", text);
  const struct dun_array *x = dun_table_find(particles, "Coordinates");
  int64_t faults = 0;
  for (size_t k = 0; k < particles->rows * x->width; k++) faults += !isfinite(dun_real_at(x, k));
  DUN_TRY(dun_combine(all_ranks(), DUN_SUM, DUN_I64, &faults, 1, &job->error));
  if (faults)
    warn(job, "%s: %lld of those coordinates are not finite", job->options.operand,
         (long long)faults);
  return DUN_OK;
}

static int info_main(int argc, char **argv) {
  struct job job = {0};
  struct dun_input_options input = {0};
  const struct option_spec options[] = {
      {"columns", 0, OPTION_TEXT, &input.columns, "LIST", .help = COLUMNS_HELP}, {0}};
  const int code = parse_options(&info_command, options, argc, argv, &job.options);
  if (code != KEEP_GOING) return code;
  struct dun_snapshot *file = NULL;
  dun_status status = job_begin(&job);
  if (!status) status = open_input(&job, job.options.operand, input, &file);
  if (!status) show_header(&job, dun_snapshot_header(file));
  for (int type = 0; type < DUN_PARTICLE_TYPES && !status; type++) {
    const struct dun_snapshot_header *header = dun_snapshot_header(file);
    struct dun_table particles = {0};
    if (header->counts[type] || (type == 1 && !header->typed))
      status = show_type(&job, file, type, &particles);
    dun_table_clear(&particles);
  }
  dun_snapshot_close(file);
  return job_end(&job, status);
}

const struct command info_command = {"info", "INPUT",
                                     "Say what a file holds, and how it is understood",
                                     "It reads SWIFT, Gadget and Arepo HDF5, Gadget binary, Tipsy, "
                                     "NumPy and ArborX files, and text\ntables.\n\n"
                                     "Example:\n  dunlin info snap_0010.hdf5\n",
                                     info_main};
