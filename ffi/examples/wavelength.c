// A PCC on libevent with a data plane of its own: a make-believe shelf of tunable lasers, which
// takes GMPLS wavelength LSPs. It needs no privileges.
//
//     cc wavelength.c $(pkg-config --cflags --libs headend libevent_core) -o wavelength
//     ./wavelength PCE-ADDRESS PORT
//
// In `headend pce`, on one line:
//
//     initiate red endpoint=192.0.2.4 gmpls.encoding=lambda gmpls.switching=lsc
//         path=10.0.0.2,label:0x24000003,192.0.2.4 lock=force

#define _POSIX_C_SOURCE 200809L

#include <event2/event.h>
#include <headend.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>

enum { LASERS = 4, SWITCHING_LSC = 150 };
static const struct timeval TUNING_TIME = {.tv_usec = 50000};

struct laser {
    struct shelf *shelf;
    uint32_t plsp_id;           // 0 while it is dark.
    double terahertz;           // What it is tuned to, or being tuned to.
    const headend_order *order; // Kept until it is tuned.
    struct event *tuned;
};

struct shelf {
    headend_agent *agent;
    struct event *wake_up; // The agent's file descriptor, with its time-out.
    struct laser lasers[LASERS];
};

static void must(headend_status status) {
    if (status < 0) {
        fprintf(stderr, "%s: %s\n", headend_strerror(status), headend_last_error());
        exit(EXIT_FAILURE);
    }
}

static void print_log(void *stream, headend_log_level level, const char *line) {
    fprintf(stream, "%s%s\n", level <= HEADEND_LOG_WARNING ? "warning: " : "", line);
}

// Any call to the agent may shorten its time-out, so every callback ends with this.
static void rearm(struct shelf *shelf) {
    int timeout;
    must(headend_timeout(shelf->agent, &timeout));
    struct timeval wait = {.tv_sec = timeout / 1000, .tv_usec = timeout % 1000 * 1000};
    event_del(shelf->wake_up);
    event_add(shelf->wake_up, timeout < 0 ? NULL : &wait);
}

// The frequency of the first link's DWDM label (RFC 6205 3.2), or 0 if it has none.
static double first_frequency(const headend_segment_list *list) {
    static const double spacings[16] = {0, 0.1, 0.05, 0.025, 0.0125};
    for (size_t i = 1; i < list->hop_count && list->hops[i].kind == HEADEND_HOP_LABEL; i++) {
        const headend_hop *hop = &list->hops[i];
        if (hop->word_count == 1 && !(hop->flags & HEADEND_HOP_UPSTREAM)) {
            uint32_t label = hop->words[0];
            double spacing = label >> 29 == 1 ? spacings[label >> 25 & 0xF] : 0;
            return spacing > 0 ? 193.1 + (int16_t)label * spacing : 0;
        }
    }
    return 0;
}

static struct laser *laser_of(struct shelf *shelf, uint32_t plsp_id) {
    for (int i = 0; i < LASERS; i++) {
        if (shelf->lasers[i].plsp_id == plsp_id) {
            return &shelf->lasers[i];
        }
    }
    return NULL;
}

// Returns NULL if a laser has taken the order over, and otherwise why none can.
static const char *start_tuning(struct shelf *shelf, const headend_order *order) {
    const headend_install *install = order->install;
    if (!install->gmpls || install->gmpls->switching != SWITCHING_LSC) {
        return "this shelf switches only wavelengths";
    }
    double terahertz = first_frequency(&install->path.lists[0]);
    if (terahertz == 0) {
        return "the first link has no DWDM label";
    }
    struct laser *laser = laser_of(shelf, order->plsp_id);
    if (!laser && !(laser = laser_of(shelf, 0))) {
        return "every laser is in use";
    }
    laser->plsp_id = order->plsp_id;
    laser->terahertz = terahertz;
    laser->order = order;
    evtimer_add(laser->tuned, &TUNING_TIME);
    return NULL;
}

static void darken(struct laser *laser) {
    if (laser) {
        printf("%.3f THz is dark\n", laser->terahertz);
        laser->plsp_id = 0;
    }
}

static void on_tuned(evutil_socket_t fd, short what, void *context) {
    (void)fd, (void)what;
    struct laser *laser = context;
    headend_agent *agent = laser->shelf->agent;
    const headend_order *order = laser->order;
    if (headend_complete(agent, order->ticket, HEADEND_OUTCOME_DONE, NULL) == HEADEND_OK) {
        printf("%.3f THz is lit for %s\n", laser->terahertz, order->install->name);
        // Real equipment would report the route that its signalling recorded.
        must(headend_report_route(agent, order->plsp_id, &order->install->path));
    } else {
        darken(laser); // Too late: the PCE has been told that it failed.
    }
    headend_free(order);
    laser->order = NULL;
    rearm(laser->shelf);
}

static void take_order(struct shelf *shelf, const headend_order *order) {
    const char *refusal = NULL;
    switch (order->kind) {
    case HEADEND_ORDER_INSTALL:
        if (!(refusal = start_tuning(shelf, order))) {
            return; // on_tuned() completes it.
        }
        break;
    case HEADEND_ORDER_REMOVE:
        darken(laser_of(shelf, order->plsp_id));
        break;
    case HEADEND_ORDER_SWEEP:
        break; // The lasers start dark, so nothing is left of an earlier run.
    default:
        refusal = "this shelf does not know the order";
    }
    headend_outcome outcome = refusal ? HEADEND_OUTCOME_REFUSED : HEADEND_OUTCOME_DONE;
    must(headend_complete(shelf->agent, order->ticket, outcome, refusal));
    headend_free(order);
}

static void on_wake_up(evutil_socket_t fd, short what, void *context) {
    (void)fd, (void)what;
    struct shelf *shelf = context;
    must(headend_process(shelf->agent));
    const headend_order *order;
    while (headend_next_order(shelf->agent, &order) == HEADEND_OK) {
        take_order(shelf, order);
    }
    const headend_event *event;
    while (headend_next_event(shelf->agent, &event) == HEADEND_OK) {
        headend_free(event); // The log has said it already.
    }
    rearm(shelf);
}

static void on_signal(evutil_socket_t number, short what, void *loop) {
    (void)number, (void)what;
    event_base_loopbreak(loop);
}

static void run_until_signal(struct event_base *loop) {
    struct event *interrupt = evsignal_new(loop, SIGINT, on_signal, loop);
    struct event *terminate = evsignal_new(loop, SIGTERM, on_signal, loop);
    event_add(interrupt, NULL);
    event_add(terminate, NULL);
    event_base_dispatch(loop);
    event_free(interrupt);
    event_free(terminate);
}

int main(int argc, char **argv) {
    if (argc != 3) {
        fprintf(stderr, "usage: %s PCE-ADDRESS PORT\n", argv[0]);
        return EXIT_FAILURE;
    }
    setvbuf(stdout, NULL, _IOLBF, 0);
    char config[256];
    snprintf(config, sizeof config,
             "dataplane = 'host'\n"
             "capabilities = { gmpls = true, sr-mpls = false, srv6 = false }\n"
             "[[pce]]\naddress = '%s'\nport = %s\n",
             argv[1], argv[2]);
    headend_options options = {
        .size = sizeof options, .config = config, .log = print_log, .log_context = stderr};
    struct shelf shelf = {0};
    must(headend_create(&options, &shelf.agent));

    int fd;
    must(headend_fd(shelf.agent, &fd));
    struct event_base *loop = event_base_new();
    shelf.wake_up = event_new(loop, fd, EV_READ, on_wake_up, &shelf);
    for (int i = 0; i < LASERS; i++) {
        shelf.lasers[i].shelf = &shelf;
        shelf.lasers[i].tuned = evtimer_new(loop, on_tuned, &shelf.lasers[i]);
    }
    rearm(&shelf);
    run_until_signal(loop);

    for (int i = 0; i < LASERS; i++) {
        event_free(shelf.lasers[i].tuned);
        headend_free(shelf.lasers[i].order);
    }
    event_free(shelf.wake_up);
    event_base_free(loop);
    must(headend_destroy(shelf.agent));
    return EXIT_SUCCESS;
}
