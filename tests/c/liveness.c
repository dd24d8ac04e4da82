// A host that probes its own paths, and the commands to a policy.

#include "lab.h"

static uint32_t add_candidate(struct lab *lab, const char *name, uint32_t preference) {
    const headend_path *path, *reverse;
    OK(headend_parse_path("16002 16004", &path));
    OK(headend_parse_path("16002 16001", &reverse));
    headend_lsp_config lsp = own_lsp(name);
    lsp.color = 10;
    lsp.preference = (headend_optional){1, preference};
    lsp.path = *path;
    lsp.reverse_path = *reverse;
    lsp.liveness.interval_microseconds = 3299;
    FAILS(HEADEND_ERROR_CONFIG, "3.3ms", headend_set_lsp(lab->agent, &lsp));
    lsp.liveness.interval_microseconds = 3300;
    lsp.liveness.wait_to_restore_milliseconds = (headend_optional){1, UINT32_MAX};
    OK(headend_set_lsp(lab->agent, &lsp));
    headend_free(path);
    headend_free(reverse);

    const headend_order *order = lab_order(lab, HEADEND_ORDER_INSTALL);
    const headend_probing *probing = order->install->probing;
    CHECK(probing->mode == HEADEND_LIVENESS_STAMP && probing->port == 862);
    CHECK(probing->interval_microseconds == 3300 && probing->multiplier == 3);
    CHECK_PATH(order->install->reverse_paths, "16002 16001");
    uint32_t plsp_id = order->plsp_id;
    OK(headend_complete(lab->agent, order->ticket, HEADEND_OUTCOME_DONE, NULL));
    headend_free(order);
    lab_hear(lab, "\": going-up");
    OK(headend_report_liveness(lab->agent, plsp_id, NULL));
    return plsp_id;
}

static void check_switchover(struct lab *lab, const char *name, const char *detail) {
    settle(lab->agent);
    const headend_event *event = lab_event(lab, HEADEND_EVENT_SWITCHOVER);
    CHECK_TEXT(event->name, name);
    CHECK_TEXT(event->detail, detail);
    headend_free(event);
}

TEST(the_verdicts_of_a_host_and_its_commands_move_the_traffic) {
    struct lab *lab = lab_start("liveness.mode = 'stamp'");
    uint32_t working = add_candidate(lab, "working", 200);
    add_candidate(lab, "protecting", 100);
    OK(headend_report_liveness(lab->agent, working, "S-BFD is down"));
    check_switchover(lab, "protecting", "from \"working\": S-BFD is down");
    FAILS(HEADEND_ERROR_REFUSED, "S-BFD", headend_switch(lab->agent, "working", HEADEND_SWITCH_MANUAL));

    OK(headend_report_liveness(lab->agent, working, NULL));
    settle(lab->agent);
    OK(headend_switch(lab->agent, "working", HEADEND_SWITCH_LOCKOUT));
    const headend_lsp *lsp;
    OK(headend_get_lsp(lab->agent, "working", &lsp));
    CHECK(lsp->command == HEADEND_SWITCH_LOCKOUT && lsp->liveness->state == HEADEND_PROBES_ALIVE);
    CHECK(lsp->liveness->is_waiting && lsp->liveness->restores_in_seconds < 0);
    headend_free(lsp);
    OK(headend_switch(lab->agent, "protecting", HEADEND_SWITCH_NONE));
    check_switchover(lab, "working", "from \"protecting\": this is the better path");
    const headend_policy *policy;
    OK(headend_next_policy(lab->agent, NULL, &policy));
    CHECK(policy->switchovers == 2);
    headend_free(policy);

    uint64_t ticket;
    const headend_ping_result *result;
    FAILS(HEADEND_ERROR_INVALID, "command", headend_switch(lab->agent, "working", 4));
    FAILS(HEADEND_ERROR_NULL, "ticket", headend_ping(lab->agent, "working", NULL));
    CHECK(headend_ping(lab->agent, "working", &ticket) != HEADEND_OK && ticket == 0);
    FAILS(HEADEND_ERROR_NOT_FOUND, "ticket", headend_poll_ping(lab->agent, 1, &result));
    lab_stop(lab);
}

TEST(a_host_says_that_a_new_path_fails_while_the_old_one_carries) {
    struct lab *lab = lab_start("liveness.mode = 'stamp'");
    uint32_t plsp_id = add_candidate(lab, "working", 200);
    settle(lab->agent);
    const headend_path *path;
    OK(headend_parse_path("16003 16004", &path));
    headend_lsp_config config = own_lsp("working");
    config.color = 10;
    config.preference = (headend_optional){1, 200};
    config.path = *path;
    OK(headend_set_lsp(lab->agent, &config));
    headend_free(path);
    const headend_order *order = lab_order(lab, HEADEND_ORDER_INSTALL);
    CHECK(order->install->awaits_probes);
    OK(headend_complete(lab->agent, order->ticket, HEADEND_OUTCOME_DONE, NULL));
    headend_free(order);

    FAILS(HEADEND_ERROR_NULL, "reason", headend_report_stalled(lab->agent, plsp_id, NULL));
    OK(headend_report_stalled(lab->agent, plsp_id, "S-BFD is down"));
    settle(lab->agent);
    const headend_lsp *lsp;
    OK(headend_get_lsp(lab->agent, "working", &lsp));
    CHECK_TEXT(lsp->reason, "S-BFD is down; traffic stays on the path before this one");
    headend_free(lsp);
    lab_stop(lab);
}
