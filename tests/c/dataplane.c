// The host's data plane: what orders hold, and what the PCE hears of the answers.

#include "lab.h"

static bool is_address(headend_address address, headend_address wanted) {
    return memcmp(&address, &wanted, sizeof wanted) == 0;
}

static void complete(struct lab *lab, const headend_order *order, headend_outcome outcome,
                     const char *reason) {
    OK(headend_complete(lab->agent, order->ticket, outcome, reason));
    headend_free(order);
}

TEST(an_sr_mpls_path_is_installed_steered_into_and_removed) {
    struct lab *lab = lab_start("");
    lab_tell(lab, "initiate gold endpoint=192.0.2.4 color=10 bandwidth=1000 binding-sid=900 "
                  "setup-priority=2 include-any=8 'path=24001@10.0.0.1-10.0.0.2,16004 *3|16003'");
    const headend_order *order = lab_order(lab, HEADEND_ORDER_INSTALL);
    const headend_install *install = order->install;
    uint32_t plsp_id = order->plsp_id;
    CHECK_TEXT(install->name, "gold");
    CHECK(install->setup_type == HEADEND_SETUP_SR_MPLS && install->color == 10 && !install->gmpls);
    CHECK(install->bandwidth == 1000 && install->setup_priority == 2 && install->include_any == 8);
    CHECK(install->binding_sid_count == 1 && install->binding_sids[0].label == 900);
    const headend_segment_list *lists = install->path.lists;
    CHECK(install->path.list_count == 2 && lists[0].weight == 3 && lists[0].hop_count == 2);
    CHECK(lists[0].hops[0].label == 24001 && lists[0].hops[0].nai.kind == HEADEND_NAI_ADJACENCY);
    CHECK(is_address(lists[0].hops[0].nai.remote, (headend_address){AF_INET, {10, 0, 0, 2}}));
    complete(lab, order, HEADEND_OUTCOME_DONE, NULL);

    order = lab_order(lab, HEADEND_ORDER_STEER);
    const headend_steering *steering = order->steering;
    CHECK(steering->action == HEADEND_ACTION_FORWARD && order->plsp_id == plsp_id);
    CHECK(steering->policy.color == 10 && steering->binding_sid_count == 1);
    CHECK(steering->target_count == 1 && steering->targets[0].prefix_length == 32);
    CHECK(is_address(steering->targets[0].prefix, (headend_address){AF_INET, {192, 0, 2, 4}}));
    complete(lab, order, HEADEND_OUTCOME_DONE, NULL);
    lab_hear(lab, "<- PCRpt \"gold\": active");

    lab_tell(lab, "delete gold");
    order = lab_order(lab, HEADEND_ORDER_STEER);
    CHECK(order->steering->action == HEADEND_ACTION_WITHDRAW);
    complete(lab, order, HEADEND_OUTCOME_DONE, NULL);
    order = lab_order(lab, HEADEND_ORDER_REMOVE);
    CHECK(order->plsp_id == plsp_id);
    complete(lab, order, HEADEND_OUTCOME_DONE, NULL);
    lab_hear(lab, "<- PCRpt \"gold\": removed");
    lab_stop(lab);
}

TEST(an_srv6_path_follows_the_state_that_the_host_reports) {
    struct lab *lab = lab_start("");
    lab_tell(lab, "initiate blue endpoint=2001:db8::4 path=fc00::1,fc00::6");
    const headend_order *order = lab_order(lab, HEADEND_ORDER_INSTALL);
    const headend_hop *last = &order->install->path.lists[0].hops[1];
    uint32_t plsp_id = order->plsp_id;
    CHECK(last->kind == HEADEND_HOP_SRV6);
    CHECK(is_address(last->address, (headend_address){AF_INET6, {0xfc, [15] = 6}}));
    FAILS(HEADEND_ERROR_REFUSED, "completed", headend_report_state(lab->agent, plsp_id, NULL));
    complete(lab, order, HEADEND_OUTCOME_DOWN, "no route yet");
    lab_hear(lab, "<- PCRpt \"blue\": down");

    OK(headend_report_state(lab->agent, plsp_id, NULL));
    lab_hear(lab, "<- PCRpt \"blue\": active");
    OK(headend_report_state(lab->agent, plsp_id, "link\ndown"));
    lab_hear(lab, "<- PCRpt \"blue\": down");

    const headend_lsp *lsp;
    OK(headend_get_lsp(lab->agent, "blue", &lsp));
    CHECK_TEXT(lsp->reason, "link\\x0adown");
    headend_free(lsp);
    lab_stop(lab);
}

TEST(a_refusal_reaches_the_pce_and_leaves_no_lsp) {
    struct lab *lab = lab_start("");
    lab_tell(lab, "initiate gold endpoint=192.0.2.4 path=16002");
    const headend_order *order = lab_order(lab, HEADEND_ORDER_INSTALL);
    uint64_t ticket = order->ticket;
    complete(lab, order, HEADEND_OUTCOME_REFUSED, "the table is full");
    lab_hear(lab, "<- PCErr error 24/2");

    const headend_event *event = lab_event(lab, HEADEND_EVENT_REQUEST_REFUSED);
    CHECK(strstr(event->detail, "the table is full"));
    headend_free(event);
    const headend_lsp *lsp;
    RETURNS(HEADEND_DONE, headend_next_lsp(lab->agent, 0, &lsp));
    FAILS(HEADEND_ERROR_NOT_FOUND, "ticket",
          headend_complete(lab->agent, ticket, HEADEND_OUTCOME_DONE, NULL));
    lab_stop(lab);
}

TEST(a_wavelength_lsp_comes_with_its_labels_and_goes_back_with_its_recorded_route) {
    struct lab *lab = lab_start("capabilities.gmpls = true");
    lab_tell(lab, "initiate red endpoint=192.0.2.4 gmpls.encoding=lambda gmpls.switching=lsc "
                  "gmpls.bidirectional gmpls.label-set=0x24000003,0x24000004 "
                  "gmpls.bandwidth.type=sson gmpls.bandwidth.forward=00040000 "
                  "path=10.0.0.2%7,label:0x24000003,upstream-label:0x24000004,~192.0.2.4");
    const headend_order *order = lab_order(lab, HEADEND_ORDER_INSTALL);
    const headend_gmpls *gmpls = order->install->gmpls;
    CHECK(order->install->setup_type == HEADEND_SETUP_RSVP_TE);
    CHECK(gmpls->encoding == 8 && gmpls->switching == 150);
    CHECK(gmpls->flags == HEADEND_GMPLS_BIDIRECTIONAL);
    CHECK(gmpls->source_label_count == 1 && gmpls->source_labels[0].labels[1] == 0x24000004);
    CHECK(gmpls->bandwidth->c_type == 8 && gmpls->bandwidth->forward_size == 4);
    CHECK(memcmp(gmpls->bandwidth->forward, "\0\4\0\0", 4) == 0);
    const headend_hop *hops = order->install->path.lists[0].hops;
    CHECK(hops[0].kind == HEADEND_HOP_UNNUMBERED && hops[0].number == 7);
    CHECK(hops[1].kind == HEADEND_HOP_LABEL && hops[1].words[0] == 0x24000003);
    CHECK(hops[2].flags == HEADEND_HOP_UPSTREAM);
    CHECK(hops[3].kind == HEADEND_HOP_PREFIX && hops[3].flags == HEADEND_HOP_LOOSE);

    uint32_t plsp_id = order->plsp_id;
    const headend_path *recorded;
    OK(headend_parse_path("10.0.0.2%7 10.9.9.9 192.0.2.4", &recorded));
    complete(lab, order, HEADEND_OUTCOME_DONE, NULL);
    OK(headend_report_route(lab->agent, plsp_id, recorded));
    headend_free(recorded);
    lab_hear(lab, "RRO");
    lab_hear(lab, "10.9.9.9");
    lab_hear(lab, "<- PCRpt \"red\": up");
    lab_stop(lab);
}
