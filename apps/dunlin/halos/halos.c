/* dunlin halos: a catalogue of haloes and subhaloes, from a snapshot. */
#include "halos.h"

#include <dunlin/input.h>

enum { BYTES_EACH = 170 }; /* at the peak, with two fifths of the particles in haloes */

/* Flags are 0, or NaN where 0 is a value, until they are given. */
struct request {
  struct job job;
  const char *base, *config, *velocities;
  double length_unit, mass_unit, velocity_unit, hubble, omega_matter, omega_lambda, redshift;
  double box, mass, ratio, linking_length;
  int64_t type, files, min_size, min_halo_size;
  bool gadget_units, open, no_substructure;

  struct halo_settings settings;
  struct dun_snapshot *file, *velocity_file;
  struct dun_table particles, velocity_table;
  struct dun_points points;
  double count; /* on all ranks */
  struct dun_halos halos;
};

dun_status write_halos(struct job *job, const char *base, const struct halo_settings *settings,
                       double box, const struct dun_halos *halos) {
  const struct dun_halo_options *search = &settings->search;
  struct dun_velociraptor_options output = settings->output;
  if (job->options.no_output) return DUN_OK;
  output.cosmology = search->cosmology;
  output.redshift = search->redshift;
  output.period = box * search->units.length / DUN_MEGAPARSEC / (1 + search->redshift);
  DUN_TRY(dun_write_velociraptor(base, all_ranks(), &halos->objects, &halos->bound, &halos->unbound,
                                 &output, &job->error));
  say(job, "Wrote %s.properties and its companions: %lld field haloes and %lld substructures", base,
      (long long)halos->haloes, (long long)halos->subhaloes);
  return DUN_OK;
}

static dun_status lacks(struct request *r, const char *what, const char *flags) {
  return dun_fail(&r->job.error, DUN_INVALID, "%s: it has no %s; give %s", r->job.options.operand,
                  what, flags);
}

static dun_status choose_cosmology(struct request *r, const struct dun_snapshot_header *header) {
  struct dun_halo_options *search = &r->settings.search;
  struct dun_cosmology *c = &search->cosmology;
  if (header->cosmological) *c = header->cosmology;
  if (r->config) DUN_TRY(read_halo_config(&r->job, r->config, &r->settings));
  if (r->hubble > 0) c->hubble = r->hubble;
  if (r->omega_matter > 0) c->omega_matter = r->omega_matter, c->omega_lambda = 1 - r->omega_matter;
  if (!isnan(r->omega_lambda)) c->omega_lambda = r->omega_lambda;
  if (!header->counts[0]) c->omega_baryon = 0; /* the dark matter then carries their mass */
  search->redshift = !isnan(r->redshift)    ? r->redshift
                     : header->cosmological ? header->redshift
                                            : 0;
  search->velocity_exponent = header->velocity_exponent;
  const bool wanted =
      c->hubble > 0 || c->omega_matter > 0 || header->cosmological || r->points.box[0] == 0;
  if (wanted && !(c->hubble > 0 && c->omega_matter > 0))
    return lacks(r, "cosmology",
                 header->cosmological || r->points.box[0] > 0
                     ? "--hubble and --omega-m"
                     : "--hubble and --omega-m, or a --box");
  if (wanted)
    say(&r->job, "Redshift %.6g, h %.6g, Omega_m %.6g, Omega_Lambda %.6g", search->redshift,
        c->hubble, c->omega_matter, c->omega_lambda);
  else
    say(&r->job, "No cosmology: overdensities are over the mean density of the box");
  return DUN_OK;
}

static dun_status choose_units(struct request *r, const struct dun_snapshot_header *header) {
  struct dun_units *units = &r->settings.search.units;
  const double hubble = r->settings.search.cosmology.hubble, h = hubble > 0 ? hubble : 1;
  const double kpc = DUN_MEGAPARSEC / 1000;
  *units = r->gadget_units
               ? (struct dun_units){1e10 * DUN_SOLAR_MASS / h, kpc / h, kpc / h / 1e5, 1, 1}
               : header->units;
  double velocity = units->time > 0 ? units->length / units->time : 0;
  if (r->length_unit > 0) units->length = r->length_unit * kpc;
  if (r->mass_unit > 0) units->mass = r->mass_unit * DUN_SOLAR_MASS;
  if (r->velocity_unit > 0) velocity = r->velocity_unit * 1e5;
  if (!(units->length > 0 && units->mass > 0 && velocity > 0))
    return lacks(r, "units, which G needs",
                 "--length-unit KPC, --mass-unit MSUN and --velocity-unit KMS, or --gadget-units");
  units->time = units->length / velocity;
  say(&r->job, "Units: %.6g kpc, %.6g solar masses, %.6g km/s", units->length / kpc,
      units->mass / DUN_SOLAR_MASS, velocity / 1e5);
  return DUN_OK;
}

static dun_status read_velocities(struct request *r) {
  struct dun_error *error = &r->job.error;
  uint64_t counts[] = {r->particles.rows, 0};
  DUN_TRY(open_input(&r->job, r->velocities, (struct dun_input_options){0}, &r->velocity_file));
  const struct dun_snapshot_header *header = dun_snapshot_header(r->velocity_file);
  DUN_TRY(dun_combine(all_ranks(), DUN_SUM, DUN_U64, counts, 1, error));
  if (header->typed || header->dimensions != 3 || header->counts[1] != counts[0])
    return dun_fail(error, DUN_INVALID, "%s: expected a table of 3 columns and %llu rows",
                    r->velocities, (unsigned long long)counts[0]);
  DUN_TRY(dun_snapshot_read_positions(r->velocity_file, DUN_ALL_TYPES, &r->velocity_table, error));
  r->points.velocities = values_of(&r->velocity_table, "Coordinates");
  return DUN_OK;
}

static dun_status read_particles(struct request *r, unsigned types) {
  struct dun_error *error = &r->job.error;
  DUN_TRY(dun_snapshot_read_positions(r->file, types, &r->particles, error));
  if (r->velocities) {
    DUN_TRY(read_velocities(r));
  } else {
    DUN_TRY(dun_snapshot_read(r->file, types,
                              &(struct dun_column){.field = "Velocities", .vector = true},
                              &r->particles, error));
  }
  double *masses = NULL;
  DUN_TRY(r->mass > 0 ? dun_table_add(&r->particles, "Masses", DUN_F64, 1, &masses, error)
                      : dun_snapshot_read(r->file, types, &(struct dun_column){.field = "Masses"},
                                          &r->particles, error));
  for (size_t row = 0; masses && row < r->particles.rows; row++) masses[row] = r->mass;
  size_t times[3];
  choose_tiling(r->job.options.copies, 3, times);
  DUN_TRY(tile_table(&r->particles, times, r->points.box, error));
  if (!r->velocities) r->points.velocities = values_of(&r->particles, "Velocities");
  r->points.count = r->particles.rows;
  r->points.x = values_of(&r->particles, "Coordinates");
  r->points.ids = values_of(&r->particles, "ParticleIDs");
  r->points.masses = values_of(&r->particles, "Masses");
  if (!r->points.velocities.data)
    return lacks(r, "velocities", "--velocities FILE, a table of them");
  return r->points.masses.data ? DUN_OK : lacks(r, "masses", "--mass M");
}

static dun_status load(struct request *r) {
  const char *path = r->job.options.operand;
  DUN_TRY(open_input(&r->job, path, (struct dun_input_options){0}, &r->file));
  const struct dun_snapshot_header *header = dun_snapshot_header(r->file);
  uint64_t all = 0;
  for (int type = 0; type < DUN_PARTICLE_TYPES; type++) all += header->counts[type];
  say(&r->job, "%s: %s", path, header->format);
  if (*header->warning) warn(&r->job, "%s: %s", path, header->warning);
  if (header->dimensions != 3)
    return dun_fail(&r->job.error, DUN_INVALID, "%s: haloes need 3 dimensions, and it has %d", path,
                    header->dimensions);
  if (all && !header->counts[r->type])
    return lacks(r, r->type == 1 ? "dark matter" : "such particles",
                 "--type N, as dunlin info lists them");
  if (all > header->counts[r->type])
    warn(&r->job, "%s: only type %d is searched and weighed; %llu other particles are left out",
         path, (int)r->type, (unsigned long long)(all - header->counts[r->type]));
  for (int d = 0; d < 3; d++)
    r->points.box[d] = r->box > 0 ? r->box : r->open || header->open ? 0 : header->box[d];
  if (r->points.box[0] > 0)
    say(&r->job, "%llu particles, periodic in a box of %.10g",
        (unsigned long long)header->counts[r->type], r->points.box[0]);
  else
    say(&r->job, "%llu particles, with open boundaries",
        (unsigned long long)header->counts[r->type]);
  r->count = (double)header->counts[r->type] * (double)r->job.options.copies;
  if (should_read(&r->job, r->count, BYTES_EACH)) DUN_TRY(read_particles(r, 1U << r->type));
  DUN_TRY(choose_cosmology(r, header));
  return choose_units(r, header);
}

static dun_status search(struct request *r) {
  struct job *job = &r->job;
  struct dun_halo_options *options = &r->settings.search;
  DUN_TRY(job_begin(job));
  DUN_TRY(load(r));
  if (job->options.dry_run) return check_dry_run(job, r->particles.count ? &r->particles : NULL);
  if (r->ratio > 0) options->linking_ratio = r->ratio;
  if (r->min_size) options->min_size = r->min_size;
  if (r->min_halo_size) options->min_halo_size = r->min_halo_size;
  options->linking_length = r->linking_length;
  options->no_substructure |= r->no_substructure;
  r->settings.output.files = (int)r->files;
  r->settings.output.particle_type = (int)r->type;
  start_ticker(job, "Finding haloes");
  begin_compute(job);
  const dun_status status = dun_find_halos(job->pool, &r->points, options, &r->halos, &job->error);
  end_compute(job);
  if (status == DUN_INVALID) dun_error_prefix(&job->error, job->options.operand);
  DUN_TRY(status);
  const double count = r->count, *box = r->points.box;
  const double spacing = cbrt(box[0] * box[1] * box[2] / count);
  say(job, "Linking length %.6g; the search took %.3g s", r->halos.linking_length,
      job->compute_seconds);
  if (count > 0 && spacing > 0 && r->linking_length == 0 &&
      fabs(r->halos.spacing / spacing - 1) > 0.1)
    warn(job,
         "the cosmology gives these particles a mean spacing of %.4g, and the box %.4g; unless "
         "this is a zoom, check the units",
         r->halos.spacing, spacing);
  add_timings(job,
              (struct timing[]){{"particles", count},
                                {"haloes", (double)r->halos.haloes},
                                {"subhaloes", (double)r->halos.subhaloes}},
              3);
  return write_halos(job, r->base, &r->settings, box[0], &r->halos);
}

static int halos_main(int argc, char **argv) {
  struct request r = {.type = 1, .omega_lambda = NAN, .redshift = NAN};
  const struct option_spec options[] = {
      {"output", 'o', OPTION_TEXT, &r.base, "BASE",
       .help = "write BASE.properties, BASE.catalog_groups, ..."},
      {"config", 'C', OPTION_TEXT, &r.config, "FILE.cfg",
       .help = "take VELOCIraptor's core keys from it"},
      {"files", 0, OPTION_COUNT, &r.files, "N", "sets of files; at most one for a rank", 1,
       1 << 20},
      {"linking-ratio", 'b', OPTION_LENGTH, &r.ratio, "B",
       .help = "of the mean spacing (default: 0.2)"},
      {"linking-length", 0, OPTION_LENGTH, &r.linking_length, "L",
       .help = "in its place, in the file's units"},
      {"min-halo-size", 0, OPTION_COUNT, &r.min_halo_size, "N", "of a field halo (default: 35)", 2,
       INT32_MAX},
      {"min-size", 0, OPTION_COUNT, &r.min_size, "N", "of a substructure (default: 20)", 2,
       INT32_MAX},
      {"no-substructure", 0, OPTION_FLAG, &r.no_substructure, .help = "find field haloes only"},
      {"type", 0, OPTION_COUNT, &r.type, "N", "the particles to search (default: 1, dark matter)",
       0, DUN_PARTICLE_TYPES - 1},
      {"box", 0, OPTION_LENGTH, &r.box, "L", .help = "make the space periodic"},
      {"open", 0, OPTION_FLAG, &r.open, .help = "make it open, even if the file states a box"},
      {"length-unit", 0, OPTION_LENGTH, &r.length_unit, "KPC",
       .help = "the file's, comoving, without little h"},
      {"mass-unit", 0, OPTION_LENGTH, &r.mass_unit, "MSUN", .help = "likewise"},
      {"velocity-unit", 0, OPTION_LENGTH, &r.velocity_unit, "KMS", .help = "likewise"},
      {"gadget-units", 0, OPTION_FLAG, &r.gadget_units,
       .help = "kpc/h, 1e10 solar masses/h and km/s"},
      {"hubble", 0, OPTION_LENGTH, &r.hubble, "H", .help = "little h"},
      {"omega-m", 0, OPTION_LENGTH, &r.omega_matter, "X", .help = "today's density of matter"},
      {"omega-lambda", 0, OPTION_NUMBER, &r.omega_lambda, "X",
       .help = "and of dark energy (default: flat)"},
      {"redshift", 0, OPTION_NUMBER, &r.redshift, "Z", .help = "(default: the file's, or 0)"},
      {"mass", 0, OPTION_LENGTH, &r.mass, "M", .help = "of every particle, in the file's units"},
      {"velocities", 0, OPTION_TEXT, &r.velocities, "FILE",
       .help = "a table of them, in the particles' order"},
      COMPUTE_OPTIONS(r.job.options),
      {0}};
  const int code = parse_options(&halos_command, options, argc, argv, &r.job.options);
  if (code != KEEP_GOING) return code;
  if (r.velocities && r.job.options.copies > 1)
    return misuse(&halos_command, "--copies and --velocities exclude each other");
  if (!r.base && !r.job.options.no_output && !r.job.options.dry_run)
    return misuse(&halos_command, "-o BASE is missing");
  if (r.box > 0 && r.open) return misuse(&halos_command, "--box and --open exclude each other");
  const dun_status status = search(&r);
  dun_halos_clear(&r.halos);
  dun_table_clear(&r.particles);
  dun_table_clear(&r.velocity_table);
  dun_snapshot_close(r.file);
  dun_snapshot_close(r.velocity_file);
  return job_end(&r.job, status);
}

const struct command halos_command = {
    "halos", "INPUT", "Find haloes and subhaloes, and write VELOCIraptor's catalogue",
    "Units and cosmology come from the snapshot. The flags supply or override them.\n\n"
    "Example:\n  dunlin halos snapshot_0032.hdf5 -o halos_0032\n",
    halos_main};
