// The lock, and the flags that reports reflect.

#include "lab.h"

TEST(a_locked_path_does_not_move_and_the_host_is_not_asked) {
    struct lab *lab = lab_start("");
    lab_ask(lab, "initiate gold endpoint=192.0.2.4 color=10 path=16002,16004 lock=force",
            "<- PCRpt \"gold\": active, path 16002 16004, lock force");
    lab_ask(lab, "update gold path=16003,16004", "<- PCErr error 19/35");
    CHECK(lab->installs == 1);

    const headend_event *event = lab_event(lab, HEADEND_EVENT_MODIFICATION_BLOCKED);
    CHECK_TEXT(event->name, "gold");
    CHECK(event->pce.port == lab->pce.port);
    headend_free(event);

    const headend_lsp *lsp;
    OK(headend_get_lsp(lab->agent, "gold", &lsp));
    lab_stop(lab); // A result outlives its agent.
    CHECK(lsp->state == HEADEND_STATE_ACTIVE && lsp->is_installed && lsp->is_pce_initiated);
    CHECK(lsp->lock == HEADEND_LOCK_FORCE && lsp->blocked_modifications == 1);
    CHECK(lsp->history[lsp->history_count - 1].event == HEADEND_EVENT_MODIFICATION_BLOCKED);
    CHECK_PATH(&lsp->route, "16002 16004");
    headend_free(lsp);
}

static bool would_accept(headend_agent *agent, const char *name, const char *hops) {
    const headend_path *path;
    const headend_explanation *explanation;
    OK(headend_parse_path(hops, &path));
    OK(headend_explain(agent, name, path, &explanation));
    bool is_accepted = explanation->is_accepted;
    headend_free(explanation);
    headend_free(path);
    return is_accepted;
}

TEST(a_released_lock_lets_the_path_move) {
    struct lab *lab = lab_start("");
    lab_ask(lab, "initiate gold endpoint=192.0.2.4 path=16002 lock=force", "\"gold\": active");
    CHECK(would_accept(lab->agent, "gold", "16002") && !would_accept(lab->agent, "gold", "16003"));

    OK(headend_release_lock(lab->agent, "gold"));
    lab_hear(lab, "<- PCRpt \"gold\": active, path 16002\n");
    lab_ask(lab, "update gold path=16003", "<- PCRpt \"gold\": active, path 16003\n");
    FAILS(HEADEND_ERROR_REFUSED, "has no lock", headend_release_lock(lab->agent, "gold"));
    lab_stop(lab);
}

TEST(each_lock_mode_of_a_pce_is_reflected) {
    static const struct {
        const char *word;
        headend_lock lock;
    } modes[] = {{"sticky", HEADEND_LOCK_STICKY},
                 {"permanent", HEADEND_LOCK_PERMANENT},
                 {"force", HEADEND_LOCK_FORCE},
                 {"permanent+force", HEADEND_LOCK_PERMANENT_AND_FORCE}};
    struct lab *lab = lab_start("");
    lab_ask(lab, "initiate gold endpoint=192.0.2.4 path=24001 strict", "<- PCRpt \"gold\": active");
    for (size_t i = 0; i < sizeof modes / sizeof *modes; i++) {
        char command[64], report[96];
        snprintf(command, sizeof command, "update gold lock=%s", modes[i].word);
        snprintf(report, sizeof report, "active, path 24001, lock %s, strict-path", modes[i].word);
        lab_ask(lab, command, report);

        const headend_lsp *lsp;
        OK(headend_get_lsp(lab->agent, "gold", &lsp));
        CHECK(lsp->lock == modes[i].lock && lsp->is_strict);
        headend_free(lsp);
    }
    lab_stop(lab);
}

TEST(the_hosts_flags_are_reported_and_no_pce_lowers_its_lock) {
    struct lab *lab = lab_start("capabilities = { explicit-path = true, transit-eligible = true }");
    headend_hop hop = {.kind = HEADEND_HOP_MPLS, .label = 24001};
    headend_lsp_config lsp = own_lsp("own");
    lsp.path = (headend_path){&(headend_segment_list){.hops = &hop, .hop_count = 1}, 1};
    lsp.lock = HEADEND_LOCK_FORCE;
    lsp.binding_sid = (headend_sid){.kind = HEADEND_SID_MPLS, .label = 900};
    lsp.flags = HEADEND_LSP_DELEGATE | HEADEND_LSP_STRICT | HEADEND_LSP_EXPLICIT |
                HEADEND_LSP_TRANSIT_ELIGIBLE;
    OK(headend_set_lsp(lab->agent, &lsp));
    lab_hear(lab, "<- PCRpt \"own\": active, path 24001, lock force");
    lab_hear(lab, "strict-path, explicit-path, transit-eligible");

    lab_ask(lab, "update own lock=none", "<- PCRpt \"own\": active, path 24001, lock force");
    lab_ask(lab, "update own path=24002", "<- PCErr error 19/35");
    hop.label = 24002;
    FAILS(HEADEND_ERROR_LOCKED, "locked", headend_set_lsp(lab->agent, &lsp));
    lab_stop(lab);
}
