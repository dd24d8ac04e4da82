// Reverse paths, association groups and the E flag.

#include "lab.h"

TEST(an_own_circuit_is_reported_with_its_reverse_path_and_its_groups) {
    struct lab *lab = lab_start("");
    const headend_path *forward, *reverse;
    OK(headend_parse_path("24012 24024", &forward));
    OK(headend_parse_path("24042 24021", &reverse));
    headend_association groups[] = {
        {.kind = HEADEND_ASSOCIATION_BIDIRECTIONAL, .id = 1, .flags = HEADEND_ASSOCIATION_CO_ROUTED},
        {.kind = HEADEND_ASSOCIATION_DISJOINT, .id = 7, .flags = HEADEND_ASSOCIATION_NODE},
    };
    headend_lsp_config config = own_lsp("own");
    config.flags = HEADEND_LSP_DELEGATE | HEADEND_LSP_ENFORCE_PROTECTION;
    config.path = *forward;
    config.reverse_path = *reverse;
    config.associations = groups;
    config.association_count = 2;
    OK(headend_set_lsp(lab->agent, &config));
    lab_hear(lab, "reverse 24042 24021, bidirectional/1/co-routed, disjoint/7/node, unprotected");
    lab_ask(lab, "update own associations=disjoint/7/node achieved=node", "<- PCRpt \"own\"");

    const headend_lsp *lsp;
    OK(headend_get_lsp(lab->agent, "own", &lsp));
    CHECK(lsp->enforces_protection && lsp->association_count == 2);
    CHECK(lsp->associations[0].flags == HEADEND_ASSOCIATION_CO_ROUTED);
    CHECK(lsp->associations[1].kind == HEADEND_ASSOCIATION_DISJOINT && lsp->associations[1].id == 7);
    CHECK(!lsp->associations[0].achieved.is_set && lsp->associations[1].achieved.is_set);
    CHECK(lsp->associations[1].achieved.value == HEADEND_ASSOCIATION_NODE);
    CHECK(lsp->reverse_paths->list_count == 1 && lsp->reverse_paths->lists->hops[1].label == 24021);
    headend_free(lsp);

    config.name = "other";
    FAILS(HEADEND_ERROR_REFUSED, "same direction", headend_set_lsp(lab->agent, &config));
    groups[1].flags = HEADEND_ASSOCIATION_REVERSE;
    FAILS(HEADEND_ERROR_CONFIG, "no flag of a disjoint", headend_set_lsp(lab->agent, &config));
    groups[1].id = 1 << 16;
    FAILS(HEADEND_ERROR_INVALID, "association.id", headend_set_lsp(lab->agent, &config));
    config.associations = NULL;
    FAILS(HEADEND_ERROR_NULL, "associations", headend_set_lsp(lab->agent, &config));
    headend_free(forward);
    headend_free(reverse);
    lab_stop(lab);
}

TEST(an_install_has_the_reverse_path_of_each_list) {
    struct lab *lab = lab_start("");
    lab_tell(lab, "initiate gold endpoint=192.0.2.4 'path=16|17' 'reverse-path=26|27,28' "
                  "local-protection enforce-protection");
    const headend_order *order = lab_order(lab, HEADEND_ORDER_INSTALL);
    const headend_path *reverse = order->install->reverse_paths;
    CHECK(order->install->wants_local_protection && order->install->enforces_protection);
    CHECK(reverse[0].list_count == 1 && reverse[0].lists->hops[0].label == 26);
    CHECK(reverse[1].lists->hop_count == 2 && reverse[1].lists->hops[1].label == 28);
    OK(headend_complete(lab->agent, order->ticket, HEADEND_OUTCOME_DONE, NULL));
    headend_free(order);
    lab_hear(lab, "<- PCRpt \"gold\": active");

    lab_tell(lab, "update gold path=18");
    order = lab_order(lab, HEADEND_ORDER_INSTALL);
    CHECK(!order->install->reverse_paths);
    headend_free(order);
    lab_stop(lab);
}
