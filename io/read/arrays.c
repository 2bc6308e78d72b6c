/* Binary arrays of points: NumPy's .npy, plain or with named fields, and ArborX's. */
#include "io/read/names.h"

#include <ctype.h>

enum { LONGEST_HEADER = 1 << 20 };

struct array {
  struct dun_raw *raw;
  uint64_t start, rows, stride, row_bytes;
  size_t count;
  bool named;
  struct dun_cell_text names[DUN_MOST_CELLS];
  struct dun_raw_number numbers[DUN_MOST_CELLS];
  char text[];
};

static dun_status take_array(struct array *a) {
  struct dun_raw *raw = a->raw;
  struct dun_picks picks;
  const uint64_t room = (raw->size - a->start) / DUN_MAX(a->row_bytes, 1);
  if (a->rows > room)
    return dun_raw_fail(
        raw, DUN_INVALID,
        "the file is truncated: its header calls for %llu rows, and it has room for %llu",
        (unsigned long long)a->rows, (unsigned long long)room);
  DUN_TRY(dun_pick_columns(raw, a->named ? a->names : NULL, a->count, DUN_WIDEST, &picks));
  if (picks.widths[DUN_RAW_ID] && !strchr("iu", a->numbers[picks.columns[DUN_RAW_ID][0]].kind))
    picks.widths[DUN_RAW_ID] = 0;
  for (size_t field = 0; field < DUN_TABLE_FIELDS; field++) {
    struct dun_stripe *stripe = &raw->stripes[1][field];
    *stripe = (struct dun_stripe){.width = picks.widths[field], .stride = a->stride};
    for (size_t k = 0; k < stripe->width; k++) {
      stripe->numbers[k] = a->numbers[picks.columns[field][k]];
      if (!stripe->numbers[k].bytes)
        return dun_raw_fail(raw, DUN_UNSUPPORTED,
                            "column %zu must hold integers, or floats of 32 or 64 bits",
                            picks.columns[field][k] + 1);
    }
  }
  raw->facts->here[1] = a->rows;
  dun_tell_picks(raw, a->named ? a->names : NULL, &picks);
  return DUN_OK;
}

static void add_columns(struct array *a, struct dun_raw_number number, uint64_t count,
                        uint64_t step) {
  for (; count-- && a->count < DUN_MOST_CELLS; number.offset += step)
    a->numbers[a->count++] = number;
}

static const char *value_of(const char *text, const char *key) {
  const char *at = strstr(text, key);
  return at ? at + strlen(key) + strspn(at + strlen(key), "'\": ") : "";
}

/* Reads a type such as '<f8', and returns its size. The number has no bytes if it is of no use. */
static uint64_t read_type(const char **text, struct dun_raw_number *number) {
  const char *at = *text + strspn(*text, "'\", ");
  if (!*at || !strchr("<>|=", *at) || !at[1]) return 0;
  char *end;
  const uint64_t size = strtoull(at + 2, &end, 10) * (at[1] == 'U' ? 4 : 1);
  const bool usable = (strchr("fiu", at[1]) && (size == 4 || size == 8)) ||
                      (strchr("iu", at[1]) && (size == 1 || size == 2));
  *number = (struct dun_raw_number){0, at[1], (uint8_t)(usable ? size : 0),
                                    *at == (dun_is_big_endian(false) ? '<' : '>')};
  *text = end + strcspn(end, "'\"");
  *text += strspn(*text, "'\", ");
  return size < LONGEST_HEADER ? size : 0;
}

/* Reads a tuple of up to two numbers, and returns how many it has, or 3 if it is something else. */
static size_t read_shape(const char **text, uint64_t shape[2]) {
  size_t count = 0;
  if (**text != '(') return 3;
  for (char *end; *(*text += strspn(*text, "(, L")) != ')'; *text = end) {
    if (count == 2 || !isdigit((unsigned char)**text)) return 3;
    shape[count++] = strtoull(*text, &end, 10);
  }
  ++*text;
  return count;
}

/* Fields are ('name', 'type') or ('name', 'type', (length,)). A vector of positions is x, y, z. */
static bool read_fields(struct array *a, const char *at) {
  while (*(at += strspn(at, "[), ")) == '(' && at[1]) {
    const char *name = at + 2, *end = strchr(name, at[1]);
    struct dun_raw_number number;
    uint64_t shape[2] = {1, 1};
    const uint64_t size = end ? read_type((at = end, &at), &number) : 0;
    if (!size || (*at == '(' && read_shape(&at, shape) > 2) || shape[0] > DUN_MOST_CELLS ||
        shape[1] > DUN_MOST_CELLS)
      return false;
    const size_t first = a->count;
    number.offset = a->start + a->stride;
    add_columns(a, number, shape[0] * shape[1], size);
    const bool position = !strncasecmp(name, "pos", 3) || !strncasecmp(name, "coord", 5);
    for (size_t k = first; k < a->count; k++)
      a->names[k] = position && a->count == first + 3
                        ? (struct dun_cell_text){&"xyz"[k - first], 1}
                        : (struct dun_cell_text){name, (size_t)(end - name)};
    a->row_bytes = a->stride += shape[0] * shape[1] * size;
  }
  return a->named = *at == ']';
}

static dun_status read_dictionary(struct array *a) {
  const char *type = value_of(a->text, "'descr'"), *sizes = value_of(a->text, "'shape'");
  struct dun_raw_number number;
  uint64_t shape[2] = {0, 1};
  const size_t axes = read_shape(&sizes, shape);
  a->rows = shape[0];
  DUN_TELL(a->raw->facts->header.format, "NumPy array");
  if (axes < 1 || axes > (*type == '[' ? 1 : 2) || !shape[1])
    return dun_raw_fail(
        a->raw, DUN_INVALID,
        "the array must have a row for each point, and a column for each coordinate");
  if (*type == '[')
    return read_fields(a, type)
               ? take_array(a)
               : dun_raw_fail(a->raw, DUN_UNSUPPORTED,
                              "the array's fields must not be nested, or hold objects");
  const uint64_t size = read_type(&type, &number);
  if (!size || !number.bytes)
    return dun_raw_fail(a->raw, DUN_UNSUPPORTED,
                        "the array must hold integers, or floats of 32 or 64 bits");
  if (shape[1] > DUN_MOST_CELLS || (shape[1] > DUN_WIDEST && shape[0] <= 3 && !a->raw->columns))
    return dun_raw_fail(
        a->raw, DUN_INVALID,
        "the array has %llu rows of %llu columns; a row must be a point, so transpose it",
        (unsigned long long)shape[0], (unsigned long long)shape[1]);
  const bool by_columns = *value_of(a->text, "'fortran_order'") == 'T';
  number.offset = a->start;
  a->row_bytes = shape[1] * size;
  a->stride = by_columns ? size : a->row_bytes;
  add_columns(a, number, shape[1], by_columns ? a->rows * size : size);
  return take_array(a);
}

bool dun_is_numpy(const struct dun_raw *raw) {
  return !memcmp(raw->head, "\x93NUMPY", 6);
}

dun_status dun_survey_numpy(struct dun_raw *raw) {
  const size_t length_bytes = raw->head[6] > 1 ? 4 : 2;
  const uint64_t length = dun_raw_bits(raw->head + 8, length_bytes, dun_is_big_endian(false));
  if (length > LONGEST_HEADER)
    return dun_raw_fail(raw, DUN_INVALID, "its header is longer than %d bytes", LONGEST_HEADER);
  struct array *a = dun_alloc_zeroed(1, sizeof *a + length + 1);
  if (!a) return dun_no_memory(raw->error, raw->path);
  a->raw = raw;
  a->start = 8 + length_bytes + length;
  dun_status status = a->start > raw->size
                          ? dun_raw_fail(raw, DUN_INVALID, "the file is truncated")
                          : dun_raw_fetch(raw, 8 + length_bytes, length, a->text, raw->error);
  if (!status) status = read_dictionary(a);
  free(a);
  return status;
}

/* It has no signature: just a count and a number of dimensions, which no text begins with. */
bool dun_is_arborx(const struct dun_raw *raw) {
  return dun_raw_bits(raw->head + 4, 4, false) - 1 < DUN_WIDEST && raw->size >= 8;
}

dun_status dun_survey_arborx(struct dun_raw *raw) {
  const uint64_t rows = dun_raw_bits(raw->head, 4, false),
                 width = dun_raw_bits(raw->head + 4, 4, false);
  if (raw->size != 8 + 4 * rows * width)
    return dun_raw_fail(raw, DUN_INVALID,
                        "it begins like an ArborX file of %llu points in %d dimensions, but has "
                        "%llu bytes, not %llu; is it truncated?",
                        (unsigned long long)rows, (int)width, (unsigned long long)raw->size,
                        (unsigned long long)(8 + 4 * rows * width));
  struct array *a = dun_alloc_zeroed(1, sizeof *a);
  if (!a) return dun_no_memory(raw->error, raw->path);
  a->raw = raw;
  a->start = 8;
  a->rows = rows;
  a->stride = a->row_bytes = 4 * width;
  add_columns(a, (struct dun_raw_number){8, 'f', 4, false}, width, 4);
  DUN_TELL(raw->facts->header.format, "ArborX binary");
  const dun_status status = take_array(a);
  free(a);
  return status;
}
