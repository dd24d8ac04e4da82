// Runs the tests whose names contain each argument, or with a leading hyphen do not.

#include "check.h"

enum { MOST_TESTS = 100 };

static struct test {
    const char *name;
    void (*body)(void);
} tests[MOST_TESTS];
static int test_count;

void add_test(const char *name, void (*body)(void)) {
    CHECK(test_count < MOST_TESTS);
    tests[test_count++] = (struct test){name, body};
}

static bool is_chosen(const char *name, char **words) {
    for (; *words; words++) {
        bool is_excluded = **words == '-';
        if (!strstr(name, *words + is_excluded) != is_excluded) {
            return false;
        }
    }
    return true;
}

int main(int argc, char **argv) {
    int passed = 0;
    for (struct test *test = tests; test < tests + test_count; test++) {
        if (argc < 2 || is_chosen(test->name, argv + 1)) {
            fprintf(stderr, "test %s\n", test->name);
            test->body();
            passed++;
        }
    }
    fprintf(stderr, "%d C tests passed\n", passed);
    return passed > 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
