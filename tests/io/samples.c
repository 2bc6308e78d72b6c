#include "tests/io/samples.h"

static struct {
  unsigned char bytes[1 << 16];
  size_t size;
  struct sample_form form;
} file;

double sample_x(size_t particle, int axis) {
  const size_t type = particle / OF_EACH;
  return (double)(particle % OF_EACH >> 2 * axis & 3) + (axis ? 0.5 : 0.125 * (double)(type + 1));
}

double sample_v(size_t particle, int axis) {
  return (double)(particle % 7) / 64 - axis;
}

double sample_mass(size_t particle) {
  return particle / OF_EACH == 1 ? 5 : 1 + (double)particle / 1024;
}

static void put(uint64_t bits, size_t bytes) {
  for (size_t k = 0; k < bytes; k++)
    file.bytes[file.size++] =
        (unsigned char)(bits >> 8 * (file.form.big_endian ? bytes - 1 - k : k));
}

static void put_real(double value, bool wide) {
  uint64_t eight;
  uint32_t four;
  memcpy(&eight, &value, 8);
  memcpy(&four, &(float){(float)value}, 4);
  put(wide ? eight : four, wide ? 8 : 4);
}

static void open_record(const char *label, size_t bytes) {
  if (file.form.labelled) {
    put(8, 4);
    for (int k = 0; k < 4; k++) put((uint64_t)label[k], 1);
    put(bytes + 8, 4);
    put(8, 4);
  }
  put(bytes, 4);
}

static void put_header(size_t count) {
  open_record("HEAD", 256);
  const size_t end = file.size + 256;
  for (int type = 0; type < 6; type++) put(type < 2 || type == 4 ? count : 0, 4);
  for (int type = 0; type < 6; type++) put_real(type == 1 ? 5 : 0, true);
  put_real(0.25, true), put_real(3, true), put(0, 8);
  for (int type = 0; type < 6; type++) put(type < 2 || type == 4 ? OF_EACH : 0, 4);
  put(0, 4), put((uint64_t)file.form.files, 4), put_real(4, true);
  while (file.size < end) put(file.size == end - 80 ? 228 : 0, 1); /* junk in a high word */
  put(256, 4);
}

/* `families` has a digit for each that the block covers. */
static void put_block(const char *label, const char *families, size_t first, size_t count) {
  const int width = *label == 'P' || *label == 'V' ? 3 : 1;
  const size_t bytes = strlen(families) * count * (size_t)width * (file.form.wide ? 8 : 4);
  open_record(label, bytes);
  for (; *families; families++)
    for (size_t k = 0; k < count * (size_t)width; k++) {
      const size_t p = (size_t)(*families - '0') * OF_EACH + first + k / (size_t)width;
      if (*label == 'I')
        put(p + 1 + ((uint64_t)file.form.wide << 40), file.form.wide ? 8 : 4);
      else
        put_real(*label == 'P'   ? sample_x(p, (int)(k % 3))
                 : *label == 'V' ? sample_v(p, (int)(k % 3))
                 : *label == 'M' ? sample_mass(p)
                                 : *label,
                 file.form.wide);
    }
  put(bytes, 4);
}

void write_gadget(const char *path, struct sample_form form) {
  static const char *const blocks[][2] = {{"POS ", "012"}, {"VEL ", "012"}, {"ID  ", "012"},
                                          {"MASS", "02"},  {"U   ", "0"},   {"RHO ", "0"},
                                          {"NE  ", "0"},   {"HSML", "0"}};
  const size_t files = form.files ? (size_t)form.files : 1;
  for (size_t f = 0; f < files; f++) {
    const size_t first = OF_EACH * f / files, count = OF_EACH * (f + 1) / files - first;
    char name[256];
    file.form = form;
    file.size = 0;
    put_header(count);
    for (size_t b = 0; b < COUNT(blocks) && count; b++)
      put_block(blocks[b][0], blocks[b][1], first, count);
    snprintf(name, sizeof name, "%s.%zu", path, f);
    write_bytes(files > 1 ? name : path, file.bytes, file.size);
  }
}

void write_tipsy(const char *path, struct sample_form form) {
  file.form = form;
  file.size = 0;
  put_real(0.25, true), put(3 * (uint64_t)OF_EACH, 4), put(3, 4);
  put(OF_EACH, 4), put(OF_EACH, 4), put(OF_EACH, 4), put(0, 4);
  for (size_t p = 0; p < 3 * (size_t)OF_EACH; p++) {
    put_real(sample_mass(p), false);
    for (int d = 0; d < 3; d++) put_real(sample_x(p, d), form.wide);
    for (int d = 0; d < 3; d++) put_real(sample_v(p, d), form.wide && form.labelled);
    for (int k = 0; k < (int[]){5, 2, 4}[p / OF_EACH]; k++) put_real(k == 1 ? 2e4 : 1, false);
  }
  write_bytes(path, file.bytes, file.size);
}
