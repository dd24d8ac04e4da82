// Service routes, from a BGP of the host's.

#include "lab.h"

TEST(a_service_route_enters_its_policy_and_reaches_the_host_as_steering) {
    struct lab *lab = lab_start("[steering]\nendpoints = false");
    lab_ask(lab, "initiate gold endpoint=192.0.2.4 color=10 path=16004", "<- PCRpt \"gold\": up");
    headend_color colors[] = {{.value = 10}, {20, HEADEND_COLOR_ONLY_NULL_ENDPOINT}};
    headend_service_route route = {
        .size = sizeof route,
        .prefix = {AF_INET, {198, 51, 100}},
        .prefix_length = 24,
        .next_hop = {AF_INET, {192, 0, 2, 4}},
        .colors = colors,
        .color_count = 2,
    };
    OK(headend_set_service_route(lab->agent, &route));
    const headend_order *order = lab_order(lab, HEADEND_ORDER_STEER);
    const headend_target *target = order->steering->targets;
    CHECK(order->steering->target_count == 1 && target->prefix_length == 24 && target->table == 254);
    OK(headend_complete(lab->agent, order->ticket, HEADEND_OUTCOME_DONE, NULL));
    headend_free(order);
    lab_hear(lab, "<- PCRpt \"gold\": active");

    const headend_route_state *state;
    OK(headend_hold_service_routes(lab->agent));
    OK(headend_get_service_route(lab->agent, &route, &state));
    CHECK(state->policy->color == 10 && state->is_stale && state->reason_count == 4);
    CHECK_TEXT(state->reasons[1], "color-20-to-0.0.0.0 does not exist");
    headend_free(state);
    OK(headend_sweep_service_routes(lab->agent));
    lab_hear(lab, "<- PCRpt \"gold\": up");

    OK(headend_set_service_route(lab->agent, &route));
    OK(headend_remove_service_route(lab->agent, &route));
    RETURNS(HEADEND_ERROR_NOT_FOUND, headend_get_service_route(lab->agent, &route, &state));
    route.prefix_length = 16;
    FAILS(HEADEND_ERROR_REFUSED, "host bits", headend_set_service_route(lab->agent, &route));
    route.prefix_length = 280;
    FAILS(HEADEND_ERROR_INVALID, "prefix_length", headend_set_service_route(lab->agent, &route));
    colors[1].color_only = 3;
    FAILS(HEADEND_ERROR_INVALID, "color_only", headend_set_service_route(lab->agent, &route));
    route.colors = NULL;
    FAILS(HEADEND_ERROR_NULL, "colors", headend_set_service_route(lab->agent, &route));
    FAILS(HEADEND_ERROR_NULL, "route", headend_set_service_route(lab->agent, NULL));
    lab_stop(lab);
}
