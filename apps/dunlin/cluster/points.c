/* From the command line and the input to the points that are clustered. */
#include "cluster.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

enum { BYTES_BESIDES = 40 }; /* of a point, at the peak, besides its coordinates */

const char *const type_names[DUN_PARTICLE_TYPES] = {"gas",   "dm", "background", "sinks",
                                                    "stars", "bh", "neutrinos"};

static bool is_word(const char *text, size_t length, const char *word) {
  return length == strlen(word) && !strncasecmp(text, word, length);
}

/* 0 if the list is wrong. */
static unsigned parse_types(const char *list) {
  unsigned types = 0;
  for (size_t length; (length = strcspn(list += strspn(list, ", "), ", ")); list += length) {
    unsigned these = is_word(list, length, "all") ? DUN_ALL_TYPES : 0;
    for (int type = 0; type < DUN_PARTICLE_TYPES; type++)
      if ((length == 1 && *list == '0' + type) || is_word(list, length, type_names[type]))
        these = 1U << type;
    if (!these) return 0;
    types |= these;
  }
  return types;
}

static bool parse_box(struct clustering *c) {
  bool periodic = false;
  for (const char *at = c->box; c->side_count < DUN_MOST_DIMENSIONS; at++) {
    char *end;
    const double side = c->sides[c->side_count++] = strtod(at, &end);
    if (end == at || !(side >= 0) || !isfinite(side)) return false;
    periodic |= side > 0;
    at = end;
    if (*at != ',') return !*at && periodic;
  }
  return false;
}

int check_clustering(const struct command *command, struct clustering *c) {
  const char *const paths[] = {c->job.options.operand, c->output, c->labels_path, c->cores_path,
                               c->job.options.timings};
  if (c->job.options.copies > 1 && (!c->job.options.no_output || c->attach))
    return misuse(command, "--copies is for timing: it needs --no-output, and no --attach");
  if (c->job.options.no_output) c->output = c->labels_path = c->cores_path = NULL;
  if (c->box && c->open) return misuse(command, "--box and --open exclude each other");
  if (c->box && !parse_box(c))
    return misuse(command,
                  "--box takes a length above 0, or one for each axis with commas, not \"%s\"",
                  c->box);
  if ((c->types && !(c->linking = parse_types(c->types))) ||
      (c->attach && !(c->attaching = parse_types(c->attach))))
    return misuse(command,
                  "types are all, or a list of 0 to 6 or of gas, dm, background, sinks, stars, bh "
                  "and neutrinos, not \"%s\"",
                  c->types && !c->linking ? c->types : c->attach);
  if (c->attaching != DUN_ALL_TYPES && c->linking != DUN_ALL_TYPES && c->attaching & c->linking)
    return misuse(command, "no type can both link and attach");
  for (size_t a = 1; a < COUNT(paths); a++)
    for (size_t b = 0; b < a; b++)
      if (paths[a] && paths[b] && (!strcmp(paths[a], paths[b]) || is_same_file(paths[a], paths[b])))
        return misuse(command, "%s would overwrite %s", paths[a],
                      b ? "another output" : "the input");
  return KEEP_GOING;
}

static const char *list_types(unsigned types, char text[128]) {
  size_t length = 0;
  *text = '\0';
  for (int type = 0; type < DUN_PARTICLE_TYPES; type++)
    if (types >> type & 1)
      length += (size_t)snprintf(text + length, 128 - length, "%s%d (%s)", length ? ", " : "", type,
                                 type_names[type]);
  return text;
}

static dun_status choose_types(struct clustering *c) {
  unsigned present = 0;
  char text[128];
  for (int type = 0; type < DUN_PARTICLE_TYPES; type++)
    present |= (unsigned)(c->header.counts[type] > 0) << type;
  if (!c->header.typed && (c->types || c->attach) && (c->attach || !(c->linking & DUN_DARK_MATTER)))
    return dun_fail(&c->job.error, DUN_INVALID, "%s: a table has no particle types to choose from",
                    c->job.options.operand);
  const unsigned named = c->attaching == DUN_ALL_TYPES ? 0 : c->attaching;
  if (!c->types) c->linking = present & ~named & DUN_DARK_MATTER ? DUN_DARK_MATTER : DUN_ALL_TYPES;
  const unsigned absent = ((c->linking == DUN_ALL_TYPES ? 0 : c->linking) | named) & ~present;
  c->linking &= ~named;
  if (present && !(c->linking & present))
    return dun_fail(&c->job.error, DUN_INVALID,
                    "%s: it has no particles of the types that are to link; it has type %s",
                    c->job.options.operand, list_types(present, text));
  if (absent)
    warn(&c->job, "%s: it has no particles of type %s", c->job.options.operand,
         list_types(absent, text));
  c->linking = present ? c->linking & present : DUN_DARK_MATTER;
  c->attaching &= present & ~c->linking;
  for (int type = 0; type < DUN_PARTICLE_TYPES; type++) {
    if (!((c->linking | c->attaching) >> type & 1)) c->header.counts[type] = 0;
    c->total += c->header.counts[type];
  }
  if (!c->header.typed) return DUN_OK;
  say(&c->job, "Linking type %s", list_types(c->linking, text));
  if (c->attaching) say(&c->job, "Attaching type %s", list_types(c->attaching, text));
  if (!c->types && present & ~(c->linking | c->attaching))
    say(&c->job, "Leaving out type %s; --types chooses",
        list_types(present & ~(c->linking | c->attaching), text));
  return DUN_OK;
}

static dun_status choose_space(struct clustering *c) {
  const int dimensions = c->points.dimensions = c->header.dimensions;
  char sides[256] = "";
  size_t length = 0;
  if (c->side_count > 1 && c->side_count != dimensions)
    return dun_fail(&c->job.error, DUN_INVALID,
                    "%s: --box has %d sides, but the points have %d dimensions",
                    c->job.options.operand, c->side_count, dimensions);
  bool periodic = false;
  for (int d = 0; d < dimensions; d++) {
    const double stated = d < 3 && !c->open && !c->header.open ? c->header.box[d] : 0;
    const double side = c->points.box[d] = c->box ? c->sides[c->side_count > 1 ? d : 0] : stated;
    if (c->box && d < 3) c->header.box[d] = side;
    periodic |= side > 0;
    length += (size_t)snprintf(sides + length, sizeof sides - length,
                               side > 0 ? "%s%.10g" : "%sopen", d ? " x " : "", side);
  }
  c->header.open = !periodic;
  say(&c->job, "%llu points in %d dimension%s, %s%s", (unsigned long long)c->total, dimensions,
      dimensions > 1 ? "s" : "", periodic ? "periodic in a box of " : "with open boundaries",
      periodic ? sides : "");
  return DUN_OK;
}

static dun_status tile_points(struct clustering *c) {
  const uint64_t copies = (uint64_t)c->job.options.copies;
  size_t times[3];
  choose_tiling(c->job.options.copies, c->points.dimensions, times);
  for (int d = 0; d < 3; d++) c->header.box[d] *= (double)times[d];
  for (int type = 0; type < DUN_PARTICLE_TYPES; type++) c->header.counts[type] *= copies;
  c->total *= copies;
  return tile_table(&c->particles, times, c->points.box, &c->job.error);
}

dun_status load_points(struct clustering *c) {
  struct dun_error *error = &c->job.error;
  const char *path = c->job.options.operand;
  DUN_TRY(job_begin(&c->job));
  const char *const outputs[] = {c->output, c->labels_path, c->cores_path};
  DUN_TRY(open_input(&c->job, path, (struct dun_input_options){.columns = c->columns}, &c->file));
  DUN_TRY(spare_input(&c->job, dun_snapshot_path(c->file), outputs, COUNT(outputs)));
  c->header = *dun_snapshot_header(c->file);
  say(&c->job, "%s: %s", path, c->header.format);
  if (*c->header.warning) warn(&c->job, "%s: %s", path, c->header.warning);
  DUN_TRY(choose_types(c));
  DUN_TRY(choose_space(c));
  if (!should_read(&c->job, (double)c->total * (double)c->job.options.copies,
                   BYTES_BESIDES + 8 * c->points.dimensions))
    return check_dry_run(&c->job, NULL);
  DUN_TRY(dun_snapshot_read_positions(c->file, c->linking | c->attaching, &c->particles, error));
  if (c->job.options.dry_run) return check_dry_run(&c->job, &c->particles);
  DUN_TRY(tile_points(c));
  const struct dun_array *x = dun_table_find(&c->particles, "Coordinates");
  c->points.count = c->particles.rows;
  c->points.x = (struct dun_values){x->data, DUN_F64, x->width * sizeof(double)};
  c->points.ids = (struct dun_values){dun_table_data(&c->particles, "ParticleIDs"), DUN_U64, 0};
  return dun_table_add(&c->particles, "Labels", DUN_I64, 1, &c->labels, error);
}
