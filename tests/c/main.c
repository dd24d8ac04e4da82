// Runs every test, or those whose names contain the argument, or with a leading hyphen do not.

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

int main(int argc, char **argv) {
    const char *word = argc < 2 ? "" : argv[1];
    bool is_excluded = word[0] == '-';
    int passed = 0;
    for (struct test *test = tests; test < tests + test_count; test++) {
        if (!strstr(test->name, word + is_excluded) == is_excluded) {
            fprintf(stderr, "test %s\n", test->name);
            test->body();
            passed++;
        }
    }
    fprintf(stderr, "%d C tests passed\n", passed);
    return passed > 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
