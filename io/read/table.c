/* Text tables, and ArborX's text. The chosen columns are parsed into memory, eight bytes a value.
 */
#include "io/read/dialect.h"
#include "runtime/base/locale.h"

#include <dunlin/files.h>

#include <errno.h>

union word {
  double real;
  uint64_t id;
};

struct parsing {
  struct dun_raw *raw;
  struct dun_dialect dialect;
  struct dun_picks picks;
  DUN_ARRAY(union word) words;
  uint64_t rows;
  struct sighting {
    size_t line;
    struct dun_cell_text cell;
  } first[DUN_DOUBTFUL_COMMA + 1], bad_id; /* of each spelling */
};

static int shown(struct dun_cell_text cell) {
  return (int)DUN_MIN(DUN_MIN(cell.length, 40), strcspn(cell.at, "\n"));
}

static dun_status refuse_cell(const struct parsing *p, size_t line, size_t column,
                              struct dun_cell_text cell, enum dun_spelling spelling) {
  char name[64] = "";
  if (p->dialect.named)
    DUN_TELL(name, "%.*s", shown(p->dialect.header.cells[column]),
             p->dialect.header.cells[column].at);
  else
    DUN_TELL(name, "%zu", column + 1);
  if (!cell.length)
    return dun_raw_fail(p->raw, DUN_INVALID, "line %zu: column %s is empty; it needs a number",
                        line, name);
  return dun_raw_fail(p->raw, DUN_INVALID,
                      "line %zu: column %s holds \"%.*s\", which is not a %snumber", line, name,
                      shown(cell), cell.at, spelling == DUN_NOT_FINITE ? "finite " : "");
}

static dun_status take_real(struct parsing *p, size_t line, size_t column,
                            struct dun_cell_text cell, double *value) {
  const enum dun_spelling spelling = dun_read_number(cell, value);
  if (spelling < DUN_WHOLE) return refuse_cell(p, line, column, cell, spelling);
  if (!p->first[spelling].line) p->first[spelling] = (struct sighting){line, cell};
  return DUN_OK;
}

/* NumPy saves whole numbers as 1.0e+00. */
static uint64_t take_id(struct parsing *p, size_t line, struct dun_cell_text cell) {
  double value;
  if (cell.length && strspn(cell.at, "0123456789") == cell.length) {
    errno = 0;
    const uint64_t id = strtoull(cell.at, NULL, 10);
    if (!errno) return id;
  } else if (dun_read_number(cell, &value) >= DUN_WHOLE && value >= 0 && value < 0x1p53 &&
             value == floor(value)) {
    return (uint64_t)value;
  }
  if (!p->bad_id.line) p->bad_id = (struct sighting){line, cell};
  return 0;
}

static dun_status take_row(struct parsing *p, const struct dun_record *record) {
  const size_t line = record->place.line, count = p->dialect.count;
  if (record->count < count || record->filled > count)
    return dun_raw_fail(p->raw, DUN_INVALID,
                        "line %zu has %zu values, but the table has %zu columns%s", line,
                        record->count < count ? record->count : record->filled, count,
                        record->filled > count && p->dialect.delimiter == ','
                            ? "; with decimal commas, separate them by semicolons"
                            : "");
  if (!DUN_RESERVE(p->words, p->words.count + (size_t)DUN_TABLE_FIELDS * DUN_WIDEST))
    return dun_no_memory(p->raw->error, p->raw->path);
  for (size_t field = 0; field < DUN_TABLE_FIELDS; field++)
    for (size_t k = 0; k < p->picks.widths[field]; k++) {
      const size_t column = p->picks.columns[field][k];
      union word *word = &p->words.items[p->words.count++];
      if (field == DUN_RAW_ID)
        word->id = take_id(p, line, record->cells[column]);
      else
        DUN_TRY(take_real(p, line, column, record->cells[column], &word->real));
    }
  p->rows++;
  return DUN_OK;
}

static bool is_one_of(struct dun_cell_text cell, const char *const *words) {
  for (; *words; words++)
    if (cell.length == strlen(*words) && !strncasecmp(cell.at, *words, cell.length)) return true;
  return false;
}

/* Right below the header, with no number in it and no mark of a missing one. */
static bool holds_units(const struct parsing *p, const struct dun_record *record) {
  static const char *const missing[] = {"na", "n/a", "#n/a", "null", "none", "?", NULL};
  double value;
  for (size_t k = 0; k < DUN_MIN(record->count, DUN_MOST_CELLS); k++)
    if (dun_read_number(record->cells[k], &value) || is_one_of(record->cells[k], missing))
      return false;
  DUN_TELL(p->raw->facts->header.warning, "line %zu has no numbers, and is taken to hold units",
           record->place.line);
  return true;
}

/* The header comes again where files were joined. */
static bool is_no_row(const struct parsing *p, const struct dun_record *record, bool first) {
  const size_t column = p->picks.columns[DUN_RAW_X][0];
  if (!p->dialect.named || column >= record->count) return false;
  const struct dun_cell_text cell = record->cells[column], name = p->dialect.header.cells[column];
  return (name.length && cell.length == name.length &&
          !strncasecmp(cell.at, name.at, name.length)) ||
         (first && holds_units(p, record));
}

/* A spreadsheet's last row. */
static dun_status refuse_totals(const struct parsing *p, const struct dun_record *record) {
  static const char *const words[] = {"total", "totals", "total:",  "grand total",
                                      "sum",   "mean",   "average", NULL};
  for (size_t k = 0; p->rows > 1 && k < DUN_MIN(record->count, DUN_MOST_CELLS); k++)
    if (is_one_of(record->cells[k], words))
      return dun_raw_fail(p->raw, DUN_INVALID,
                          "line %zu, \"%.*s\", seems to sum up the others; remove it, or rename it "
                          "if it is a point",
                          record->place.line, shown(record->cells[k]), record->cells[k].at);
  return DUN_OK;
}

static dun_status check_marks(struct parsing *p) {
  const struct sighting point = p->first[DUN_WITH_POINT], sure = p->first[DUN_WITH_COMMA],
                        doubtful = p->first[DUN_DOUBTFUL_COMMA];
  const struct sighting comma = sure.line ? sure : doubtful;
  if (comma.line && point.line)
    return dun_raw_fail(p->raw, DUN_INVALID,
                        "line %zu has \"%.*s\" and line %zu has \"%.*s\"; use one decimal mark, "
                        "and none between thousands",
                        point.line, shown(point.cell), point.cell.at, comma.line, shown(comma.cell),
                        comma.cell.at);
  if (comma.line && !sure.line && p->dialect.delimiter != ';')
    return dun_raw_fail(p->raw, DUN_INVALID,
                        "line %zu: the comma in \"%.*s\" could be a decimal mark or separate "
                        "thousands; use decimal points, or semicolons between values",
                        comma.line, shown(comma.cell), comma.cell.at);
  if (comma.line) DUN_TELL(p->raw->facts->header.format, ", decimal commas");
  return DUN_OK;
}

/* pandas heads unnamed columns 0, 1, 2. */
static void doubt_first_row(struct parsing *p) {
  struct dun_place place = p->dialect.data;
  struct dun_record *record = &p->dialect.scratch;
  dun_read_record(&place, p->dialect.delimiter, 0, record);
  const size_t lead = record->cells[0].length ? 0 : 1;
  bool counts = record->count > lead + 1 && record->count < 10 && p->first[DUN_WITH_POINT].line;
  for (size_t k = lead; counts && k < record->count; k++)
    counts = record->cells[k].length == 1 && *record->cells[k].at == '0' + (int)(k - lead);
  if (counts)
    DUN_TELL(p->raw->facts->header.warning,
             "line %zu is taken as a point; if it numbers the columns, make it x,y,z",
             record->place.line);
}

static dun_status read_table(struct parsing *p) {
  struct dun_dialect *d = &p->dialect;
  struct dun_snapshot_header *header = &p->raw->facts->header;
  if (d->count > DUN_MOST_CELLS)
    return dun_raw_fail(p->raw, DUN_INVALID, "it has more than %d columns; a row must be a point",
                        DUN_MOST_CELLS);
  DUN_TRY(dun_pick_columns(p->raw, d->named ? d->header.cells : NULL, d->count, 3, &p->picks));
  size_t records = 0;
  for (struct dun_place place = d->data; dun_seek_record(&place, false);) {
    dun_read_record(&place, d->delimiter, d->count, &d->scratch);
    if (!is_no_row(p, &d->scratch, !records++)) DUN_TRY(take_row(p, &d->scratch));
  }
  DUN_TRY(refuse_totals(p, &d->scratch));
  const char mark = d->delimiter;
  DUN_TELL(header->format, "text table");
  if (d->count > 1)
    DUN_TELL(header->format, " with %s",
             mark == ','   ? "commas"
             : mark == ';' ? "semicolons"
             : mark == '|' ? "bars"
             : mark == ' ' ? "blanks"
                           : "tabs");
  DUN_TRY(check_marks(p));
  DUN_TELL(header->format, d->named ? ", header in line %zu" : ", no header, rows from line %zu",
           d->named ? d->header.place.line : d->data.line);
  if (!d->named) doubt_first_row(p);
  return DUN_OK;
}

/* Two whole numbers, and then just as many as those promise. */
static bool is_arborx(const char *text, uint64_t shape[2], struct dun_place *rest) {
  *rest = (struct dun_place){text, 1};
  for (size_t k = 0; k < 2; k++) {
    char *end;
    for (; *rest->at && strchr(" \t\n", *rest->at); rest->at++) rest->line += *rest->at == '\n';
    shape[k] = strtoull(rest->at, &end, 10);
    if (*rest->at < '0' || *rest->at > '9' || !strchr(" \t\n", *end)) return false;
    rest->at = end;
  }
  if (shape[1] < 2 || shape[1] > DUN_WIDEST || shape[0] > INT32_MAX) return false;
  uint64_t count = 0;
  for (const char *at = rest->at; *(at += strspn(at, " \t\n")); at += strcspn(at, " \t\n")) count++;
  return count == shape[0] * shape[1];
}

static dun_status read_arborx(struct parsing *p, const uint64_t shape[2], struct dun_place place) {
  struct dun_record *record = &p->dialect.scratch;
  record->count = record->filled = p->dialect.count = shape[1];
  DUN_TRY(dun_pick_columns(p->raw, NULL, shape[1], DUN_WIDEST, &p->picks));
  while (p->rows < shape[0]) {
    for (size_t k = 0; k < shape[1]; k++) {
      for (; strchr(" \t\n", *place.at); place.at++) place.line += *place.at == '\n';
      record->cells[k] = (struct dun_cell_text){place.at, strcspn(place.at, " \t\n")};
      place.at += record->cells[k].length;
    }
    record->place = place;
    DUN_TRY(take_row(p, record));
  }
  DUN_TELL(p->raw->facts->header.format, "ArborX text, whose first two numbers are its shape");
  return check_marks(p);
}

static dun_status parse(struct parsing *p, const char *text) {
  struct dun_raw *raw = p->raw;
  struct dun_place rest;
  uint64_t shape[2], at = 0;
  if (is_arborx(text, shape, &rest))
    DUN_TRY(read_arborx(p, shape, rest));
  else if (dun_find_dialect(text, raw->columns, &p->dialect))
    DUN_TRY(read_table(p));
  else
    return dun_raw_fail(raw, DUN_INVALID, "%s",
                        *text ? "it is text, but has no rows of numbers" : "the file is empty");
  const uint64_t stride =
      p->rows ? sizeof(union word) * p->words.count / p->rows : sizeof(union word);
  for (size_t field = 0; field < DUN_TABLE_FIELDS;
       at += sizeof(union word) * p->picks.widths[field++])
    raw->stripes[1][field] =
        dun_make_stripe((struct dun_raw_number){at, field == DUN_RAW_ID ? 'u' : 'f', 8, false},
                        p->picks.widths[field], stride);
  if (p->bad_id.line) {
    raw->stripes[1][DUN_RAW_ID].width = p->picks.widths[DUN_RAW_ID] = 0;
    DUN_TELL(raw->facts->header.format, "; its IDs are not used, since line %zu has \"%.*s\"",
             p->bad_id.line, shown(p->bad_id.cell), p->bad_id.cell.at);
  }
  dun_tell_picks(raw, p->dialect.named ? p->dialect.header.cells : NULL, &p->picks);
  raw->facts->here[1] = p->rows;
  raw->facts->in_memory = true;
  return DUN_OK;
}

/* Text has no zero bytes but those of UTF-16 and UTF-32, and few control codes. */
static bool seems_binary(const struct dun_raw *raw) {
  size_t odd = 0;
  for (size_t k = 0; k < DUN_MIN(raw->size, sizeof raw->head); k++)
    odd += raw->head[k] && raw->head[k] < '\t';
  return odd > 2 && raw->head[0] < 0xfe;
}

dun_status dun_survey_text(struct dun_raw *raw) {
  char *text = NULL;
  dun_status status =
      seems_binary(raw) ? DUN_INVALID : dun_read_text(raw->path, SIZE_MAX / 4, &text, raw->error);
  if (status == DUN_INVALID)
    return dun_raw_fail(
        raw, DUN_INVALID,
        "it has bytes that no text has, and is no HDF5, Gadget, Tipsy, NumPy or ArborX file%s",
        raw->size ? "" : " on a disk");
  DUN_TRY(status);
  struct parsing *p = dun_alloc_zeroed(1, sizeof *p);
  status = p ? DUN_OK : dun_no_memory(raw->error, raw->path);
  if (!status) {
    const locale_t callers = dun_enter_c_locale();
    p->raw = raw;
    status = parse(p, text);
    raw->memory = p->words.items;
    dun_leave_c_locale(callers);
  }
  free(p);
  free(text);
  return status;
}
