#include "tests/apps/shell.h"

#include <stdarg.h>
#include <sys/wait.h>
#include <unistd.h>

char out[1 << 16], err[1 << 16];

int shell(const char *format, ...) {
  char command[2048], script[4096];
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(command, sizeof command, format, arguments);
  va_end(arguments);
  ck_assert_msg(getenv("DUNLIN"), "set DUNLIN to the program's full path");
  snprintf(script, sizeof script,
           "dunlin() { timeout 240 \"$DUNLIN\" \"$@\"; }; { %s; } >.out 2>.err </dev/null",
           command);
  const int status = system(script); /* NOLINT(cert-env33-c) */
  snprintf(out, sizeof out, "%.60000s", read_text(".out"));
  snprintf(err, sizeof err, "%.60000s", read_text(".err"));
  return WIFEXITED(status) ? WEXITSTATUS(status) : -1;
}

size_t count_lines(const char *text) {
  size_t count = 0;
  for (; *text; text++) count += *text == '\n';
  return count;
}

double log_value(const char *path, int row, int column) {
  const char *at = read_text(path);
  while (*at == '#') at = strchr(at, '\n') + 1;
  const int rows = (int)count_lines(at);
  ck_assert(row < rows && row >= -rows);
  for (int k = row < 0 ? row + rows : row; k > 0; k--) at = strchr(at, '\n') + 1;
  const char *line_end = strchr(at, '\n');
  double value = NAN;
  for (char *end; column-- >= 0; at = end) value = strtod(at, &end);
  return at <= line_end ? value : NAN;
}

double timing(const char *path, const char *name) {
  char key[64];
  snprintf(key, sizeof key, "\"%s\":", name);
  const char *at = strstr(read_text(path), key);
  return at ? strtod(at + strlen(key), NULL) : NAN;
}
