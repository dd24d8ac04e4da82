// What programs built for libheadend.so.1 rely on, with 64-bit pointers. Only add lines here.

#include "check.h"

#ifdef __LP64__

#define FIXED(type, size) CHECK(sizeof(type) == size)
#define GROWS(type, member, offset) CHECK(offsetof(type, member) == offset)

TEST(structs_keep_their_layout) {
    FIXED(headend_address, 20);
    FIXED(headend_association, 48);
    FIXED(headend_attribute, 16);
    FIXED(headend_candidate, 64);
    FIXED(headend_counter, 16);
    FIXED(headend_first_hop, 40);
    FIXED(headend_history_entry, 24);
    FIXED(headend_hop, 144);
    FIXED(headend_label_set, 24);
    FIXED(headend_layer, 3);
    FIXED(headend_liveness_config, 24);
    FIXED(headend_metric, 12);
    FIXED(headend_nai, 52);
    FIXED(headend_optional, 8);
    FIXED(headend_path, 16);
    FIXED(headend_pce, 24);
    FIXED(headend_policy_key, 28);
    FIXED(headend_protection, 8);
    FIXED(headend_segment_list, 24);
    FIXED(headend_sid, 24);
    FIXED(headend_target, 32);
    FIXED(headend_text, 16);
    FIXED(headend_traffic_spec, 40);
    FIXED(headend_way, 96);
    GROWS(headend_event, detail, 56);
    GROWS(headend_explanation, reason, 16);
    GROWS(headend_gmpls, layer_count, 96);
    GROWS(headend_install, include_all, 124);
    GROWS(headend_install, is_locked, 128);
    GROWS(headend_install, enforces_protection, 144);
    GROWS(headend_install, awaits_probes, 160);
    GROWS(headend_liveness, way_count, 72);
    GROWS(headend_lsp, history_count, 312);
    GROWS(headend_lsp, enforces_protection, 344);
    GROWS(headend_lsp, command, 360);
    GROWS(headend_lsp_config, gmpls, 232);
    GROWS(headend_lsp_config, association_count, 264);
    GROWS(headend_lsp_config, liveness, 272);
    GROWS(headend_options, log_context, 32);
    GROWS(headend_order, steering, 32);
    GROWS(headend_ping_result, way_count, 16);
    GROWS(headend_policy, kernel_count, 144);
    GROWS(headend_policy, switchovers, 152);
    GROWS(headend_probing, interval_microseconds, 16);
    GROWS(headend_session, received_count, 176);
    GROWS(headend_session, has_tcp_md5, 200);
    GROWS(headend_steering, binding_sid_count, 72);
    GROWS(headend_summary, longest_turn_seconds, 120);
    GROWS(headend_tls, expires, 96);
}

#endif
