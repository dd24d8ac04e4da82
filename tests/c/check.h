// Tests and their assertions. The first failure ends the program.
#ifndef CHECK_H
#define CHECK_H

#include <headend.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

void add_test(const char *name, void (*body)(void));

#define TEST(name)                                                                                 \
    static void name(void);                                                                        \
    __attribute__((constructor)) static void add_##name(void) { add_test(#name, name); }           \
    static void name(void)

#define FAIL(format, ...)                                                                          \
    (fprintf(stderr, "%s:%d: " format "\n", __FILE__, __LINE__, __VA_ARGS__), exit(EXIT_FAILURE))

#define CHECK(condition) ((condition) ? (void)0 : FAIL("not true: %s", #condition))

#define CHECK_TEXT(text, wanted)                                                                   \
    (strcmp(text, wanted) == 0 ? (void)0 : FAIL("\"%s\" is not \"%s\"", text, wanted))

#define RETURNS(wanted, call)                                                                      \
    do {                                                                                           \
        headend_status status_ = (call);                                                           \
        if (status_ != (wanted)) {                                                                 \
            FAIL("%s: %s (%s)", #call, headend_strerror(status_), headend_last_error());           \
        }                                                                                          \
    } while (0)

#define OK(call) RETURNS(HEADEND_OK, call)

// The call fails, with an error that mentions `words`.
#define FAILS(wanted, words, call)                                                                 \
    do {                                                                                           \
        RETURNS(wanted, call);                                                                     \
        if (!strstr(headend_last_error(), words)) {                                                \
            FAIL("\"%s\" does not say \"%s\"", headend_last_error(), words);                       \
        }                                                                                          \
    } while (0)

#define CHECK_PATH(path, wanted)                                                                   \
    do {                                                                                           \
        char text_[512];                                                                           \
        OK(headend_format_path(path, text_, sizeof text_));                                        \
        CHECK_TEXT(text_, wanted);                                                                 \
    } while (0)

#endif
