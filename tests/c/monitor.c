// A host hears the daemon's warnings, and sees what `headend show` and `headend metrics` print.

#include "lab.h"

#include <poll.h>
#include <pthread.h>

// What the header promises.
enum { STACK = 128 << 10 };

static void check_has(const headend_text *text, const char *part) {
    CHECK(strlen(text->text) == text->length);
    if (!strstr(text->text, part)) {
        FAIL("\"%s\" is not in %s", part, text->text);
    }
    headend_free(text);
}

static void check_json(headend_agent *agent, const char *subject, const char *name, const char *part) {
    const headend_text *json;
    OK(headend_get_json(agent, subject, name, &json));
    check_has(json, part);
}

TEST(a_host_gets_the_status_the_metrics_and_the_json) {
    struct lab *lab = lab_start("metrics.listen = '127.0.0.1:0'");
    lab_ask(lab, "initiate gold endpoint=192.0.2.4 color=7 path=16002 lock=force", "\"gold\": active");
    lab_ask(lab, "update gold path=16003", "<- PCErr error 19/35");

    const headend_summary *summary;
    OK(headend_get_summary(lab->agent, &summary));
    CHECK_TEXT(summary->dataplane, "host");
    CHECK(summary->has_started && !summary->state_dir && summary->metrics_address.port != 0);
    CHECK(summary->lsps_active == 1 && summary->lsps_down == 0 && summary->policies == 1);
    CHECK(summary->blocked_modifications == 1 && summary->refused_requests == 0);
    headend_free(summary);

    const headend_text *text;
    OK(headend_get_metrics(lab->agent, &text));
    check_has(text, "\nheadend_lsp_blocked_modifications_total{name=\"gold\"} 1\n");
    check_json(lab->agent, "status", NULL, "\"settings\":{");
    check_json(lab->agent, "sessions", NULL, "\"tcp_md5\":false,\"tls\":null}]");
    check_json(lab->agent, "policies", NULL, "\"color\":7");
    check_json(lab->agent, "lsps", NULL, "\"lock\":\"force\"");
    check_json(lab->agent, "lsps", "gold", "\"name\":\"gold\"");
    FAILS(HEADEND_ERROR_NOT_FOUND, "lead", headend_get_json(lab->agent, "lsps", "lead", &text));
    FAILS(HEADEND_ERROR_INVALID, "`name`", headend_get_json(lab->agent, "status", "a", &text));
    FAILS(HEADEND_ERROR_INVALID, "`subject`", headend_get_json(lab->agent, "all", NULL, &text));
    FAILS(HEADEND_ERROR_NULL, "`subject`", headend_get_json(lab->agent, NULL, NULL, &text));
    lab_stop(lab);
}

static void keep_warning(void *log, headend_log_level level, const char *line) {
    CHECK(level <= HEADEND_LOG_WARNING && strlen(log) + strlen(line) < 2000);
    strcat(strcat(log, line), "\n");
}

// tests/c/run has put a PCE behind TLS, and gives its table.
static void *secure_a_session(void *log) {
    const char *pce = getenv("HEADEND_TLS_PCE");
    headend_options options = {sizeof options, "dataplane = 'none'", HEADEND_LOG_WARNING, keep_warning, log};
    headend_agent *agent;
    CHECK(pce);
    OK(headend_create(&options, &agent));
    OK(headend_set_pce(agent, pce));
    OK(headend_set_pce(agent, pce));
    struct pollfd watched = {.events = POLLIN};
    OK(headend_fd(agent, &watched.fd));
    const headend_session *session = NULL;
    for (int turns = 0; !session || !session->is_synchronized; turns++) {
        headend_free(session);
        poll(&watched, 1, 10);
        OK(headend_process(agent));
        OK(headend_get_session(agent, 0, &session));
        if (session->last_failure || turns == 6000) {
            FAIL("no session: %s", (char *)log);
        }
    }
    CHECK(session->tls && !session->has_tcp_md5 && !session->device);
    CHECK_TEXT(session->tls->version, "1.3");
    CHECK_TEXT(session->tls->subject, "CN=pce");
    CHECK(session->tls->alternative_name_count == 1 && session->tls->expires > 0);
    CHECK_TEXT(session->tls->alternative_names[0], "127.0.0.1");
    headend_free(session);
    check_json(agent, "sessions", NULL, "\"issuer\":\"CN=ca\"");
    OK(headend_destroy(agent));
    return NULL;
}

TEST(tls_fits_the_stated_stack_shows_in_the_session_and_is_warned_of) {
    char log[2048] = "";
    pthread_t thread;
    pthread_attr_t small;
    CHECK(pthread_attr_init(&small) == 0 && pthread_attr_setstacksize(&small, STACK) == 0);
    CHECK(pthread_create(&thread, &small, secure_a_session, log) == 0);
    CHECK(pthread_join(thread, NULL) == 0);
    const char *plain = strstr(log, "`allow-plain-tcp` lets anyone");
    CHECK(plain && !strstr(plain + 1, "`allow-plain-tcp`"));
    CHECK(strstr(log, "every user may read the key") && strstr(log, "without a state folder"));
}
