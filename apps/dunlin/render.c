/* dunlin render: a picture of the projected density. */
#include "cli.h"

#include <dunlin/snapshot.h>

#include <stdlib.h>

enum { BAND = 32 };      /* rows of pixels in a task */
#define SUPPORT 1.825742 /* of the cubic spline; the other kernels look much the same */

struct view {
  struct dun_table particles;
  int axes[2]; /* across and up */
  bool periodic;
  double corner[2], per_length[2];
  long size[2]; /* pixels */
  double *density;
};

/* The particles' extent, or their periodic box, fills `pixels` along its longer side. */
static dun_status frame(struct view *view, const double box[3], long pixels, const char *path,
                        struct dun_error *error) {
  const double *x = dun_table_data(&view->particles, "Coordinates");
  double side[2], least[3], most[3];
  for (size_t k = 0; k < 3 * view->particles.rows; k++)
    if (!isfinite(x[k]))
      return dun_fail(error, DUN_INVALID, "%s: Coordinates has %g in row %llu (counting from 0)",
                      path, x[k], (unsigned long long)(view->particles.first_row + k / 3));
  DUN_TRY(find_extent(&view->particles, least, most, error));
  for (int a = 0; a < 2; a++) {
    const double lo = least[view->axes[a]], hi = most[view->axes[a]];
    side[a] = view->periodic ? box[view->axes[a]] : hi > lo ? 1.1 * (hi - lo) : 1;
    view->corner[a] = view->periodic ? 0 : (lo + hi - side[a]) / 2;
  }
  for (int a = 0; a < 2; a++) {
    view->size[a] = lround(fmax((double)pixels * side[a] / fmax(side[0], side[1]), 1));
    view->per_length[a] = (double)view->size[a] / side[a];
  }
  return DUN_OK;
}

/* Spreads a mass over a disc, as (1 - r^2 / R^2)^4, which is close to the projected spline. Only
 * the rows from `first` to `end` are drawn. */
static void splat(const struct view *view, const double at[2], double radius, double mass,
                  long first, long end) {
  const double scale = 1 / (radius * radius), peak = mass * 5 / M_PI * scale;
  const long width = view->size[0];
  long left = lround(at[0] - radius), right = lround(at[0] + radius);
  if (!view->periodic) left = left < 0 ? 0 : left, right = right > width ? width : right;
  for (long j = lround(fmax(at[1] - radius, (double)first)); j < end; j++) {
    const double dy = (double)j + 0.5 - at[1];
    if (dy > radius) return;
    for (long i = left, column = (left + width) % width; i < right; i++) {
      const double dx = (double)i + 0.5 - at[0], w = 1 - (dx * dx + dy * dy) * scale;
      if (w > 0) view->density[j * width + column] += peak * (w * w) * (w * w);
      column = column + 1 < width ? column + 1 : 0;
    }
  }
}

static dun_status project_band(const struct dun_job *job) {
  const struct view *view = job->data;
  const double *x = dun_table_data(&view->particles, "Coordinates");
  const struct dun_array *mass = dun_table_find(&view->particles, "Masses");
  const struct dun_array *h = dun_table_find(&view->particles, "SmoothingLengths");
  const long first = (long)job->index * BAND, height = view->size[1];
  const long end = first + BAND < height ? first + BAND : height;
  const double widest = (double)(height < view->size[0] ? height : view->size[0]) / 2;
  for (size_t row = 0; row < view->particles.rows; row++) {
    double at[2];
    for (int a = 0; a < 2; a++) {
      at[a] = (x[3 * row + (size_t)view->axes[a]] - view->corner[a]) * view->per_length[a];
      if (at[a] < 0 || at[a] > (double)view->size[a])
        at[a] =
            fmod(fmod(at[a], (double)view->size[a]) + (double)view->size[a], (double)view->size[a]);
    }
    const double reach = h ? SUPPORT * dun_real_at(h, row) * view->per_length[0] : 0;
    const double radius = reach > 1.8 && widest > 1.8 ? (reach < widest ? reach : widest) : 1.8;
    for (int image = -view->periodic; image <= view->periodic; image++) {
      const double moved[2] = {at[0], at[1] + (double)(image * height)};
      if (moved[1] + radius > (double)first && moved[1] - radius < (double)end)
        splat(view, moved, radius, mass ? dun_real_at(mass, row) : 1, first, end);
    }
  }
  return DUN_OK;
}

static int ascending(const void *a, const void *b) {
  return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

/* From the 1st percentile of the pixels that hold anything to the 99.99th, as logarithms. */
static void choose_range(const double *density, size_t pixels, double *sorted, double range[2]) {
  size_t count = 0;
  for (size_t k = 0; k < pixels; k++)
    if (density[k] > 0 && isfinite(density[k])) sorted[count++] = density[k];
  qsort(sorted, count, sizeof *sorted, ascending);
  range[1] = count ? log(sorted[count - 1 - count / 10000]) : 0;
  range[0] = count ? fmax(log(sorted[count / 100]), range[1] - log(1e5)) : 0;
  range[0] = fmin(range[0], range[1] - 0.1); /* uniform gas should look uniform */
}

static void colour(double level, uint8_t *rgb) {
  static const double stops[][3] = {{4, 5, 18},     {26, 24, 84},    {98, 38, 130},  {190, 62, 108},
                                    {246, 128, 66}, {254, 208, 110}, {255, 255, 240}};
  const size_t spans = COUNT(stops) - 1;
  const double place = fmin(fmax(level, 0), 0.9999) * (double)spans;
  const size_t k = (size_t)place;
  for (int c = 0; c < 3; c++)
    rgb[c] = (uint8_t)(stops[k][c] + (place - (double)k) * (stops[k + 1][c] - stops[k][c]));
}

static dun_status draw(struct job *job, struct view *view, const char *path) {
  const size_t width = (size_t)view->size[0], height = (size_t)view->size[1];
  begin_compute(job);
  view->density = calloc(2 * width * height, sizeof *view->density);
  uint8_t *pixels = calloc(width * height, 3);
  dun_status status =
      view->density && pixels
          ? dun_pool_for(job->pool, (height + BAND - 1) / BAND, project_band, view, &job->error)
          : dun_fail(&job->error, DUN_NO_MEMORY, "out of memory for the picture");
  if (!status)
    status = dun_combine(all_ranks(), DUN_SUM, DUN_F64, view->density, width * height, &job->error);
  if (!status && speaks()) {
    double range[2];
    choose_range(view->density, width * height, view->density + width * height, range);
    for (size_t k = 0; k < width * height; k++)
      colour((log(view->density[k]) - range[0]) / (range[1] - range[0]),
             pixels + 3 * ((height - 1 - k / width) * width + k % width));
    end_compute(job);
    status = dun_write_png(path, pixels, width, height, &job->error);
    if (!status)
      say(job, "Wrote %s: %zu x %zu pixels, over %.2g decades of projected density", path, width,
          height, (range[1] - range[0]) / M_LN10);
  }
  free(view->density);
  free(pixels);
  return status;
}

/* Gas if there is any, and else the first type that is there. */
static dun_status read_particles(struct job *job, struct dun_snapshot *file, struct view *view,
                                 long pixels) {
  const struct dun_snapshot_header *header = dun_snapshot_header(file);
  int type = 0;
  while (type < DUN_PARTICLE_TYPES && !header->counts[type]) type++;
  if (type == DUN_PARTICLE_TYPES)
    return dun_fail(&job->error, DUN_INVALID, "%s: it holds no particles", job->options.operand);
  if (header->dimensions > 3)
    return dun_fail(&job->error, DUN_UNSUPPORTED,
                    "%s: its points have %d dimensions, and a picture takes at most 3",
                    job->options.operand, header->dimensions);
  view->periodic =
      !header->open && header->box[view->axes[0]] > 0 && header->box[view->axes[1]] > 0;
  DUN_TRY(dun_snapshot_read_positions(file, 1U << type, &view->particles, &job->error));
  DUN_TRY(dun_snapshot_read(file, 1U << type, &(struct dun_column){.field = "Masses"},
                            &view->particles, &job->error));
  DUN_TRY(dun_snapshot_read(file, 1U << type, &(struct dun_column){.field = "SmoothingLengths"},
                            &view->particles, &job->error));
  return frame(view, header->box, pixels, job->options.operand, &job->error);
}

static int render_main(int argc, char **argv) {
  struct job job = {0};
  const char *output = NULL, *axis = "z";
  int64_t pixels = 1024;
  const struct option_spec options[] = {
      {"output", 'o', OPTION_TEXT, &output, "FILE.png", .help = "the picture to write"},
      {"size", 0, OPTION_COUNT, &pixels, "N", "pixels along the longer side (default: 1024)", 16,
       16384},
      {"axis", 0, OPTION_TEXT, &axis, "x|y|z", .help = "the axis to look along (default: z)"},
      {0}};
  const int code = parse_options(&render_command, options, argc, argv, &job.options);
  if (code != KEEP_GOING) return code;
  if (!output) return misuse(&render_command, "-o FILE.png is missing");
  if (strlen(output) < 4 || strcasecmp(output + strlen(output) - 4, ".png") != 0)
    return misuse(&render_command, "the picture's name must end in .png, unlike \"%s\"", output);
  if (axis[0] < 'x' || axis[0] > 'z' || axis[1])
    return misuse(&render_command, "--axis takes x, y or z, not \"%s\"", axis);

  struct view view = {.axes = {axis[0] == 'x', axis[0] == 'z' ? 1 : 2}};
  struct dun_snapshot *file = NULL;
  dun_status status = job_begin(&job);
  if (!status) status = open_input(&job, job.options.operand, (struct dun_input_options){0}, &file);
  if (!status) status = spare_input(&job, dun_snapshot_path(file), &output, 1);
  if (!status) status = read_particles(&job, file, &view, (long)pixels);
  if (!status) status = draw(&job, &view, output);
  dun_snapshot_close(file);
  dun_table_clear(&view.particles);
  return job_end(&job, status);
}

const struct command render_command = {
    "render", "INPUT", "Draw the projected density of a snapshot, on a logarithmic scale",
    "Example:\n  dunlin render clumps_0001.hdf5 -o clumps.png\n", render_main};
