/* The key sort against qsort, and the inline exponential against the C library's. */
#include "runtime/base/sort.h"
#include "tests/suites.h"
#include "tests/support.h"

static int by_key_then_value(const void *a, const void *b) {
  const struct dun_keyed *x = a, *y = b;
  if (x->key != y->key) return x->key < y->key ? -1 : 1;
  return (x->value > y->value) - (x->value < y->value);
}

START_TEST(sorts_stably) {
  const size_t counts[] = {0, 1, 33, 5000, 150000};
  struct dun_pool *pool = make_pool(3);
  seed((uint64_t)_i);
  for (size_t c = 0; c < COUNT(counts); c++) {
    struct dun_keyed *items = allocate(2 * counts[c], sizeof *items), *expected = items + counts[c];
    for (size_t k = 0; k < counts[c]; k++) {
      const uint64_t bits = random_bits();
      const uint64_t keys[] = {bits, bits >> random_below(64), 42, bits & 0x0100000300000001};
      items[k] = expected[k] = (struct dun_keyed){keys[_i], k};
    }
    qsort(expected, counts[c], sizeof *expected, by_key_then_value);
    OK(dun_sort(pool, items, counts[c], 0, &error));
    ck_assert(!memcmp(items, expected, counts[c] * sizeof *items));
    free(items);
  }
  dun_pool_free(pool);
}
END_TEST

START_TEST(the_exponential_is_accurate) {
  double worst = 0;
  for (int k = -87000; k <= 87000; k++) {
    const float x = (float)k / 1000;
    worst = fmax(worst, fabs((double)dun_exp(x) / exp((double)x) - 1));
  }
  ck_assert_double_lt(worst, 3e-7);
  ck_assert_float_eq(dun_exp(0), 1);
}
END_TEST

START_TEST(vector_maths_is_that_of_libm) {
  double worst[3] = {0};
  seed(3);
  for (int k = 0; k < 100000; k++) {
    const float x = (float)exp((k % 2 ? 80 : 1) * (2 * random_unit() - 1)), y = logf(x);
    worst[0] = fmax(worst[0], fabs(dun_exp(y) / exp((double)y) - 1));
    worst[1] = fmax(worst[1], fabs(dun_log(x) - log((double)x)) / fmax(1, fabsf(y)));
    worst[2] = fmax(worst[2], fabs(dun_pow(x, -0.7f) / pow((double)x, (double)-0.7f) - 1) /
                                  fmax(1, fabsf(y)));
  }
  ck_assert(worst[0] < 3e-7 && worst[1] < 3e-7 && worst[2] < 5e-7);
}
END_TEST

Suite *base_suite(void) {
  TCase *tests;
  Suite *suite = make_suite("base", &tests);
  tcase_add_loop_test(tests, sorts_stably, 0, 4);
  tcase_add_test(tests, the_exponential_is_accurate);
  tcase_add_test(tests, vector_maths_is_that_of_libm);
  return suite;
}
