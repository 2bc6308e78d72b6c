/* The headers of SWIFT's, Gadget's and Arepo's HDF5 files. */
#include "io/read/hdf5.h"
#include "runtime/base/locale.h"

#include <stdio.h>

/* Parameters may be stored as text. */
static double number(struct dun_h5 *h5, const char *object, const char *name, double fallback) {
  double values[DUN_PARTICLE_TYPES];
  char text[64], *end;
  if (!dun_h5_get_text(h5, object, name, text, sizeof text))
    return dun_h5_get(h5, object, name, H5T_NATIVE_DOUBLE, values, DUN_COUNT(values)) ? values[0]
                                                                                      : fallback;
  const double value = dun_strtod(text, &end);
  return end > text ? value : fallback;
}

/* Gadget-2 and Arepo keep in the header what Gadget-4 keeps among its parameters. */
static double setting(struct dun_h5 *h5, const char *name, double fallback) {
  return number(h5, "Header", name, number(h5, "Parameters", name, fallback));
}

/* A cut-out may still count the types that it has left out. */
static void drop_absent_types(struct dun_h5 *h5, struct dun_file_facts *facts) {
  unsigned present = 0;
  for (int type = 0; type < DUN_PARTICLE_TYPES; type++) {
    char group[16];
    snprintf(group, sizeof group, "PartType%d", type);
    present |= (unsigned)dun_h5_exists(h5, group) << type;
  }
  for (int type = 0; type < DUN_PARTICLE_TYPES && present; type++) {
    if (present >> type & 1 || !facts->here[type]) continue;
    DUN_TELL(facts->header.warning, "%s PartType%d",
             *facts->header.warning ? "," : "its header counts particles that it does not hold, in",
             type);
    facts->here[type] = 0;
  }
}

static void read_counts(struct dun_h5 *h5, struct dun_file_facts *facts) {
  uint64_t *counts = facts->header.counts, high[DUN_PARTICLE_TYPES] = {0};
  if (!dun_h5_get(h5, "Header", "NumPart_Total", H5T_NATIVE_UINT64, counts, DUN_PARTICLE_TYPES))
    dun_h5_fail(h5, DUN_INVALID, "Header/NumPart_Total is missing; is this a snapshot?");
  dun_h5_get(h5, "Header", "NumPart_Total_HighWord", H5T_NATIVE_UINT64, high, DUN_PARTICLE_TYPES);
  for (int type = 0; type < DUN_PARTICLE_TYPES; type++)
    if (counts[type] >> 32 == 0) counts[type] += high[type] << 32;
  dun_h5_get(h5, "Header", "MassTable", H5T_NATIVE_DOUBLE, facts->mass_table, DUN_PARTICLE_TYPES);
  const double files = number(h5, "Header", "NumFilesPerSnapshot", 1);
  facts->header.files = files > 1 ? (int)fmin(files, INT_MAX) : 1;
  if (facts->header.files == 1) {
    memcpy(facts->here, counts, sizeof facts->here);
    drop_absent_types(h5, facts);
  } else if (!dun_h5_get(h5, "Header", "NumPart_ThisFile", H5T_NATIVE_UINT64, facts->here,
                         DUN_PARTICLE_TYPES)) {
    dun_h5_fail(h5, DUN_INVALID, "Header/NumPart_ThisFile is missing");
  }
}

static void read_space(struct dun_h5 *h5, struct dun_snapshot_header *header) {
  static const char *const stretches[] = {"LONG_X", "LONG_Y", "LONG_Z"};
  const size_t sides = dun_h5_get(h5, "Header", "BoxSize", H5T_NATIVE_DOUBLE, header->box, 3);
  for (size_t d = sides; d && d < 3; d++) header->box[d] = header->box[0];
  for (size_t d = 0; d < 3; d++) {
    if (sides == 1) header->box[d] *= number(h5, "Config", stretches[d], 1);
    if (!(header->box[d] >= 0) || !isfinite(header->box[d]))
      dun_h5_fail(h5, DUN_INVALID, "Header/BoxSize holds %g", header->box[d]);
  }
  header->open = number(h5, "RuntimePars", "PeriodicBoundariesOn", 1) == 0 ||
                 number(h5, "Parameters", "InitialConditions:periodic", 1) == 0;
  const double dimensions = number(h5, "Header", "Dimension",
                                   dun_h5_has(h5, "Config", "ONEDIMS")   ? 1
                                   : dun_h5_has(h5, "Config", "TWODIMS") ? 2
                                                                         : 3);
  if (dimensions == 1 || dimensions == 2 || dimensions == 3)
    header->dimensions = (int)dimensions;
  else
    dun_h5_fail(h5, DUN_INVALID, "Header/Dimension is %g, expected 1, 2 or 3", dimensions);
}

static void read_swifts(struct dun_h5 *h5, struct dun_snapshot_header *header) {
  double units[5] = {0};
  for (int k = 0; k < 5 && dun_h5_exists(h5, "Units"); k++) {
    units[k] = number(h5, "Units", dun_unit_names[k], k < 3 ? NAN : 1);
    if (!(units[k] > 0) || !isfinite(units[k]))
      dun_h5_fail(h5, DUN_INVALID, "Units/%s is missing or not above 0", dun_unit_names[k]);
  }
  header->units = (struct dun_units){units[0], units[1], units[2], units[3], units[4]};
  header->cosmological = number(h5, "Cosmology", "Cosmological run", 0) != 0;
  const double baryons = number(h5, "Cosmology", "Omega_b", 0);
  header->cosmology = (struct dun_cosmology){
      number(h5, "Cosmology", "h", 0),
      number(h5, "Cosmology", "Omega_m", baryons + number(h5, "Cosmology", "Omega_cdm", 0)),
      baryons,
      number(h5, "Cosmology", "Omega_lambda", 0),
      number(h5, "Cosmology", "Omega_r", 0),
      1 + number(h5, "Cosmology", "w_0", -1),
      number(h5, "Cosmology", "w_a", 0)};
  DUN_TELL(header->format, "%s HDF5%s", dun_h5_exists(h5, "Code") ? "SWIFT" : "SWIFT-style",
           number(h5, "Header", "Virtual", 0) != 0 ? ", virtual" : "");
}

static void read_gadgets(struct dun_h5 *h5, struct dun_file_facts *facts) {
  struct dun_snapshot_header *header = &facts->header;
  const bool guess =
      dun_seems_cosmological(header->time, header->redshift, setting(h5, "Omega0", 0));
  header->cosmological = setting(h5, "ComovingIntegrationOn", guess) != 0;
  header->velocity_exponent = header->cosmological ? 0.5 : 0;
  const double stated = setting(h5, "HubbleParam", 1), h = stated > 0 ? stated : 1;
  const double mass = setting(h5, "UnitMass_in_g", 0) / h,
               length = setting(h5, "UnitLength_in_cm", 0) / h;
  const double time = length / setting(h5, "UnitVelocity_in_cm_per_s", 0);
  if (mass > 0 && length > 0 && time > 0 && isfinite(mass + length + time))
    header->units = (struct dun_units){mass, length, time, 1, 1};
  header->cosmology = (struct dun_cosmology){
      setting(h5, "HubbleParam", 0), setting(h5, "Omega0", 0), setting(h5, "OmegaBaryon", 0),
      .omega_lambda = setting(h5, "OmegaLambda", 0)};
  facts->kernel_radii = true;
  DUN_TELL(header->format, "%s HDF5",
           dun_h5_has(h5, "Config", "VORONOI") || dun_h5_has(h5, "Header", "UnitLength_in_cm")
               ? "Arepo"
               : "Gadget");
}

void dun_read_hdf5_header(struct dun_h5 *h5, struct dun_file_facts *facts) {
  struct dun_snapshot_header *header = &facts->header;
  read_counts(h5, facts);
  read_space(h5, header);
  header->typed = true;
  header->time = number(h5, "Header", "Time", 0);
  header->redshift = number(h5, "Header", "Redshift", 0);
  header->entropies = number(h5, "Header", "Flag_Entropy_ICs", 0) != 0;
  if (!dun_h5_exists(h5, "Units") && !dun_h5_exists(h5, "Code") &&
      (dun_h5_has(h5, "Header", "HubbleParam") || dun_h5_has(h5, "Parameters", "UnitLength_in_cm")))
    read_gadgets(h5, facts);
  else
    read_swifts(h5, header);
}
