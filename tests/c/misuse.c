// A caller's mistakes give errors, and leave the agent working.

#include "lab.h"

#include <math.h>

#define IS_NULL(argument, call) FAILS(HEADEND_ERROR_NULL, "`" argument "` is NULL", call)

TEST(every_function_refuses_a_null_agent) {
    headend_lsp_config config = own_lsp("gold");
    headend_pce pce = {0};
    headend_sid sid = {0};
    headend_path path = {0};
    int number;
    const headend_event *event;
    const headend_explanation *explanation;
    const headend_lsp *lsp;
    const headend_order *order;
    const headend_policy *policy;
    const headend_session *session;
    const headend_summary *summary;
    const headend_text *text;
    IS_NULL("agent", headend_complete(NULL, 1, HEADEND_OUTCOME_DONE, NULL));
    IS_NULL("agent", headend_configure(NULL, ""));
    IS_NULL("agent", headend_explain(NULL, "gold", &path, &explanation));
    IS_NULL("agent", headend_fd(NULL, &number));
    IS_NULL("agent", headend_get_lsp(NULL, "gold", &lsp));
    IS_NULL("agent", headend_get_session(NULL, 0, &session));
    IS_NULL("agent", headend_get_summary(NULL, &summary));
    IS_NULL("agent", headend_get_metrics(NULL, &text));
    IS_NULL("agent", headend_get_json(NULL, "status", NULL, &text));
    IS_NULL("agent", headend_next_event(NULL, &event));
    IS_NULL("agent", headend_next_lsp(NULL, 0, &lsp));
    IS_NULL("agent", headend_next_order(NULL, &order));
    IS_NULL("agent", headend_next_policy(NULL, NULL, &policy));
    IS_NULL("agent", headend_process(NULL));
    IS_NULL("agent", headend_release_lock(NULL, "gold"));
    IS_NULL("agent", headend_remove_lsp(NULL, "gold"));
    IS_NULL("agent", headend_remove_pce(NULL, &pce));
    IS_NULL("agent", headend_report_route(NULL, 1, &path));
    IS_NULL("agent", headend_report_state(NULL, 1, NULL));
    IS_NULL("agent", headend_reset_session(NULL, &pce));
    IS_NULL("agent", headend_set_delegation(NULL, "gold", true));
    IS_NULL("agent", headend_set_first_hops(NULL, &sid, NULL, 0));
    IS_NULL("agent", headend_set_lsp(NULL, &config));
    IS_NULL("agent", headend_set_pce(NULL, ""));
    IS_NULL("agent", headend_timeout(NULL, &number));
    CHECK(!event && !explanation && !lsp && !order && !policy && !session);
    OK(headend_destroy(NULL));
    headend_free(NULL);
}

TEST(other_null_pointers_are_named_and_lose_nothing) {
    headend_agent *agent = new_agent(""), *none;
    headend_options options = {.size = sizeof options, .config = "dataplane = 'none'"};
    IS_NULL("options", headend_create(NULL, &none));
    IS_NULL("agent", headend_create(&options, NULL));
    IS_NULL("options", headend_check(NULL));
    IS_NULL("options", headend_flush(NULL));
    IS_NULL("config", headend_configure(agent, NULL));
    IS_NULL("config", headend_set_pce(agent, NULL));
    IS_NULL("pce", headend_remove_pce(agent, NULL));
    IS_NULL("fd", headend_fd(agent, NULL));
    IS_NULL("milliseconds", headend_timeout(agent, NULL));
    IS_NULL("name", headend_remove_lsp(agent, NULL));
    IS_NULL("route", headend_report_route(agent, 1, NULL));
    IS_NULL("reason", headend_complete(agent, 1, HEADEND_OUTCOME_REFUSED, NULL));
    IS_NULL("sid", headend_set_first_hops(agent, NULL, NULL, 0));
    IS_NULL("path", headend_parse_path("16", NULL));
    IS_NULL("buffer", headend_format_path(&(headend_path){0}, NULL, 10));
    IS_NULL("lsp", headend_set_lsp(agent, NULL));

    headend_lsp_config lsp = own_lsp(NULL);
    IS_NULL("name", headend_set_lsp(agent, &lsp));
    lsp = own_lsp("gold"), lsp.path.list_count = 1;
    IS_NULL("lists", headend_set_lsp(agent, &lsp));
    lsp = own_lsp("gold"), lsp.metric_count = 1;
    IS_NULL("metrics", headend_set_lsp(agent, &lsp));

    const headend_order *order;
    OK(headend_process(agent));
    IS_NULL("order", headend_next_order(agent, NULL));
    OK(headend_next_order(agent, &order));
    CHECK(order->kind == HEADEND_ORDER_SWEEP && none == NULL);
    headend_free(order);
    OK(headend_destroy(agent));
}

// An LSP with one member changed is refused.
#define REFUSES_LSP(status, words, change)                                                         \
    do {                                                                                           \
        headend_hop hop = {.kind = HEADEND_HOP_MPLS, .label = 16002};                              \
        headend_segment_list list = {.hops = &hop, .hop_count = 1};                                \
        headend_lsp_config lsp = own_lsp("gold");                                                  \
        lsp.path = (headend_path){&list, 1};                                                       \
        change;                                                                                    \
        FAILS(HEADEND_ERROR_##status, words, headend_set_lsp(agent, &lsp));                        \
    } while (0)

TEST(values_out_of_range_are_named) {
    headend_agent *agent = new_agent(""), *none;
    REFUSES_LSP(INVALID, "`lock` cannot be 5", lsp.lock = 5);
    REFUSES_LSP(INVALID, "`setup_type`", lsp.setup_type = UINT32_MAX);
    REFUSES_LSP(INVALID, "unknown flags 0x100000", lsp.flags = 1 << 20);
    REFUSES_LSP(INVALID, "`optional`", lsp.optional = 128);
    REFUSES_LSP(INVALID, "`sid.kind`", lsp.binding_sid.kind = 3);
    REFUSES_LSP(INVALID, "family of `endpoint`", lsp.endpoint.family = 4);
    REFUSES_LSP(INVALID, "UTF-8", lsp.name = "\xff");
    REFUSES_LSP(INVALID, "`setup_priority`", (lsp.setup_priority = (headend_optional){true, 256}));
    REFUSES_LSP(INVALID, "`hop.kind` cannot be 0", hop.kind = 0);
    REFUSES_LSP(INVALID, "`nai.kind`", hop.nai.kind = 4);
    REFUSES_LSP(INVALID, "20 bits", hop.label = 1 << 20);
    REFUSES_LSP(INVALID, "only one of", hop.flags = HEADEND_HOP_INDEX | HEADEND_HOP_NO_SID);
    REFUSES_LSP(INVALID, "`words`", hop.kind = HEADEND_HOP_LABEL);
    REFUSES_LSP(INVALID, "needs a hop", list.hop_count = 0);
    REFUSES_LSP(INVALID, "more than 65535", list.hop_count = SIZE_MAX);
    REFUSES_LSP(CONFIG, "cannot carry", hop.flags = HEADEND_HOP_NO_SID);
    REFUSES_LSP(CONFIG, "endpoint", lsp.endpoint.family = 0);
    REFUSES_LSP(CONFIG, "bandwidth", lsp.bandwidth = NAN);
    REFUSES_LSP(CONFIG, "name", lsp.name = "");

    headend_options options = {.size = sizeof options, .config = "dataplane = 'none'"};
    options.log_level = 99;
    FAILS(HEADEND_ERROR_INVALID, "`log_level`", headend_create(&options, &none));
    FAILS(HEADEND_ERROR_INVALID, "`outcome`", headend_complete(agent, 1, 3, "?"));
    FAILS(HEADEND_ERROR_NOT_FOUND, "PLSP-ID", headend_report_state(agent, UINT32_MAX, NULL));

    const headend_lsp *lsp;
    settle(agent);
    RETURNS(HEADEND_DONE, headend_next_lsp(agent, 0, &lsp));
    RETURNS(HEADEND_DONE, headend_next_lsp(agent, UINT32_MAX, &lsp));
    OK(headend_destroy(agent));
}

TEST(an_lsp_too_large_for_a_message_is_refused) {
    enum { HOPS = 9000, MANY = 65535 };
    headend_agent *agent = new_agent("");
    headend_hop *hops = calloc(HOPS, sizeof *hops);
    uint8_t *bytes = calloc(MANY, 1);
    for (int i = 0; i < HOPS; i++) {
        hops[i] = (headend_hop){.kind = HEADEND_HOP_SRLG, .number = i};
    }
    headend_traffic_spec spec = {4, bytes, MANY, bytes, MANY};
    headend_gmpls gmpls = {.size = sizeof gmpls, .bandwidth = &spec};
    REFUSES_LSP(CONFIG, "bytes", (lsp.exclude = hops, lsp.exclude_count = HOPS));
    REFUSES_LSP(CONFIG, "bytes", lsp.gmpls = &gmpls);
    REFUSES_LSP(CONFIG, "cannot carry",
                (hop = (headend_hop){.kind = HEADEND_HOP_LSP, .bytes = bytes, .byte_count = MANY}));
    free(bytes);
    free(hops);
    OK(headend_destroy(agent));
}

TEST(a_struct_from_an_older_header_gets_the_defaults) {
    headend_agent *agent = new_agent("");
    headend_lsp_config whole = own_lsp("gold");
    whole.size = offsetof(headend_lsp_config, path);
    // On the heap, valgrind sees any read past its end.
    void *older = memcpy(malloc(whole.size), &whole, whole.size);
    OK(headend_set_lsp(agent, older));
    free(older);
    settle(agent);

    const headend_lsp *lsp;
    OK(headend_get_lsp(agent, "gold", &lsp));
    CHECK(lsp->lock == HEADEND_LOCK_NONE && lsp->path.list_count == 0 && !lsp->gmpls);
    headend_free(lsp);
    OK(headend_destroy(agent));
}

TEST(a_struct_from_a_newer_header_passes_unless_it_uses_what_is_new) {
    headend_agent *agent = new_agent("");
    struct {
        headend_lsp_config known;
        uint64_t added;
    } newer = {own_lsp("gold"), 0};
    newer.known.size = sizeof newer;
    OK(headend_set_lsp(agent, &newer.known));
    newer.added = 1;
    FAILS(HEADEND_ERROR_SIZE, "newer libheadend", headend_set_lsp(agent, &newer.known));

    REFUSES_LSP(SIZE, "sizeof", lsp.size = 0);
    REFUSES_LSP(SIZE, "sizeof", lsp.size -= 1);
    REFUSES_LSP(SIZE, "sizeof", lsp.size = SIZE_MAX);
    REFUSES_LSP(SIZE, "`gmpls`", lsp.gmpls = &(headend_gmpls){0});
    OK(headend_destroy(agent));
}

TEST(every_status_has_a_message_of_its_own) {
    for (int status = HEADEND_ERROR_INTERNAL; status <= HEADEND_DONE; status++) {
        for (int other = status + 1; other <= HEADEND_DONE + 1; other++) {
            CHECK(strcmp(headend_strerror(status), headend_strerror(other)) != 0);
        }
    }
    CHECK_TEXT(headend_strerror(INT32_MIN), "unknown status");
}
