#include "io/read/names.h"

#include <strings.h>

#define NOWHERE SIZE_MAX

/* Each with its other spellings. */
static const char *const usual[DUN_TABLE_FIELDS][3] = {
    {"x,pos_x,posx,position_x", "y,pos_y,posy,position_y", "z,pos_z,posz,position_z"},
    {"vx,v_x,vel_x", "vy,v_y,vel_y", "vz,v_z,vel_z"},
    {"id,particle_id,particleids"},
    {"mass,masses"}};

static struct dun_cell_text trimmed(struct dun_cell_text text) {
  while (text.length && *text.at == ' ') text.at++, text.length--;
  while (text.length && text.at[text.length - 1] == ' ') text.length--;
  return text;
}

/* Takes the next of a list with commas. False after the last. */
static bool next_word(const char **list, struct dun_cell_text *word) {
  if (!*list) return false;
  const size_t length = strcspn(*list, ",");
  *word = trimmed((struct dun_cell_text){*list, length});
  *list = (*list)[length] ? *list + length + 1 : NULL;
  return true;
}

/* In any case, and with or without a unit in brackets. */
static bool is_called(struct dun_cell_text name, struct dun_cell_text word) {
  if (!word.length || name.length < word.length || strncasecmp(name.at, word.at, word.length) != 0)
    return false;
  const struct dun_cell_text rest =
      trimmed((struct dun_cell_text){name.at + word.length, name.length - word.length});
  return !rest.length || *rest.at == '(' || *rest.at == '[';
}

/* The first column from `first` on with any of the spellings. */
static size_t find(const struct dun_cell_text *names, size_t first, size_t count,
                   const char *spellings) {
  for (size_t k = first; names && k < count; k++) {
    struct dun_cell_text word;
    for (const char *list = spellings; next_word(&list, &word);)
      if (is_called(names[k], word)) return k;
  }
  return NOWHERE;
}

static bool is_numeral(struct dun_cell_text word) {
  return word.length && strspn(word.at, "0123456789") >= word.length;
}

size_t dun_count_named(const char *columns, const struct dun_cell_text *names, size_t count) {
  size_t found = 0, wanted = 0;
  for (struct dun_cell_text word; next_word(&columns, &word);) {
    size_t k = 0;
    if (is_numeral(word)) continue;
    while (k < count && !is_called(names[k], word)) k++;
    found += k < count;
    wanted++;
  }
  for (size_t d = 0; d < 3 && !wanted; d++)
    found += find(names, 0, count, usual[DUN_RAW_X][d]) != NOWHERE;
  return found;
}

static dun_status refuse(struct dun_raw *raw, const struct dun_cell_text *names, size_t count,
                         const char *fault, struct dun_cell_text word) {
  char all[400] = "";
  for (size_t k = 0; names && k < count; k++)
    DUN_TELL(all, "%s%.*s", k ? ", " : " (", (int)names[k].length, names[k].at);
  return dun_raw_fail(raw, DUN_INVALID,
                      "%s%.*s, among its %zu %scolumns%s%s; choose the coordinates with --columns, "
                      "by name or by number from 1",
                      fault, (int)word.length, word.at, count, names ? "" : "unnamed ", all,
                      *all ? ")" : "");
}

static dun_status pick_asked(struct dun_raw *raw, const struct dun_cell_text *names, size_t count,
                             struct dun_picks *picks) {
  size_t *chosen = picks->columns[DUN_RAW_X], *width = &picks->widths[DUN_RAW_X];
  struct dun_cell_text word;
  for (const char *list = raw->columns; next_word(&list, &word); ++*width) {
    size_t column = is_numeral(word) ? strtoul(word.at, NULL, 10) - 1 : NOWHERE;
    for (size_t k = 0; names && !is_numeral(word) && k < count; k++) {
      if (!is_called(names[k], word)) continue;
      if (column != NOWHERE)
        return refuse(raw, names, count, "there is more than one column ", word);
      column = k;
    }
    if (column >= count) return refuse(raw, names, count, "there is no column ", word);
    if (*width == DUN_WIDEST)
      return dun_raw_fail(raw, DUN_INVALID, "at most %d columns can be coordinates", DUN_WIDEST);
    for (size_t k = 0; k < *width; k++)
      if (chosen[k] == column)
        return dun_raw_fail(raw, DUN_INVALID, "column %.*s is chosen twice", (int)word.length,
                            word.at);
    chosen[*width] = column;
  }
  return DUN_OK;
}

static dun_status pick_usual(struct dun_raw *raw, const struct dun_cell_text *names, size_t count,
                             size_t field, struct dun_picks *picks) {
  for (size_t d = 0; d < 3 && usual[field][d]; d++) {
    const size_t column = find(names, 0, count, usual[field][d]);
    if (column == NOWHERE) continue;
    const bool twice = find(names, column + 1, count, usual[field][d]) != NOWHERE;
    if (twice && field == DUN_RAW_X)
      return refuse(raw, names, count, "there is more than one column ",
                    (struct dun_cell_text){usual[field][d], 1});
    if (twice || picks->widths[field] < d) {
      if (field == DUN_RAW_X)
        return refuse(raw, names, count, "there is no column ",
                      (struct dun_cell_text){usual[field][picks->widths[field]], 1});
      picks->widths[field] = 0;
      break;
    }
    picks->columns[field][picks->widths[field]++] = column;
  }
  return DUN_OK;
}

dun_status dun_pick_columns(struct dun_raw *raw, const struct dun_cell_text *names, size_t count,
                            size_t most_unnamed, struct dun_picks *picks) {
  *picks = (struct dun_picks){0};
  size_t *width = &picks->widths[DUN_RAW_X];
  DUN_TRY(raw->columns ? pick_asked(raw, names, count, picks)
                       : pick_usual(raw, names, count, DUN_RAW_X, picks));
  for (; !raw->columns && !names && count <= most_unnamed && *width < count; ++*width)
    picks->columns[DUN_RAW_X][*width] = *width;
  if (!*width)
    return refuse(raw, names, count, "there is no column ", (struct dun_cell_text){"x", 1});
  for (size_t field = DUN_RAW_X + 1; field < DUN_TABLE_FIELDS; field++)
    DUN_TRY(pick_usual(raw, names, count, field, picks));
  raw->facts->header.dimensions = (int)*width;
  return DUN_OK;
}

void dun_tell_picks(struct dun_raw *raw, const struct dun_cell_text *names,
                    const struct dun_picks *picks) {
  static const char *const fields[] = {"coordinates", "velocities", "IDs", "masses"};
  struct dun_snapshot_header *header = &raw->facts->header;
  for (size_t field = 0; field < DUN_TABLE_FIELDS; field++)
    for (size_t k = 0; k < picks->widths[field]; k++) {
      const size_t column = picks->columns[field][k];
      if (!k)
        DUN_TELL(header->format, "; %s from%s", fields[field],
                 names                      ? ""
                 : picks->widths[field] > 1 ? " columns"
                                            : " column");
      if (names)
        DUN_TELL(header->format, "%s %.*s", k ? "," : "", (int)names[column].length,
                 names[column].at);
      else
        DUN_TELL(header->format, "%s %zu", k ? "," : "", column + 1);
    }
}
