#include "plot.h"

#include <math.h>

enum { LEFT = 62, RIGHT = PLOT_WIDTH - 14, TOP = 48, BOTTOM = PLOT_HEIGHT - 44 };

/* Okabe and Ito's, which colour-blind readers can tell apart. */
static const char *const colours[] = {"#0072b2", "#d55e00", "#009e73", "#cc79a7",
                                      "#e69f00", "#56b4e9", "#000000", "#999999"};

struct axis {
  double lo, hi, step;
  int from, to; /* pixels */
};

void put_markup(FILE *stream, const char *text) {
  for (; *text; text++) {
    if (*text == '<' || *text == '>' || *text == '&' || *text == '"' || *text == '\'')
      fprintf(stream, "&#%d;", *text);
    else
      fputc((unsigned char)*text < ' ' ? ' ' : *text, stream);
  }
}

/* Ticks fall on 1, 2 or 5 times a power of ten. */
static struct axis fit_axis(const struct plot *plot, bool vertical) {
  double lo = INFINITY, hi = -INFINITY;
  for (const struct series *s = plot->series; s < plot->series + plot->count; s++)
    for (size_t k = 0; k < s->count; k++) {
      if (!isfinite(s->x[k]) || !isfinite(s->y[k])) continue;
      lo = fmin(lo, (vertical ? s->y : s->x)[k]);
      hi = fmax(hi, (vertical ? s->y : s->x)[k]);
    }
  if (lo > hi) lo = hi = 0;
  const double margin = hi - lo > 1e-6 * fabs(hi) ? 0.04 * (hi - lo) : hi != 0 ? fabs(hi) / 10 : 1;
  lo -= margin, hi += margin;
  const double rough = (hi - lo) / 7, power = pow(10, floor(log10(rough)));
  const double step = power * (rough > 5 * power ? 10 : rough > 2 * power ? 5 : 2);
  return (struct axis){lo, hi, step, vertical ? BOTTOM : LEFT, vertical ? TOP : RIGHT};
}

static double place(const struct axis *axis, double value) {
  return axis->from + (value - axis->lo) / (axis->hi - axis->lo) * (axis->to - axis->from);
}

static void draw_text(FILE *stream, double x, double y, const char *attributes, const char *text) {
  fprintf(stream, "<text x='%.1f' y='%.1f' %s>", x, y, attributes);
  put_markup(stream, text);
  fputs("</text>\n", stream);
}

static void draw_ticks(FILE *stream, const struct axis *axis, bool vertical) {
  for (long k = lround(ceil(axis->lo / axis->step)); (double)k * axis->step <= axis->hi; k++) {
    const double value = (double)k * axis->step, at = place(axis, value);
    char label[32];
    snprintf(label, sizeof label, "%g", value);
    if (vertical) {
      fprintf(stream, "<path d='M%d %.1fH%d' stroke='#e4e4e4'/>", LEFT, at, RIGHT);
      draw_text(stream, LEFT - 6, at + 4, "text-anchor='end'", label);
    } else {
      fprintf(stream, "<path d='M%.1f %dV%d' stroke='#e4e4e4'/>", at, TOP, BOTTOM);
      draw_text(stream, at, BOTTOM + 16, "text-anchor='middle'", label);
    }
  }
}

static void draw_series(FILE *stream, const struct series *s, const struct axis axes[2],
                        const char *colour) {
  const bool dots = s->mark == MARK_DOTS;
  fprintf(stream, "<path fill='none' stroke='%s' stroke-linecap='round' %s d='", colour,
          dots ? "stroke-width='2.4' opacity='0.6'" : "stroke-width='1.6'");
  bool begun = false;
  for (size_t k = 0; k < s->count; k++) {
    const bool finite = isfinite(s->x[k]) && isfinite(s->y[k]);
    if (finite)
      fprintf(stream, "%c%.1f %.1f%s", begun && !dots ? 'L' : 'M', place(&axes[0], s->x[k]),
              place(&axes[1], s->y[k]), dots ? "h.1" : "");
    begun = finite;
  }
  fputs("'/>\n", stream);
}

static void draw_plot(FILE *stream, const struct plot *plot) {
  const struct axis axes[] = {fit_axis(plot, false), fit_axis(plot, true)};
  for (int a = 0; a < 2; a++) draw_ticks(stream, &axes[a], a);
  fprintf(stream, "<path d='M%d %dV%dH%d' fill='none' stroke='#555'/>\n", LEFT, TOP, BOTTOM, RIGHT);
  draw_text(stream, LEFT, 18, "font-weight='bold' font-size='13'", plot->title);
  draw_text(stream, (LEFT + RIGHT) / 2.0, PLOT_HEIGHT - 10, "text-anchor='middle'", plot->x_label);
  draw_text(stream, -(TOP + BOTTOM) / 2.0, 14, "text-anchor='middle' transform='rotate(-90)'",
            plot->y_label);
  fprintf(stream, "<text x='%d' y='36'>", LEFT);
  for (size_t k = 0; k < plot->count; k++) {
    if (!plot->series[k].name) continue;
    fprintf(stream, "<tspan fill='%s'>&#9632; ", colours[k % 8]);
    put_markup(stream, plot->series[k].name);
    fputs("&#160;&#160;</tspan> ", stream);
  }
  fputs("</text>\n", stream);
  for (size_t k = 0; k < plot->count; k++)
    draw_series(stream, &plot->series[k], axes, colours[k % 8]);
}

void draw_plots(FILE *stream, const struct plot *plots, size_t count) {
  const size_t width = count * PLOT_WIDTH;
  fprintf(stream,
          "<svg xmlns='http://www.w3.org/2000/svg' width='%zu' height='%d' viewBox='0 0 %zu %d' "
          "font-family='sans-serif' font-size='12'>\n<rect width='100%%' height='100%%' "
          "fill='white'/>\n",
          width, PLOT_HEIGHT, width, PLOT_HEIGHT);
  for (size_t k = 0; k < count; k++) {
    fprintf(stream, "<g transform='translate(%zu)'>\n", k * PLOT_WIDTH);
    draw_plot(stream, &plots[k]);
    fputs("</g>\n", stream);
  }
  fputs("</svg>\n", stream);
}
