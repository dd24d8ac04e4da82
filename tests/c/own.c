// The host's own LSPs and PCEs, and reading the state back.

#include "lab.h"

static void set_lsp(headend_agent *agent, headend_lsp_config lsp, const char *hops) {
    const headend_path *path;
    OK(headend_parse_path(hops, &path));
    lsp.path = *path;
    OK(headend_set_lsp(agent, &lsp));
    headend_free(path);
}

static const headend_attribute *attribute(const headend_lsp *lsp, const char *words) {
    for (size_t i = 0; i < lsp->attribute_count; i++) {
        if (strstr(lsp->attributes[i].description, words)) {
            return &lsp->attributes[i];
        }
    }
    FAIL("no attribute says \"%s\"", words);
}

TEST(an_own_lsp_is_delegated_given_a_path_taken_back_and_removed) {
    struct lab *lab = lab_start("");
    headend_lsp_config lsp = own_lsp("own");
    lsp.flags = HEADEND_LSP_DELEGATE;
    OK(headend_set_lsp(lab->agent, &lsp));
    lab_hear(lab, "<- PCRpt \"own\": down, no path");
    lab_ask(lab, "update own path=16002", "<- PCRpt \"own\": active, path 16002\n");

    OK(headend_set_delegation(lab->agent, "own", false));
    lab_hear(lab, "not delegated");
    lab_ask(lab, "update own path=16003", "<- PCErr error 19/1");
    OK(headend_remove_lsp(lab->agent, "own"));
    lab_hear(lab, "<- PCRpt \"own\": removed");
    FAILS(HEADEND_ERROR_NOT_FOUND, "own", headend_remove_lsp(lab->agent, "own"));
    lab_stop(lab);
}

TEST(an_undelegated_lsp_asks_for_a_path_with_its_constraints) {
    struct lab *lab = lab_start("");
    headend_lsp_config config = own_lsp("own");
    config.bandwidth = 125000;
    config.optional = HEADEND_CONSTRAINT_BANDWIDTH;
    config.metrics = &(headend_metric){.kind = 12, .flags = HEADEND_METRIC_BOUND, .value = 5000};
    config.metric_count = 1;
    config.include = &(headend_hop){.kind = HEADEND_HOP_PREFIX, .address = {AF_INET, {10, 0, 0, 7}}};
    config.include_count = 1;
    config.exclude = &(headend_hop){.kind = HEADEND_HOP_SRLG, .number = 77};
    config.exclude_count = 1;
    config.objective = 2;
    config.exclude_any = 0x10;
    config.setup_priority = (headend_optional){true, 3};
    OK(headend_set_lsp(lab->agent, &config));
    lab_hear(lab, "<- PCReq \"own\"");

    const headend_lsp *lsp;
    OK(headend_get_lsp(lab->agent, "own", &lsp));
    CHECK(lsp->bandwidth == 125000 && attribute(lsp, "bandwidth")->optional);
    CHECK(!attribute(lsp, "delay at most 5000")->optional);
    CHECK(lsp->metric_count == 1 && lsp->metrics->kind == 12 && lsp->metrics->value == 5000);
    CHECK(lsp->metrics->flags == HEADEND_METRIC_BOUND && lsp->objective == 2);
    CHECK(lsp->exclude_any == 0x10 && lsp->setup_priority == 3 && lsp->holding_priority == 7);
    CHECK(lsp->include_count == 1 && lsp->include->kind == HEADEND_HOP_PREFIX);
    CHECK(lsp->exclude_count == 1 && lsp->exclude->number == 77);
    headend_free(lsp);
    lab_ask(lab, "compute own path=16007,16004", "<- PCRpt \"own\": active, path 16007 16004");
    lab_stop(lab);
}

TEST(an_own_gmpls_lsp_reads_back_as_it_was_set) {
    headend_agent *agent = new_agent("capabilities.gmpls = true");
    headend_lsp_config config = own_lsp("red");
    config.source = (headend_address){AF_INET, {192, 0, 2, 1}};
    config.gmpls = &(headend_gmpls){
        .size = sizeof(headend_gmpls),
        .encoding = 5,
        .switching = 100,
        .gpid = 27,
        .flags = HEADEND_GMPLS_INTER_LAYER,
        .granularity = 3,
        .endpoint_interface = {true, 9},
        .source_labels = &(headend_label_set){.labels = (uint32_t[]){1, 2}, .label_count = 2},
        .source_label_count = 1,
        .bandwidth = &(headend_traffic_spec){4, (uint8_t[16]){6}, 16, NULL, 0},
        .protection = &(headend_protection){.flags = HEADEND_PROTECTION_REQUIRED, .lsp_flags = 16},
        .layers = &(headend_layer){8, 150, true},
        .layer_count = 1,
    };
    set_lsp(agent, config, "10.0.0.2 label:0x10000 192.0.2.4");
    settle(agent);

    const headend_lsp *lsp;
    OK(headend_get_lsp(agent, "red", &lsp));
    const headend_gmpls *gmpls = lsp->gmpls;
    CHECK(lsp->state == HEADEND_STATE_UP && gmpls->size == sizeof *gmpls);
    CHECK(gmpls->encoding == 5 && gmpls->switching == 100 && gmpls->gpid == 27);
    CHECK(gmpls->flags == HEADEND_GMPLS_INTER_LAYER && gmpls->granularity == 3);
    CHECK(!gmpls->source_interface.is_set && gmpls->endpoint_interface.value == 9);
    CHECK(gmpls->source_labels[0].label_count == 2 && gmpls->bandwidth->forward[0] == 6);
    CHECK(gmpls->protection->flags == HEADEND_PROTECTION_REQUIRED);
    CHECK(gmpls->protection->lsp_flags == 16 && gmpls->layers[0].exclude);
    headend_free(lsp);
    OK(headend_destroy(agent));
}

TEST(every_form_of_hop_survives_the_structs) {
    const char *text = "~16002@10.0.0.2 24001@10.0.0.1%3-10.0.0.2%4 index:7 @2001:db8::1 *3 | "
                       "fc00:2::1@2001:db8::1-2001:db8::2 node:10.0.0.0/24 10.0.0.2%7 "
                       "upstream-label:0x24000003+1 lsp:gold as:64500 ~srlg:9";
    const headend_path *path;
    OK(headend_parse_path(text, &path));
    CHECK_PATH(path, text);

    char cut[10];
    OK(headend_format_path(path, cut, sizeof cut));
    CHECK_TEXT(cut, "~16002...");
    headend_free(path);
}

TEST(lsps_and_policies_are_walked_in_order) {
    headend_agent *agent = new_agent("");
    headend_lsp_config config = own_lsp("plain");
    set_lsp(agent, config, "16001");
    config.name = "spare", config.color = 10;
    set_lsp(agent, config, "16002");
    config.name = "main\\x0a", config.preference = (headend_optional){true, 200};
    set_lsp(agent, config, "16003");
    settle(agent);

    char names[64] = "";
    const headend_lsp *lsp;
    for (uint32_t id = 0; headend_next_lsp(agent, id, &lsp) == HEADEND_OK; headend_free(lsp)) {
        strcat(strcat(names, lsp->name), " ");
        id = lsp->plsp_id;
    }
    CHECK_TEXT(names, "plain spare main\\x0a ");

    const headend_policy *colored, *plain, *none;
    OK(headend_next_policy(agent, NULL, &colored));
    OK(headend_next_policy(agent, &colored->key, &plain));
    RETURNS(HEADEND_DONE, headend_next_policy(agent, &plain->key, &none));
    CHECK(colored->key.color == 10 && colored->candidate_count == 2 && colored->steered_count == 1);
    CHECK(colored->candidates[0].preference.value == 200);
    CHECK_TEXT(colored->active, "main\\x0a");
    CHECK(plain->key.plsp_id == plain->candidates[0].plsp_id && plain->not_steered_count == 1);
    CHECK(none == NULL);
    headend_free(colored);
    headend_free(plain);
    OK(headend_destroy(agent));
}

TEST(a_session_is_read_reset_and_removed) {
    struct lab *lab = lab_start("capabilities.relax = false");
    OK(headend_reset_session(lab->agent, &lab->pce));
    headend_free(lab_event(lab, HEADEND_EVENT_SESSION_DOWN));
    lab_hear(lab, "synchronized");

    const headend_session *session;
    OK(headend_get_session(lab->agent, 0, &session));
    CHECK(session->state == HEADEND_SESSION_UP && session->pce.port == lab->pce.port);
    CHECK(session->sessions_established == 2 && strstr(session->last_failure, "reset"));
    // The lab offers them all.
    CHECK(session->peer_offered == 2 * HEADEND_CAPABILITY_BIDIRECTIONAL_ASSOCIATION - 1);
    CHECK(session->agreed & HEADEND_CAPABILITY_PATH_MODIFICATION);
    CHECK(!(session->agreed & HEADEND_CAPABILITY_RELAX));
    CHECK(session->sent_count > 0 && session->sent[0].count > 0);
    headend_free(session);

    OK(headend_remove_pce(lab->agent, &lab->pce));
    lab_hear(lab, "<- Close");
    RETURNS(HEADEND_DONE, headend_get_session(lab->agent, 0, &session));
    FAILS(HEADEND_ERROR_NOT_FOUND, "127.0.0.1", headend_remove_pce(lab->agent, &lab->pce));
    lab_stop(lab);
}

TEST(a_configuration_is_applied_whole_or_not_at_all) {
    headend_agent *agent = new_agent("");
    OK(headend_configure(agent, "dataplane = 'host'\n"
                                "lsp = [{ name = 'filed', endpoint = '192.0.2.4', path = 16 }]"));
    FAILS(HEADEND_ERROR_CONFIG, "line 2", headend_configure(agent, "dataplane = 'host'\nlps = 1"));
    FAILS(HEADEND_ERROR_REFUSED, "restart", headend_configure(agent, "dataplane = 'none'"));
    FAILS(HEADEND_ERROR_CONFIG, "address", headend_set_pce(agent, "port = 4189"));
    settle(agent);

    const headend_lsp *lsp;
    OK(headend_get_lsp(agent, "filed", &lsp));
    CHECK(lsp->state == HEADEND_STATE_ACTIVE);
    headend_free(lsp);
    OK(headend_destroy(agent));

    headend_options options = {.size = sizeof options, .config = "dataplane = 'host'"};
    OK(headend_check(&options));
    FAILS(HEADEND_ERROR_UNSUPPORTED, "kernel", headend_flush(&options));
    options.config = "dataplane = 'hots'";
    FAILS(HEADEND_ERROR_CONFIG, "did you mean `host`", headend_check(&options));
}
