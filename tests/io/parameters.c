/* Parameter files: every way of saving one reads alike, and mistakes name their line. */
#include "tests/suites.h"
#include "tests/support.h"

#include <dunlin/files.h>
#include <dunlin/logs.h>

#include <locale.h>

struct values {
  double end, shift[3];
  int64_t size;
  bool periodic;
  const char *name;
};

static const struct dun_parameter keys[] = {
    {"Time:end", DUN_AS_DOUBLE, offsetof(struct values, end), DUN_NO_DEFAULT, DUN_POSITIVE, 0},
    {"Box:shift", DUN_AS_DOUBLE, offsetof(struct values, shift), "[0, 0, 0]", DUN_ANY, 3},
    {"Box:size", DUN_AS_INT64, offsetof(struct values, size), "20", DUN_ANY, 0},
    {"Box:periodic", DUN_AS_SWITCH, offsetof(struct values, periodic), "0", DUN_ANY, 0},
    {"Box:name", DUN_AS_TEXT, offsetof(struct values, name), "", DUN_ANY, 0},
    {0}};

static struct dun_params *params;
static struct values values;

static dun_status read_file(void) {
  dun_params_free(params);
  DUN_TRY(dun_read_params("run.yml", &params, &error));
  return dun_params_read(params, keys, &values, &error);
}

static void expect_clean_values(void) {
  OK(read_file());
  ck_assert(values.end == 0.1 && values.shift[0] == 1 && values.shift[1] == -2 &&
            values.shift[2] == 3e5);
  ck_assert(values.size == 20 && values.periodic);
  ck_assert_str_eq(values.name, "caf\xc3\xa9 2");
}

static const char *const dialects[] = {
    "Time:\n  end: 0.1\nBox:\n  shift: [1, -2, 3e5]\n  periodic: 1\n  name: caf\xc3\xa9 2\n",
    "\xef\xbb\xbfTime:\r\n  end: .1\r\nBox:\r\n  shift: 1,-2,3e5\r\n  periodic: true\r\n  name: "
    "caf\xc3\xa9 2",
    "---\n# \xa9 me\nTime :  # a: b\n\tend:1e-1\t# c\n\n \nBox:\n    shift : [1. ,-2.,+3E5]#d\n    "
    "periodic: Yes\n    name: 'caf\xe9 2'\n...\n",
    "Empty:\rTime:\r  end: \"0.1\"\rBox:\r  shift:\r    - 1\r    - -2\r    - 300000\r  periodic: "
    "on\r  name:\xc2\xa0\"caf\xc3\xa9 2\"\r",
};

START_TEST(dialects_read_alike) {
  write_text("run.yml", dialects[_i]);
  expect_clean_values();
}
END_TEST

START_TEST(utf16_reads_alike) {
  const char *latin = dialects[2];
  const size_t mark = _i / 2 ? 2 : 0, low = (size_t)_i % 2;
  char bytes[512] = {0};
  bytes[low] = (char)0xff;
  bytes[1 - low] = mark ? (char)0xfe : 0;
  for (size_t k = 0; latin[k]; k++) bytes[mark + 2 * k + low] = latin[k];
  write_bytes("run.yml", bytes, mark + 2 * strlen(latin));
  expect_clean_values();
}
END_TEST

static const char *const mistakes[][2] = {
    {"", "holds no parameters"},
    {"just words\n", "run.yml:1: expected \"Section:\""},
    {"Box:\n  size: 3\n", "run.yml: Time:end is missing"},
    {"Time:\n  edn: 3\n", "is Time:edn (run.yml:2) a misspelling"},
    {"Time:\n  end:\nBox:\n  size: 3\n", "run.yml:2: Time:end has no value"},
    {"Time:\n  end: soon\n", "run.yml:2: Time:end is \"soon\"; expected a finite number"},
    {"Time:\n  end: nan\n", "finite"},
    {"Time:\n  end: 0,1\n", "decimal mark"},
    {"Time:\n  end: 1 s\n", "a number alone"},
    {"Time:\n  end: -1\n", "above 0"},
    {"Time:\n  end: 1\n  end: 2\n", "run.yml:3: Time:end is already set, at run.yml:2"},
    {"Time:\n  end: 1\n    size: 2\n", "run.yml:3: "},
    {"Time:\n  end: 1\nBox:\n  size: 1e5\n", "run.yml:4: Box:size is \"1e5\"; expected a whole"},
    {"Time:\n  end: 1\nBox:\n  size: 99999999999999999999\n", "whole number"},
    {"Time:\n  end: 1\nBox:\n  periodic: 10\n", "expected 0 or 1"},
    {"Time:\n  end: 1\nBox:\n  shift: [1, 2]\n", "too short"},
    {"Time:\n  end: 1\nBox:\n  shift: [1, 2, 3, 4]\n", "too long"},
    {"Time:\n  end: 1\nBox:\n  shift: [1, 2, 3\n  size: 2\n", "run.yml:4: "},
    {"Time:\n  end:\n    deeper: 1\n", "Time:end must be one value"},
    {"Time:\n  end: &a 1\nBox:\n  size: *a\n", "no alias"},
    {"\x89HDF\r\n", "this is an HDF5 file"},
};

START_TEST(mistakes_are_named) {
  write_text("run.yml", mistakes[_i][0]);
  FAILS(read_file(), DUN_INVALID, mistakes[_i][1]);
}
END_TEST

START_TEST(unknown_keys_get_a_suggestion) {
  FAILS(read_file(), DUN_SYSTEM, "run.yml: cannot read it: No such file");
  write_text("run.yml", "Time:\n  end: 1\n  size: 2\n");
  OK(read_file());
  ck_assert(dun_params_at(params, 0)->known && !dun_params_at(params, 1)->known);
  ck_assert_str_eq(dun_params_nearest(params, "Time:size"), "Box:size");
  ck_assert_str_eq(dun_params_nearest(params, "box:peroidic"), "Box:periodic");
  ck_assert_ptr_null(dun_params_nearest(params, "Weather:humidity"));
}
END_TEST

START_TEST(a_callers_decimal_comma_changes_nothing) {
  write_text("numbers", "LC_NUMERIC\ndecimal_point \"<U002C>\"\nthousands_sep \"\"\ngrouping -1\n"
                        "END LC_NUMERIC\n");
  write_text("map", "<escape_char> /\nCHARMAP\n<U0000>..<U007F> /x00\nEND CHARMAP\n");
  (void)!system("localedef -c -i numbers -f ./map ./comma 2>/dev/null"); /* NOLINT(cert-env33-c) */
  setenv("LOCPATH", ".", 1);
  if (!setlocale(LC_NUMERIC, "comma")) {
    puts("Skipped: a locale with a decimal comma, which needs localedef");
    return;
  }
  const struct dun_parameter key[] = {DUN_PARAMETER("A:end", values, end, "0.25", DUN_POSITIVE),
                                      {0}};
  struct dun_log *log;
  OK(dun_params_create("none", &params, &error));
  OK(dun_params_read(params, key, &values, &error));
  OK(dun_log_open("steps", NULL, 0, &log, &error));
  OK(dun_log_step(log, &(struct dun_step_report){.time = values.end}, 0, &error));
  OK(dun_log_close(log, &error));
  ck_assert_ptr_nonnull(strstr(read_text("steps"), " 2.500000e-01 "));
  ck_assert_double_eq(strtod("0,5", NULL), 0.5);
  dun_params_free(params);
  setlocale(LC_NUMERIC, "C");
}
END_TEST

Suite *parameters_suite(void) {
  TCase *tests;
  Suite *suite = make_suite("parameters", &tests);
  tcase_add_checked_fixture(tests, enter_scratch_folder, leave_scratch_folder);
  tcase_add_loop_test(tests, dialects_read_alike, 0, LOOP_OVER(dialects));
  tcase_add_loop_test(tests, utf16_reads_alike, 0, 4);
  tcase_add_loop_test(tests, mistakes_are_named, 0, LOOP_OVER(mistakes));
  tcase_add_test(tests, unknown_keys_get_a_suggestion);
  tcase_add_test(tests, a_callers_decimal_comma_changes_nothing);
  return suite;
}
